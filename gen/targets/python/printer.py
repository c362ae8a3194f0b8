"""Prints an expression as Python, with every digit, and with no `**` that could give a complex number."""

import inspect
import math
from collections.abc import Iterable
from fractions import Fraction

from ...ir.programs import TABLE_READS, Call, Expr, arguments_of
from ...model.schema.functions import SMOOTH
from .names import Names

SUM, PRODUCT, POWER, ATOM = range(4)
HIGHEST_POWER = 64  # that is written with **

# The functions that a generated file defines for itself, and those that it imports.
SOURCES = {f.name: inspect.getsource(f.python) for f in SMOOTH.values() if f.python}
FROM_MATH = {"pi", "sqrt", "pow", "floor", *(f.name for f in SMOOTH.values())} & {
    *dir(math)
}

_CONDITIONS = "<", "<=", "and", "or"
_SWITCHES = {
    "sign": "(float({0} > 0) - float({0} < 0))",
    "heaviside": "(0.5 * float({0} > 0) + 0.5 * float({0} >= 0))",
    "mod": "(({0}) % ({1}))",
    "if": "({1} if {0} else {2})",
    "not": "(not {0})",
}


def calls_in(parts: Iterable[Expr]) -> set[str]:
    """The global names that printing these operations may use."""
    found = set()
    for name, arguments in (part for part in parts if isinstance(part, Call)):
        if name == "pow":
            found.add(_power_call(arguments[1]))
        elif name not in ("add", "mul"):
            found.add("float" if name in _SWITCHES else name)
    return found | {"tables"} if found & {*TABLE_READS} else found


def _power_call(exponent: Expr) -> str:
    """The function that a power is written with, if any."""
    if isinstance(exponent, Fraction) and abs(exponent.numerator) <= HIGHEST_POWER:
        return {1: "", 2: "sqrt"}.get(exponent.denominator, "pow")
    return "pow"


def _is_fraction(number: Fraction) -> bool:
    """Whether a positive number reads better as p / q than as a decimal."""
    p, q = number.as_integer_ratio()
    if q == 1 or max(p, q) >= 10_000:
        return False
    return Fraction(repr(p / q)) != number or (p == 1 and q <= 100)


def _divisor(expr: Expr) -> tuple[Expr, Fraction] | None:
    """The base and the size of a negative power."""
    match expr:
        case Call("pow", (base, Fraction() as exponent)) if exponent < 0:
            return base, -exponent
    return None


class Printer:
    """Prints expressions in a function's names."""

    def __init__(self, names: Names) -> None:
        self.names = names

    def __call__(self, expr: Expr) -> str:
        # A name that held a Python int could overflow in compiled code.
        return repr(float(expr)) if isinstance(expr, Fraction) else self._print(expr)[0]

    def _at_least(self, expr: Expr, precedence: int) -> str:
        text, own = self._print(expr)
        return text if own >= precedence else f"({text})"

    def _print(self, expr: Expr) -> tuple[str, int]:
        if isinstance(expr, str | float):
            return self.names[expr] if isinstance(expr, str) else repr(expr), ATOM
        if isinstance(expr, Fraction) or expr.operation == "mul" or _divisor(expr):
            return self._product(*arguments_of(expr, "mul") or [expr])
        name = expr.operation
        if name == "pow":
            return self._power(*expr.arguments)
        parts = [
            self(a) if name == "select" else self._print(a)[0] for a in expr.arguments
        ]
        if name == "add":
            first, *rest = sorted(parts, key=lambda text: text.startswith("-"))
            signed = (f"- {x[1:]}" if x.startswith("-") else f"+ {x}" for x in rest)
            return " ".join([first, *signed]), SUM
        if name in _SWITCHES:
            return _SWITCHES[name].format(*parts), ATOM
        if name in _CONDITIONS:
            return f"({f' {name} '.join(parts)})", ATOM
        parts[:0] = ["tables"] * (name in TABLE_READS)
        return f"{name}({', '.join(parts)})" if parts else name, ATOM

    def _product(self, *factors: Expr) -> tuple[str, int]:
        number = Fraction(1)
        if isinstance(factors[0], Fraction):
            number, factors = factors[0], factors[1:]
        size, above, below = abs(number), [], []
        if _is_fraction(size) or (size.denominator == 1 and size < 1e6):
            above += [str(size.numerator)] * (size.numerator != 1)
            below += [str(size.denominator)] * (size.denominator != 1)
        else:
            above.append(_decimal(size))
        for factor in factors:
            if not (divisor := _divisor(factor)):
                above.append(self._at_least(factor, POWER))
            elif divisor[1] == 1:
                below.append(self._at_least(divisor[0], POWER))
            else:
                below.append(self._power(*divisor)[0])
        text = " * ".join(above) or "1"
        if below:
            text += f" / ({' * '.join(below)})" if len(below) > 1 else f" / {below[0]}"
        if number < 0:
            return f"-{text}", SUM
        return text, PRODUCT if below or len(above) > 1 else ATOM

    def _power(self, base: Expr, exponent: Expr) -> tuple[str, int]:
        call = _power_call(exponent)
        if call == "pow" or not isinstance(exponent, Fraction):
            return f"pow({self(base)}, {self(exponent)})", ATOM
        root = f"sqrt({self._print(base)[0]})" if call else self._at_least(base, ATOM)
        count = exponent.numerator
        return (root, ATOM) if count == 1 else (f"{root} ** {count}", POWER)


def _decimal(number: Fraction) -> str:
    """The nearest float, with every digit that it needs."""
    try:
        return repr(float(number))
    except OverflowError:
        return f"1e{int(math.log10(number.numerator) - math.log10(number.denominator))}"
