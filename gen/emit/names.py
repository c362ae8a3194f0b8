"""Chooses the Python name of everything in a generated function."""

import keyword
import re
import unicodedata
from collections.abc import Container, Iterable

import sympy as sp

from ..derive.calculus.program import Step
from ..model.indices import split_index
from ..model.lookups import OfTable
from ..model.scope import split_primes

LONGEST = 32


def python_name(name: str, entries: Container[str] = ()) -> str:
    """The identifier nearest to a model's name: x'' is x_ddot, and the entry K[0,1] is K_0_1."""
    base, primes = split_primes(name.removesuffix("(0)"))
    base, _, offset = split_index(base, entries)
    if offset:
        base += f"_{'next' if offset > 0 else 'prev'}{abs(offset) if abs(offset) > 1 else ''}"
    if now := re.fullmatch(r"([^(]+)\(\w+\)(.*)", base):
        base = f"{python_name(now[1], entries)}_now{now[2]}"
    base = base.replace("]", "")
    # Python reads identifiers in this form, so two spellings of mu must not meet.
    letters = unicodedata.normalize("NFKC", base)
    text = "".join(c if f"_{c}".isidentifier() else "_" for c in letters)
    suffix = f"_d{primes}" if primes > 3 else f"_{'d' * primes}ot" * bool(primes)
    return (
        ("" if text.isidentifier() else "_")
        + text
        + suffix
        + "_0" * name.endswith("(0)")
    )


def _function_word(expr: sp.Expr) -> str:
    return (
        python_name(expr.table.name)
        if isinstance(expr, OfTable)
        else getattr(expr, "word", "")
        or {"PowerDerivative": "power_derivative"}.get(type(expr).__name__)
        or type(expr).__name__.lower()
    )


class Names:
    """The names in one function. The user's own come first, and keep their spelling."""

    def __init__(
        self,
        own: Iterable[sp.Symbol],
        reserved: Iterable[str],
        entries: Container[str] = (),
    ) -> None:
        self.entries = entries
        self._taken = {*keyword.kwlist, "__debug__", *reserved}
        self._names: dict[sp.Symbol, str] = {}
        self._repeats: dict[str, int] = {}
        symbols = list(dict.fromkeys(own))
        for symbol in symbols:
            if (
                python_name(symbol.name) == symbol.name
                and symbol.name not in self._taken
            ):
                self.assign(symbol, symbol.name)
        for symbol in symbols:
            if symbol not in self._names:
                self.assign(symbol, python_name(symbol.name, entries))

    def __getitem__(self, symbol: sp.Symbol) -> str:
        return self._names.get(symbol) or python_name(symbol.name, self.entries)

    def fresh(self, wish: str) -> str:
        """Take `wish`, or a name like it if that is in use."""
        name = wish
        while name in self._taken:
            count = self._repeats[wish] = self._repeats.get(wish, 0) + 1
            name = f"{wish}_{count if count > 1 else ''}"
        self._taken.add(name)
        return name

    def assign(self, symbol: sp.Symbol, wish: str) -> str:
        """Give a symbol the name `wish`, or one like it."""
        self._names[symbol] = self.fresh(wish)
        return self._names[symbol]

    def spell(self, symbol: sp.Symbol, text: str) -> None:
        """Let a symbol stand for some source."""
        self._names[symbol] = text

    def define(self, step: Step) -> str:
        """Name a step after what it holds."""
        if step.of is not None:
            of, by = self[step.of], [self[symbol] for symbol in step.by]
            if step.partial:
                wish = f"{of}_by_{'_'.join(by)}"
            elif by:
                wish = "_d".join([f"d{'2' * (len(by) - 1)}{of}", *by])
            else:
                wish = self._described(step.expr) or self._numbered(of, step.expr)
            self.assign(step.symbol, wish)
        return self._names[step.symbol]

    def _numbered(self, owner: str, expr: sp.Expr) -> str:
        kind = "sum" if expr.is_Add else "term" if expr.is_Mul else _function_word(expr)
        stem = f"{owner[:LONGEST]}_{'root' if expr.is_Pow and not expr.exp.is_Integer else kind}"
        self._repeats[f"#{stem}"] = self._repeats.get(f"#{stem}", 0) + 1
        return f"{stem}{self._repeats[f'#{stem}']}"

    def _described(self, expr: sp.Expr) -> str:
        """A name such as sin_x or x_minus_y, if the expression is that simple."""
        words = ""
        if expr.is_Function and len(expr.args) == 1 and expr.args[0].is_Symbol:
            words = f"{_function_word(expr)}_{self[expr.args[0]]}"
        elif (
            expr.is_Pow
            and expr.base.is_Symbol
            and (expr.exp.is_Integer or abs(expr.exp) == sp.S.Half)
        ):
            base, size = self[expr.base], abs(expr.exp)
            words = "inv_" * bool(expr.exp < 0) + (
                f"{base}_pow{size}" if size >= 1 else f"sqrt_{base}"
            )
        elif expr.is_Add and len(expr.args) == 2:
            a, b = sorted(expr.args, key=lambda term: not term.is_Symbol)
            if a.is_Symbol and (b.is_Symbol or (-b).is_Symbol):
                words = (
                    f"{self[a]}_plus_{self[b]}"
                    if b.is_Symbol
                    else f"{self[a]}_minus_{self[-b]}"
                )
        return words if len(words) <= LONGEST else ""
