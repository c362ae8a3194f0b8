"""Writes a formula as LaTeX straight from its text, so that arrays, loops and sums stay as given."""

from ...model.read.parser import Node, parse
from ..document import Formula
from ..latex import name_latex

SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "*": r"\,", "@": r"\,"}
NAMED = {"sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "min", "max"}
LOOSE = {"sum", "signed", "comparison", "both", "either", "negate"}  # than a product


def written_formula(text: str, name: str = "") -> Formula:
    """An equation; or with a `name`, which may be a key with a loop, its definition."""
    tree: Node = parse(text, "formula" if name else "equation")
    key: Node = name and parse(name, "key")
    left, loops = key.children if name else tree.children[::2]
    right = tree.children[0 if name else 1]
    first, *rest = _terms(right)
    ranges = [rf"\qquad {_range(loop)}" for loop in loops.children]
    return Formula([*_terms(left), f"{{}}= {first}", *rest, *ranges])


def _terms(node: Node) -> list[str]:
    if node.data != "sum":
        return [_latex(node)]
    first, *parts = node.children
    signed = zip(parts[::2], parts[1::2], strict=True)
    return [_latex(first), *(f"{{}}{sign} {_operand(term)}" for sign, term in signed)]


def _range(loop: Node) -> str:
    words, first, last = loop.children
    return rf"{name_latex(words.split()[1])} = {_latex(first)}, \ldots, {_latex(last)}"


def _operand(node: Node, loose: set[str] = LOOSE) -> str:
    return rf"\left({_latex(node)}\right)" if node.data in loose else _latex(node)


def _primes(close: str) -> str:
    return r"{}^{" + r"\prime" * (len(close) - 1) + "}" if close[1:] else ""


def _latex(node: Node) -> str:
    parts = node.children
    match node.data:
        case "number":
            digits, _, power = parts[0].lower().partition("e")
            return rf"{digits} \cdot 10^{{{int(power)}}}" if power else str(digits)
        case "name":
            return name_latex(str(parts[0]))
        case "sum":
            return " ".join(_terms(node))
        case "signed":
            return f"{parts[0]}{_operand(parts[1])}"
        case "product":
            text = _operand(parts[0], LOOSE - {"signed"})
            for sign, factor in zip(parts[1::2], parts[2::2], strict=True):
                gap = r"\cdot" if factor.data == "number" else SIGNS.get(sign)
                text = (
                    rf"\frac{{{text}}}{{{_latex(factor)}}}"
                    if sign == "/"
                    else f"{text} {gap} {_operand(factor)}"
                )
            return text
        case "power":
            return f"{{{_operand(parts[0], LOOSE | {'product', 'power'})}}}^{{{_latex(parts[1])}}}"
        case "comparison":
            return " ".join(
                SIGNS.get(x, x) if isinstance(x, str) else _latex(x) for x in parts
            )
        case "both" | "either":
            sign = r" \wedge " if node.data == "both" else r" \vee "
            return sign.join(_operand(part, {"both", "either"}) for part in parts)
        case "negate":
            return rf"\neg {_operand(parts[0])}"
        case "index":
            base = _operand(parts[0], LOOSE | {"product", "power"})
            inside = ", ".join(map(_latex, parts[1:-1]))
            return f"{{{base}}}_{{{inside}}}{_primes(parts[-1])}"
        case "array":
            rows = (
                " & ".join(
                    map(_latex, row.children[:-1] if row.data == "array" else [row])
                )
                for row in parts[:-1]
            )
            return (
                r"\begin{bmatrix} "
                + r" \\ ".join(rows)
                + r" \end{bmatrix}"
                + _primes(parts[-1])
            )
        case "listed":
            return _latex(parts[0])
        case "each":
            return rf"\left[{_latex(parts[0])} : {', '.join(map(_range, parts[1:]))}\right]"
    return _call(str(parts[0]), parts[1:])


def _regimes(test: Node, then: Node, otherwise: Node) -> list[tuple[list[Node], Node]]:
    """The branches of nested `if`s, each with its conditions, in the order to try them."""
    found = []
    for tests, node in (([test], then), ([], otherwise)):
        nested = node.data == "call" and node.children[0] == "if"
        inner = _regimes(*node.children[1:]) if nested else [([], node)]
        found += [(tests + more, value) for more, value in inner]
    return found


def _call(name: str, arguments: list[Node]) -> str:
    if name == "sum" and arguments[0].data == "each":
        term, *loops = arguments[0].children
        signs = (
            rf"\sum_{{{name_latex(words.split()[1])} = {_latex(first)}}}^{{{_latex(last)}}}"
            for words, first, last in (loop.children for loop in loops)
        )
        return f"{' '.join(signs)} {_operand(term)}"
    if name == "if" and len(arguments) == 3:
        rows = (
            f"{_latex(value)} & "
            + (
                r"\text{if }" + r"\text{ and }".join(map(_latex, tests))
                if tests
                else r"\text{otherwise}"
            )
            for tests, value in _regimes(*arguments)
        )
        return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"
    inside = ", ".join(map(_latex, arguments))
    if name == "cross" and len(arguments) == 2:
        return r"\left(" + r" \times ".join(map(_operand, arguments)) + r"\right)"
    forms = {
        "sqrt": r"\sqrt{%s}",
        "abs": r"\left|%s\right|",
        "norm": r"\left\|%s\right\|",
    }
    head = f"\\{name}" if name in NAMED else name_latex(name)
    return forms.get(name, head + r"\left(%s\right)") % inside
