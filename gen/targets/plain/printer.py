"""Prints an expression as a person would write it: with conditional expressions, and tables by name."""

from collections.abc import Container
from fractions import Fraction

import numpy as np

from ...ir.programs import TABLE_READS, Call, Expr
from ..python.names import Names
from ..python.printer import ATOM, FROM_MATH, SUM, Printer

GROUP = "group"  # an operation that only keeps a sum together


class PlainPrinter(Printer):
    """A `lenient` one calls NumPy, whose functions give NaN where those of `math` raise."""

    def __init__(self, names: Names, constants: Container[str], lenient: bool) -> None:
        super().__init__(names)
        self.constants, self.lenient = constants, lenient

    def _print(self, expr: Expr) -> tuple[str, int]:
        match expr:
            case Call("group", (inner,)):
                return f"({self._print(inner)[0]})", ATOM
            case Call("positive", _):
                return f"float({self._test(expr)})", ATOM
            case Call("select", (test, a, b)):
                return f"({self(a)} if {self._test(test)} else {self(b)})", ATOM
            case Call(name, (Fraction() as number, *rest)) if name in TABLE_READS:
                return self._read(name, int(number), *rest), ATOM
            case Call("mul", factors):
                return self._product(*sorted(factors, key=self._rank))
        text, precedence = super()._print(expr)
        if self.lenient and isinstance(expr, Call):
            name = expr.operation
            if name in FROM_MATH - {"pow"} and hasattr(np, name):
                text = f"np.{text}"
            elif text.startswith(f"{name}(") and name != "pow":
                text = f"np.float64({text})"  # which may be divided by 0
        return text, precedence

    def _power(self, base: Expr, exponent: Expr) -> tuple[str, int]:
        text, precedence = super()._power(base, exponent)
        called = self.lenient and text.startswith(("sqrt(", "pow("))
        return "np." * called + text, precedence

    def _rank(self, factor: Expr) -> int:
        """Numbers come first, then parameters, other names, sums and functions."""
        if isinstance(factor, str):
            return 1 if factor in self.constants else 3
        if not isinstance(factor, Call):
            return 0 if isinstance(factor, Fraction) else 1
        return {"add": 2, "pow": 4}.get(factor.operation, 5)

    def _test(self, expr: Expr) -> str:
        match expr:
            case Call("positive", (Call("mul", (-1, inner)),)):
                return f"{self._at_least(inner, SUM)} < 0"
            case Call("positive", (inner,)):
                return f"{self._at_least(inner, SUM)} > 0"
        return self._print(expr)[0]

    def _read(self, name: str, number: int, order: Expr, at: Expr, cell: Expr) -> str:
        arguments = [self(at), str(order), self(cell)]
        del arguments[3 if cell != -1 else 2 if order else 1 :]
        method = ".position" * (name == "table_position")
        return f"TABLES[{self.names.tables[number]!r}]{method}({', '.join(arguments)})"

    def bare(self, expr: Expr) -> str:
        """Without parentheses around the whole."""
        text = self(expr)
        whole = isinstance(expr, Call) and expr.operation in (GROUP, "select")
        return text[1:-1] if whole else text
