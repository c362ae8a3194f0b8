"""Chooses the Python name of everything in a generated function."""

import keyword
import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from fractions import Fraction

from ...ir.programs import TABLE_READS, Call, Expr, Program, Step
from ...names import split_index, split_primes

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


class Names:
    """The names in one function. The user's own come first, and keep their spelling."""

    def __init__(
        self,
        own: Iterable[str],
        reserved: Iterable[str],
        entries: Container[str] = (),
        tables: Sequence[str] = (),
    ) -> None:
        self.entries, self.tables = entries, tables
        self._taken = {*keyword.kwlist, "__debug__", *reserved}
        self._names: dict[str, str] = {}
        self._repeats: dict[str, int] = {}
        symbols = list(dict.fromkeys(own))
        for symbol in symbols:
            if python_name(symbol) == symbol and symbol not in self._taken:
                self.assign(symbol, symbol)
        for symbol in symbols:
            if symbol not in self._names:
                self.assign(symbol, python_name(symbol, entries))

    @classmethod
    def of(
        cls, program: Program, reads: Iterable[str], calls: Iterable[str]
    ) -> "Names":
        own = (step.name for step in program.steps if step.of is None)
        return cls([program.time, *reads, *own], calls, program.entries, program.tables)

    def __getitem__(self, symbol: str) -> str:
        return self._names.get(symbol) or python_name(symbol, self.entries)

    def fresh(self, wish: str) -> str:
        """Take `wish`, or a name like it if that is in use."""
        name = wish
        while name in self._taken:
            count = self._repeats[wish] = self._repeats.get(wish, 0) + 1
            name = f"{wish}_{count if count > 1 else ''}"
        self._taken.add(name)
        return name

    def assign(self, symbol: str, wish: str) -> str:
        """Give a symbol the name `wish`, or one like it."""
        self._names[symbol] = self.fresh(wish)
        return self._names[symbol]

    def spell(self, symbol: str, text: str) -> None:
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
                wish = self._described(step.expr)
                if not 0 < len(wish) <= LONGEST:
                    wish = self._numbered(of, step.expr)
            self.assign(step.name, wish)
        return self._names[step.name]

    def _numbered(self, owner: str, expr: Expr) -> str:
        match expr:
            case Call("pow", (_, exponent)):
                kind = "pow" if _is_whole(exponent) else "root"
            case Call(name, (Fraction() as number, *_)) if name in TABLE_READS:
                kind = python_name(self.tables[int(number)])
            case Call(name):
                kind = {"add": "sum", "mul": "term"}.get(name, name)
            case _:
                kind = "symbol" if isinstance(expr, str) else "value"
        stem = f"{owner[:LONGEST]}_{kind}"
        self._repeats[f"#{stem}"] = self._repeats.get(f"#{stem}", 0) + 1
        return f"{stem}{self._repeats[f'#{stem}']}"

    def _described(self, expr: Expr) -> str:
        """A name such as sin_x or x_minus_y, if the expression is that simple."""
        match expr:
            case Call(name, (str(x),)):
                return f"{name}_{self[x]}"
            case Call("pow", (str(x), Fraction() as power)) if _is_whole(power):
                return "inv_" * (power < 0) + f"{self[x]}_pow{abs(power)}"
            case Call("pow", (str(x), Fraction() as power)) if abs(power) == 0.5:
                return "inv_" * (power < 0) + f"sqrt_{self[x]}"
            case Call("add", (str(a), str(b))):
                return f"{self[a]}_plus_{self[b]}"
            case Call(
                "add",
                (str(a), Call("mul", (-1, str(b))))
                | (Call("mul", (-1, str(b))), str(a)),
            ):
                return f"{self[a]}_minus_{self[b]}"
        return ""


def _is_whole(expr: Expr) -> bool:
    return isinstance(expr, Fraction) and expr.denominator == 1
