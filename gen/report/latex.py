"""Writes names and plain text as LaTeX.

Within a formula, a name stands between two marks until `symbols.typeset` has seen all the others.
"""

import re
import unicodedata
from itertools import groupby

from anyascii import anyascii
from sympy.printing.latex import greek_letters_set

from ..derive.constraints import IMPULSE
from ..names import split_index, split_primes

MARKED = re.compile("\x02([^\x03]*)\x03")
_CAPITALS = (
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Phi",
    "Psi",
    "Omega",
)
_GREEK = {
    name: "\\" + name
    for name in (*greek_letters_set - {"omicron", "lamda"}, "lambda", *_CAPITALS)
}
_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "'": r"\textquotesingle{}",
    "‖": r"$\|$",
    "√": r"$\surd$",
    "−": "$-$",
    "≤": r"$\le$",
    "∞": r"$\infty$",
}


_VARIANTS = {
    "ϑ": r"\vartheta",
    "φ": r"\varphi",
    "ε": r"\varepsilon",
    "ϱ": r"\varrho",
    "ς": r"\varsigma",
    "ϖ": r"\varpi",
}
GREEK_LETTERS = frozenset([*_GREEK.values(), *_VARIANTS.values()])


def _greek(character: str) -> str | None:
    if character in _VARIANTS:
        return _VARIANTS[character]
    words = (
        unicodedata.name(unicodedata.normalize("NFKC", character)[0], "")
        .lower()
        .split()
    )
    if words[:1] != ["greek"]:
        return None
    name = words[-1].replace("lamda", "lambda")
    return _GREEK.get(name.capitalize() if "capital" in words else name)


def plain_text(text: str) -> str:
    """Escape text. What pdfLaTeX has no letters for is spelled in Latin ones, within brackets."""

    def is_known(character: str) -> bool:
        latin = ord(character) < 0x100 or character in "–—‘’“”…€ŠšŽžČčŁłŒœ"
        special = character in _ESCAPES or character.isspace() or _greek(character)
        return bool(special or (latin and character.isprintable()))

    def escaped(character: str) -> str:
        if greek := _greek(character):
            return f"${greek}$"
        return _ESCAPES.get(character) or (" " if character.isspace() else character)

    found = ""
    for known, run in groupby(text, is_known):
        word = "".join(run)
        if not known:
            spelled = "".join(filter(str.isprintable, anyascii(word)))
            word = f"[{spelled or ' '.join(f'U+{ord(c):04X}' for c in word)}]"
        found += "".join(map(escaped, word))
    return found


def _word(word: str) -> str:
    if word in _GREEK or (len(word) == 1 and _greek(word)):
        return _GREEK.get(word) or _greek(word) or ""
    if word.isascii() and (len(word) == 1 or word.isdigit()) and word != "_":
        return word
    return spelled_out(word)


def spelled_out(word: str) -> str:
    """In upright letters, just as it was typed."""
    letters = (
        f"{greek} " if (greek := _greek(c)) else f"\\{c}" if c in "_ " else c
        for c in word
    )
    return rf"\mathrm{{{''.join(letters)}}}"


def symbol_latex(name: str) -> str:
    """A plain name, such as omega, k1 or v_max."""
    name = name.replace(IMPULSE, "Lambda")
    parts = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", name)
    return (
        f"{_word(parts[1])}_{{{_word(parts[2] or parts[3])}}}" if parts else _word(name)
    )


def unmarked(latex: str) -> str:
    return MARKED.sub(lambda name: f"{{{symbol_latex(name[1])}}}", latex)


def for_pdflatex(latex: str) -> str:
    """It has no letters of other scripts in formulas."""
    return re.sub(
        r"[^\x00-\x7f]+", lambda word: rf"\text{{{plain_text(word[0])}}}", latex
    )


def is_varied(name: str) -> bool:
    return bool(re.search(r",[^\]]*$", name))


def name_latex(name: str) -> str:
    """A model's name, such as k1, x' or x(0); or "x,a" or dx/dk for a derivative."""
    if is_varied(name):
        of, by = name.rsplit(",", 1)
        return rf"\delta_{{{by}}} {name_latex(of)}"
    if "/d" in name:
        head, *inputs = name.split("/d")
        below = r"\,".join(rf"\partial {name_latex(wrt)}" for wrt in inputs)
        power, of = f"^{len(inputs)}" * (len(inputs) > 1), head[min(len(inputs), 2) :]
        return rf"\frac{{\partial{power} {name_latex(of)}}}{{{below}}}"
    if name.startswith("projected "):
        base, primes = split_primes(name.removeprefix("projected "))
        marks = f"{{}}^{{{_PRIME * primes}}}" * bool(primes)
        return rf"\widehat{{{name_latex(base)}}}{marks}"
    if name.endswith("(0)"):
        return f"{name_latex(name[:-3])}(0)"
    if now := re.fullmatch(r"([^(]+)\((\w+)\)('*)", name):
        return rf"{{{name_latex(now[1] + now[3])}}}({name_latex(now[2])})"
    if entry := re.fullmatch(r"(\w+)\[([0-9,]+)\]('*)", name):
        marks = f"{{}}^{{{_PRIME * len(entry[3])}}}" * bool(entry[3])
        return f"{name_latex(entry[1])}[{entry[2]}]{marks}"
    variable, step, offset = split_index(name)
    if variable != name:
        return f"{name_latex(variable)}[{name_latex(step) if step else ''}{f'{offset:+}' if offset else ''}]"
    base, primes = split_primes(name)
    text = f"\x02{base}\x03"
    return f"{{{text}}}^{{{_PRIME * primes}}}" if primes else text


_PRIME = r"\prime"
