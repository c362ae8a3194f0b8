"""LaTeX as MathML that looks right with no font for mathematics, and how wide it is."""

import re
from functools import lru_cache
from itertools import groupby
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert

WIDEST = 64  # characters in a line of a formula
# A browser makes a bracket grow only with such a font, so the page draws tall ones as borders.
FENCES = {"(": "round", "[": "square", "|": "bars", "‖": "double", "{": "brace"}
PRIMES = "", "′", "″", "‴"


@lru_cache(maxsize=4096)
def _tree(latex: str) -> Element:
    """The formula; or its LaTeX as text if it cannot be typeset, which must not lose the report."""
    try:
        tree = _tidied(ElementTree.fromstring(_converted(latex)))
        _width(tree)  # it fails if a part is missing
    except Exception:  # the converter's errors have no common base
        return _element("math", _element("mtext", text=latex))
    return tree


def _converted(latex: str) -> str:
    # The converter sets a single upright letter in italics.
    latex = re.sub(r"\\mathrm\{([dei])\}", r"\\text{\1}", latex)
    # It takes a table's first group for the alignment of its columns if it can, as in {c}.
    latex = re.sub(r"\\begin\{(bmatrix|cases)\}", r"\g<0>{}", latex)
    return convert(latex).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")


def _element(
    tag: str, *children: Element, text: str = "", **attributes: str
) -> Element:
    made = ElementTree.Element(tag, attributes)
    made.text = text
    made.extend(children)
    return made


def _is_tall(node: Element) -> bool:
    return any(part.tag in ("mfrac", "mtable") for part in node.iter())


def _joined(children: list[Element]) -> list[Element]:
    """The upright letters of a word in one element, and a matrix with its brackets."""
    found: list[Element] = []
    for upright, run in groupby(children, lambda x: x.get("mathvariant") == "normal"):
        parts = list(run)
        word = "".join(part.text or "" for part in parts)
        found += [_element("mi", text=word)] if upright and len(word) > 1 else parts
    for k in range(len(found) - 2, 0, -1):
        if found[k].tag == "mtable" and [x.text for x in found[k - 1 : k + 2 : 2]] == [
            "[",
            "]",
        ]:
            found[k - 1 : k + 2] = [_element("mrow", found[k], **{"class": "square"})]
    return found


def _tidied(node: Element) -> Element:
    node[:] = _joined([_tidied(child) for child in node])
    if node.tag == "mi" and node.text in ("~", ":"):
        node.tag, node.text = "mo", node.text.replace("~", "∼")
    if node.get("mathvariant") == "bold-italic":
        node.attrib = {"class": "own"}
    if node.tag == "mrow" and len(node) > 1 and node[0].get("fence"):
        fences = [node[0], *node[1:][-1:] * bool(node[-1].get("fence"))]
        if _is_tall(node) and node[0].text in FENCES:
            node.set("class", FENCES[node[0].text])
            node[:] = [child for child in node if child not in fences]
        for fence in fences:
            fence.attrib = {"stretchy": "false", "lspace": "0", "rspace": "0"}
        if len(node) > 2 and node[0] in fences and node[1].text == "−":
            node[1].set("form", "prefix")
    raised = node.tag in ("msup", "msubsup")
    if raised and set(marks := "".join(node[-1].itertext())) == {"′"}:
        # The character is raised already, so as a superscript it would be tiny.
        primes = PRIMES[3] * (len(marks) // 3) + PRIMES[len(marks) % 3]
        primed = _element("mrow", node[0], _element("mtext", text=primes))
        return primed if node.tag == "msup" else _element("msub", primed, node[1])
    return (
        node[0] if node.tag == "mrow" and len(node) == 1 and not node.attrib else node
    )


def _width(node: Element) -> float:
    inner = [_width(child) for child in node]
    match node.tag:
        case "mfrac" | "mover" | "munder" | "munderover":
            return max(inner) + 0.4
        case "msub" | "msup" | "msubsup":
            return inner[0] + 0.75 * max(inner[1:])
        case "mtable":
            columns = max(map(len, node))
            return sum(
                1.6 + max(_width(row[k]) for row in node if k < len(row))
                for k in range(columns)
            )
        case "mspace":
            return (
                1.9 * float(node.get("width", "0").removesuffix("em") or 0)
                if "em" in node.get("width", "")
                else 0.0
            )
        case "mo":
            return len(node.text or "") + (-0.3 if node.get("stretchy") else 1.1)
    return (
        sum(inner)
        + len(node.text or "")
        + (node.tag == "msqrt" or bool(node.get("class")) and node.tag == "mrow") * 1.5
    )


def width(latex: str) -> float:
    """About how many characters wide it is."""
    return _width(_tree(latex))


def mathml(latex: str) -> str:
    """One piece of a formula, which is made smaller if it would not fit a line."""
    body = "".join(ElementTree.tostring(part, "unicode") for part in _tree(latex))
    share = 1.15 * WIDEST / max(width(latex), 1)
    return (
        "<math" + f' style="font-size:{share:.2f}rem"' * (share < 1) + f">{body}</math>"
    )
