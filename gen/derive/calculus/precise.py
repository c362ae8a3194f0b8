"""Evaluates expressions in high precision, or with simulated rounding errors."""

import random
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import mpmath
import sympy as sp

from ...model.schema import terms as fn
from ...model.schema.functions import SMOOTH
from . import special
from .partials import Logistic, Positive, PowerDerivative, Select
from .tables import TablePiece, TablePosition

mp = mpmath.mp.clone()
mp.dps = 140

Number = Any  # one of mp's real numbers
ROUNDING = mp.mpf(2) ** -52
HUGE = 1000  # binary digits before the point: near a float's limit
LARGEST = 10**7  # the same on the way to a value, unless floats are being simulated
TINY = -150  # a divisor with fewer may magnify what rounding has left of a zero
# A limit is found this far from its point, with so many digits that it is exact.
NUDGES, LIMIT_DIGITS = (1e-110, -1e-120, 1e-120), 900


class DomainError(ArithmeticError):
    """A value is not real and finite, or would not fit in a float."""


def _power(base: Number, exponent: Number) -> Number:
    if (
        base
        and abs(exponent * mp.mag(base)) > LARGEST
        and abs(exponent * mp.log(abs(base))) > LARGEST
    ):
        raise DomainError
    return base**exponent


def _power_derivative(base: Number, exponent: Number, i: Number, j: Number) -> Number:
    factor = mp.ff(exponent, i)
    if j == 0:
        return factor and factor * _power(base, exponent - i)
    if base == 0 and exponent > i:
        return mp.zero
    size = _power(base, exponent - i) * mp.log(base) ** (j - 1)
    roots = [exponent - k for k in range(int(i))]
    slope = mp.fsum(mp.fprod(roots[:k] + roots[k + 1 :]) for k in range(int(i)))
    return size * (factor * mp.log(base) + slope * j)


def _exp_remainder(x: Number, n: Number, k: Number) -> Number:
    return mp.hyp1f1(k + 1, n + k + 1, x) * mp.factorial(k) / mp.factorial(n + k)


def _wave_remainder(x: Number, n: Number, k: Number) -> Number:
    """That of cos(x) + i sin(x)."""
    return _exp_remainder(mp.j * x, n, k) * mp.j ** int(n + k)


def _log_remainder(x: Number, n: Number, k: Number) -> Number:
    first = (-1) ** int(n + k + 1) * mp.factorial(k) / (n + k)
    return first * mp.hyp2f1(k + 1, n + k, n + k + 1, -x)


def _scaled_erfc(x: Number, k: Number) -> Number:
    factor = (-1) ** int(k) * mp.factorial(k) / mp.sqrt(mp.pi)
    return factor * mp.hyperu((k + 1) / 2, mp.mpf(1) / 2, x * x) if x > 6 else mp.nan


def _power_scale(a: Number, b: Number, exponent: Number) -> Number:
    return (max if exponent > 0 else min)(abs(a), abs(b)) or mp.one


def _exp(x: Number) -> Number:
    if abs(x) > LARGEST:  # it would take long, and is 0 or infinite to any float
        return mp.zero if x < 0 else mp.inf
    return mp.exp(x)


_OPERATIONS: dict[type, Callable[..., Number]] = {
    **{kind: function.in_context(mp) for kind, function in SMOOTH.items()},
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Mul: lambda *factors: mp.fprod(factors),
    sp.Pow: _power,
    sp.exp: _exp,
    PowerDerivative: _power_derivative,
    Logistic: lambda x: 1 / (1 + _exp(-x)),
    special.ExpRemainder: _exp_remainder,
    special.CosRemainder: lambda *arguments: _wave_remainder(*arguments).real,
    special.SinRemainder: lambda *arguments: _wave_remainder(*arguments).imag,
    special.LogRemainder: _log_remainder,
    special.Softplus: lambda x: max(x, 0) + mp.log1p(_exp(-abs(x))),
    special.LogCosh: lambda x: mp.log(mp.cosh(x)),
    special.ScaledErfc: _scaled_erfc,
    special.Part: lambda x: x,
    special.Tanh: mp.tanh,
    special.Larger: max,
    special.PowerScale: _power_scale,
    special.AwayFromZero: lambda *arguments: mp.mpf(arguments[-1] == 0),
    Positive: lambda x: mp.mpf(x > 0),
    fn.Abs: abs,
    fn.Sign: mp.sign,
    fn.Min: min,
    fn.Max: max,
    fn.Floor: mp.floor,
    fn.Mod: lambda a, b: a - b * mp.floor(a / b),
    fn.Heaviside: lambda x: (mp.sign(x) + 1) / 2,
    **dict.fromkeys((fn.Less, fn.Greater), lambda a, b: mp.mpf(a < b)),
    **dict.fromkeys((fn.LessEqual, fn.GreaterEqual), lambda a, b: mp.mpf(a <= b)),
    fn.And: min,
    fn.Or: max,
    fn.Not: lambda a: 1 - a,
}

# The others can take very long over a number that no float holds.
_ANY_SIZE = {sp.Add, sp.Mul, sp.log, sp.exp, Logistic, special.Softplus}


class Evaluator:
    """Evaluates `roots`, in which the symbols of `named` stand for their expressions."""

    def __init__(
        self, roots: Iterable[sp.Expr], named: Mapping[sp.Symbol, sp.Expr]
    ) -> None:
        self._slots: dict[sp.Expr, int] = {}
        self._constants: dict[int, Number] = {}
        self._exact: dict[int, sp.Expr] = {}
        self._symbols: dict[str, int] = {}
        self._operations: list[tuple[int, type, list[int]]] = []
        roots = list(roots)
        stack = [(root, False) for root in roots]
        while stack:
            expr, expanded = stack.pop()
            parts = (named[expr],) if expr in named else expr.args
            if expr in self._slots:
                continue
            if parts and not expanded:
                stack += [(expr, True), *((part, False) for part in parts)]
            elif expr in named:
                self._slots[expr] = self._slots[named[expr]]
            else:
                self._add(expr)
        self._roots = [self._slots[root] for root in roots]

    def _add(self, expr: sp.Expr) -> None:
        slot = self._slots[expr] = len(self._slots)
        if expr.is_Symbol:
            self._symbols[expr.name] = slot
        elif expr.is_Atom:
            self._constants[slot], self._exact[slot] = _number(expr), expr
        else:
            self._operations.append(
                (slot, type(expr), [self._slots[a] for a in expr.args])
            )

    @property
    def names(self) -> list[str]:
        """The names that need values."""
        return list(self._symbols)

    @property
    def kinds(self) -> set[type]:
        """The functions and operators that it applies."""
        return {kind for _, kind, _ in self._operations}

    @property
    def cost(self) -> int:
        """The number of operands in one evaluation."""
        return sum(len(arguments) for _, _, arguments in self._operations) + len(
            self._roots
        )

    def __call__(
        self,
        point: Mapping[str, Number],
        jitter: random.Random | None = None,
        lenient: bool = False,
        limits: bool = True,
    ) -> list[Number]:
        """The roots' values. `jitter` gives each operation a float's rounding error.

        With `limits`, a root that is 0/0 gets its limit. One outside its domain raises
        DomainError or, if `lenient`, is None.
        """
        results, singular = self._run(point, self._constants, jitter)
        if limits and jitter is None and not singular.isdisjoint(self._roots):
            rows = zip(self._roots, results, *self._beside(point), strict=True)
            results = [
                _limit(at, *beside) if slot in singular else at
                for slot, at, *beside in rows
            ]
        results = [x if x is None or mp.mag(x) <= HUGE else None for x in results]
        if not lenient and any(value is None for value in results):
            raise DomainError
        return results

    def _run(
        self,
        point: Mapping[str, Number],
        constants: Mapping[int, Number],
        jitter: random.Random | None = None,
    ) -> tuple[list[Number], set[int]]:
        """The roots' values, and the slots that rest on a zero divisor or logarithm."""
        values: list[Number] = [None] * len(self._slots)
        for slot, value in constants.items():
            whole = jitter is None or mp.isint(value)
            values[slot] = value if whole else value * (1 + _noise(jitter))
        for name, slot in self._symbols.items():
            values[slot] = mp.mpf(point[name])
        singular: set[int] = set()
        for slot, kind, arguments in self._operations:
            known = [values[k] for k in arguments]
            values[slot] = _apply(kind, known, jitter)
            if singular and kind in (fn.If, Select):
                arguments = [arguments[0], arguments[1 if known[0] else 2]]
            if _is_singular(kind, known) or not singular.isdisjoint(arguments):
                singular.add(slot)
        return [values[slot] for slot in self._roots], singular

    def _beside(self, point: Mapping[str, Number]) -> list[list[Number]]:
        """The roots' values at each of NUDGES from a point."""
        with mp.workdps(LIMIT_DIGITS):
            constants = {slot: _number(expr) for slot, expr in self._exact.items()}
            ways = {name: random.Random(name).uniform(1, 2) for name in self._symbols}
            points = (
                {
                    name: mp.mpf(point[name]) + mp.mpf(nudge) * way * (point[name] or 1)
                    for name, way in ways.items()
                }
                for nudge in NUDGES
            )
            return [self._run(moved, constants)[0] for moved in points]


def _number(expr: sp.Expr) -> Number:
    if expr.is_Rational:
        return mp.fdiv(expr.p, expr.q)
    return mp.mpf(expr.evalf(mp.dps)._to_mpmath(mp.prec))


def _is_singular(kind: type, arguments: list[Number]) -> bool:
    if kind is sp.Pow:
        base, exponent = arguments
        if base is None or exponent is None or exponent >= 0:
            return False
        return not base or mp.mag(base) * -exponent < TINY
    return kind in (sp.log, sp.cot, sp.coth) and arguments[0] == 0


def _limit(at: Number, above: Number, below: Number, nearer: Number) -> Number:
    """What the values beside a point agree on, or else the value at the point."""
    if above is None or nearer is None:
        return at
    others = [nearer] if below is None else [nearer, below]
    if all(abs(x - above) <= 1e-90 * abs(above) for x in others):
        return +nearer
    shrinking = all(abs(x) <= 1e-4 * abs(above) for x in others)
    return mp.zero if shrinking else at


def _noise(jitter: random.Random | None) -> Number:
    return ROUNDING * jitter.uniform(-1, 1) if jitter else 0


def _of_table(kind: Any) -> Callable[..., Number]:
    table, order = kind.table, kind.order
    if issubclass(kind, TablePosition):
        return lambda x, cell: table.position(x, order)
    return lambda x, cell=-1: table.value(x, order, int(cell) if cell >= 0 else None)


def _apply(kind: type, arguments: list[Number], jitter: random.Random | None) -> Number:
    """One operation. None stands for a failure, which an unused branch may hold."""
    if kind in (fn.If, Select) and arguments[0] is not None:
        return arguments[1 if arguments[0] else 2]
    if any(argument is None for argument in arguments):
        return None
    if kind not in _ANY_SIZE and mp.mag(arguments[-1]) > HUGE:
        return None
    try:
        value = (_OPERATIONS.get(kind) or _of_table(kind))(*arguments)
    except (ArithmeticError, ValueError):
        return None
    if not isinstance(value, mp.mpf) or not mp.isfinite(value):
        return None
    if mp.mag(value) > (HUGE if jitter else LARGEST):
        return None
    if jitter and not issubclass(kind, fn.Switching | Positive):
        whole = (mp.isint(x) and abs(x) < 1000 for x in (*arguments, 2 * value))
        if all(whole) and not issubclass(kind, TablePiece):
            return (
                value  # conditions are sums and products of these, and must stay exact
            )
        size = mp.fsum(arguments, absolute=True) if kind is sp.Add else value
        if issubclass(kind, TablePiece):  # another program rounds its cubics otherwise
            size = abs(value) + kind.table.size(arguments[0], kind.order)
        # Below a float's range the whole value is lost.
        value += size * _noise(jitter) * (1 if mp.mag(value) > -HUGE else 1 / ROUNDING)
    return value
