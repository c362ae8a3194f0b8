"""Rates of change along the solution, in a model's own vocabulary."""

from collections.abc import Iterable, Mapping

import sympy as sp

from ...errors import ModelError
from ...names import split_primes
from ..schema import terms as fn
from ..schema.lookups import Lookup
from ..schema.records import Equation, Formula, Frozen, Written
from .systems import differential_system


class Extension:
    """A system of differential equations, and the variables and definitions added to it.

    An unknown has no rate of its own. Where one is needed it becomes a further algebraic
    variable, such as z'(t), and the derivation differentiates the equations that it takes.
    """

    def __init__(self, written: Written, time: str, lags: Iterable[str]) -> None:
        self.time, self.lags = time, tuple(lags)
        self.ideal = differential_system(written, self.lags)
        self.equations = list(written.equations)
        self.definitions = dict(written.definitions)
        self.initial = dict(written.initial)
        self._unknowns = set(self.ideal.unknowns)
        self._rates: dict[sp.Expr, sp.Expr] = {sp.Symbol(time): sp.S.One}

    @property
    def written(self) -> Written:
        return Written(
            tuple(self.equations), Frozen(self.definitions), Frozen(self.initial)
        )

    def rate(self, root: sp.Expr) -> sp.Expr:
        needed = set(fn.symbols_in(root))
        for name, formula in reversed(self.definitions.items()):
            if sp.Symbol(name) in needed:
                needed.update(fn.symbols_in(formula.expr))
        for name, formula in list(self.definitions.items()):
            if sp.Symbol(name) in needed and sp.Symbol(name) not in self._rates:
                rate, label = self._of_parts(formula.expr), f"{name}'({self.time})"
                if not rate.is_Atom:
                    self.definitions[label] = Formula(rate, f"the rate of {name}")
                self._rates[sp.Symbol(name)] = (
                    rate if rate.is_Atom else sp.Symbol(label)
                )
        return self._of_parts(root)

    def names_in(self, root: sp.Basic) -> list[str]:
        """Those that it rests on in the ideal problem, through any definitions."""
        return sorted(_names_in(root, self.ideal.definitions))

    def as_state(self, root: sp.Expr) -> sp.Expr:
        """A formula that needs no solving: each implicit derivative in it is made a variable."""
        new: dict[sp.Expr, sp.Expr] = {}
        used = self.names_in(root)
        highest = [
            name for name in used if name in self._unknowns and name.endswith("'")
        ]
        if not highest or (self._is_explicit() and not self.lags):
            return root
        for name in highest:
            new[sp.Symbol(name)] = copy = sp.Symbol(f"{name}({self.time})")
            if copy.name not in self.initial:
                self.initial[copy.name] = Formula(sp.S.Zero, "0")
                self.equations.append(
                    Equation(copy, sp.Symbol(name), f"a copy of {name}")
                )
        for name, formula in self.definitions.items():
            if (changed := fn.substituted(formula.expr, new)) != formula.expr:
                new[sp.Symbol(name)] = changed
        return fn.substituted(root, new)

    def _is_explicit(self) -> bool:
        """Whether each highest derivative is only a factor of terms of an equation of its own."""
        definitions = self.ideal.definitions
        for block in self.ideal.blocks:
            for name, number in (pair for pair in block if pair[0].endswith("'")):
                terms = sp.Add.make_args(self.ideal.equations[number].residual)
                sides = (t for term in terms for t in _signed_terms(term))
                rest = [
                    f
                    for t in sides
                    for f in sp.Mul.make_args(t)
                    if f != sp.Symbol(name)
                ]
                if len(block) > 1 or name in _names_in(sp.Tuple(*rest), definitions):
                    return False
        return bool(self.ideal.blocks)

    def _of_parts(self, root: sp.Expr) -> sp.Expr:
        rates = self._rates
        for expr in fn.subexpressions([root]):
            if expr not in rates:
                rates[expr] = (
                    self._of_name(expr.name)
                    if expr.is_Symbol
                    else chained(expr, [rates[a] for a in expr.args])
                )
        return rates[root]

    def _of_name(self, name: str) -> sp.Expr:
        if split_primes(name)[0] not in self.ideal.orders:
            return sp.S.Zero
        if name not in self._unknowns:
            return sp.Symbol(f"{name}'")
        if self.lags:
            raise ModelError(
                f"with a lambda error, an extreme cannot depend on {name}, which has no rate"
            )
        label = f"{name}'({self.time})"
        self.initial[label] = Formula(sp.S.Zero, "0")
        sides = sp.Symbol(label), sp.Symbol(f"{name}'")
        self.equations.append(Equation(*sides, f"the rate of {name}", beyond=True))
        return sp.Symbol(label)


def _signed_terms(term: sp.Expr) -> tuple[sp.Expr, ...]:
    return sp.Add.make_args(term.as_coeff_Mul()[1])


def _names_in(expr: sp.Basic, definitions: Mapping[str, Formula]) -> set[str]:
    names = {symbol.name for symbol in fn.symbols_in(expr)}
    for name, formula in reversed(list(definitions.items())):
        if name in names:
            names.update(symbol.name for symbol in fn.symbols_in(formula.expr))
    return names


def chained(expr: sp.Expr, rates: list[sp.Expr]) -> sp.Expr:
    """An expression's rate, from those of its arguments."""
    parts = expr.args
    if all(rate == 0 for rate in rates) or isinstance(
        expr, fn.Condition | fn.Sign | fn.Floor | fn.Heaviside
    ):
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*rates)
    if expr.is_Mul:
        return sp.Add(
            *(
                sp.Mul(*parts[:k], r, *parts[k + 1 :])
                for k, r in enumerate(rates)
                if r != 0
            )
        )
    if expr.is_Pow:
        base, exponent = parts
        by_base = exponent * base ** (exponent - 1) * rates[0]
        return by_base + (expr * sp.log(base) * rates[1] if rates[1] != 0 else 0)
    match expr:
        case fn.Abs():
            return fn.Sign(parts[0]) * rates[0]
        case fn.If():
            return fn.If(parts[0], *rates[1:])
        case fn.Mod():
            return rates[0] - fn.Floor(parts[0] / parts[1]) * rates[1]
        case fn.Min() | fn.Max():
            rate = rates[0]
            for k in range(1, len(parts)):
                so_far = expr.func(*parts[:k]) if k > 1 else parts[0]
                pair = (
                    (so_far, parts[k])
                    if isinstance(expr, fn.Max)
                    else (parts[k], so_far)
                )
                rate = fn.If(fn.Less(*pair), rates[k], rate)
            return rate
        case Lookup() if expr.table.kind == "step":
            return sp.S.Zero
    return sp.Add(
        *(expr.fdiff(k) * rate for k, rate in enumerate(rates, 1) if rate != 0)
    )
