"""Difference schemes, in exact rationals: their weights, and their order conditions."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count, product

import sympy as sp

from ...model import Model
from ...model.read.multistep import MOST_STEPS, Weights, read_formula
from ...model.schema.methods import FIXED_STEP

THETA = sp.Rational(2, 3)  # the default weight of the theta method on the new rate


@dataclass(frozen=True)
class Multistep:
    """y[n+1] = values . (y[n], y[n-1], ...) + h * rates . (f[n+1], f[n], ...)"""

    values: Weights
    rates: Weights

    @property
    def steps(self) -> int:
        """How many earlier points it uses."""
        return max(len(self.values), len(self.rates) - 1)

    @property
    def implicit(self) -> bool:
        return bool(self.rates[0] != 0)

    def defect(self, power: int) -> sp.Expr:
        """The coefficient of h^power y^(power)(t[n]) in left side minus right side."""
        values = sum(a * (-j) ** power for j, a in enumerate(self.values))
        rates = sum(
            power * b * (1 - j) ** max(power - 1, 0) for j, b in enumerate(self.rates)
        )
        return (1 - values - rates) / sp.factorial(power)

    @cached_property
    def order(self) -> int:
        """Below 1 it is inconsistent; at -1 it does not even keep a constant."""
        return next(power for power in count() if self.defect(power) != 0) - 1

    @property
    def error_constant(self) -> sp.Expr:
        return self.defect(self.order + 1)

    def polynomials(self, z: sp.Symbol) -> tuple[sp.Poly, sp.Poly]:
        """Its characteristic polynomials, rho of the values and sigma of the rates."""
        k = self.steps
        rho = z**k - sum(a * z ** (k - 1 - j) for j, a in enumerate(self.values))
        sigma = sum(b * z ** (k - j) for j, b in enumerate(self.rates))
        return sp.Poly(rho, z, domain=sp.QQ), sp.Poly(sigma, z, domain=sp.QQ)


def _best(values: Weights, rates: Weights) -> Multistep:
    """Choose the weights that are symbols so as to meet the most order conditions."""
    unknowns = [w for w in (*values, *rates) if w.is_Symbol]
    defects = map(Multistep(values, rates).defect, range(len(unknowns) + 1))
    conditions = [defect for defect in defects if defect != 0][: len(unknowns)]
    (solution,) = sp.linsolve(conditions, unknowns)
    found = dict(zip(unknowns, solution, strict=True))
    return Multistep(*(tuple(w.xreplace(found) for w in ws) for ws in (values, rates)))


@cache
def adams(order: int) -> Multistep:
    """Adams and Moulton's formula."""
    return _best((sp.S.One,), sp.symbols(f"b:{order}"))


@cache
def bdf(order: int) -> Multistep:
    """The backward differentiation formula."""
    return _best(sp.symbols(f"a:{order}"), (sp.Symbol("b"),))


def theta_method(theta: sp.Rational = THETA) -> Multistep:
    return Multistep((sp.S.One,), (theta, 1 - theta))


def _differenced(weights: Weights, times: int) -> Weights:
    """The weights on f[n+1], f[n], ... in a backward difference of a summed formula."""
    x = sp.Symbol("x")  # a step back
    series = sum(w * x**j for j, w in enumerate(weights)) * (1 - x) ** times + x
    return tuple(sp.Poly(series, x).all_coeffs()[::-1])


@dataclass(frozen=True)
class GaussJackson:
    """For y'' = f, with the sums s[n] = s[n-1] + f[n] and S[n] = S[n-1] + s[n]:

    y'[n+1] = h * (s[n] + velocities . (f[n+1], f[n], ...))
    y[n+1] = h^2 * (S[n] + positions . (f[n+1], f[n], ...))
    """

    velocities: Weights
    positions: Weights

    @cached_property
    def adams(self) -> Multistep:
        """The velocities' formula without its sum."""
        return Multistep((sp.S.One,), _differenced(self.velocities, 1))

    @cached_property
    def cowell(self) -> Weights:
        """The positions' likewise: y[n+1] - 2 y[n] + y[n-1] = h^2 * this . (f[n+1], ...)"""
        return _differenced(self.positions, 2)

    @property
    def steps(self) -> int:
        return self.adams.steps

    def defect(self, power: int) -> sp.Expr:
        """The coefficient of h^power y^(power)(t[n]) in Cowell's left side minus right side."""
        left = 1 - 2 * 0**power + (-1) ** power
        right = sum(
            power * (power - 1) * c * (1 - j) ** max(power - 2, 0)
            for j, c in enumerate(self.cowell)
        )
        return (left - right) / sp.factorial(power)

    @cached_property
    def order(self) -> int:
        own = next(power for power in count() if self.defect(power) != 0) - 2
        return min(own, self.adams.order)

    @property
    def error_constant(self) -> sp.Expr:
        return self.defect(self.order + 2)


def _summed(times: int, order: int) -> Weights:
    """The weights that turn a sum into an integral, both taken so many `times`.

    With d the backward difference, h times the derivative is -log(1 - d). So the integral
    is (-d/log(1 - d))^times over d^times, and the negative powers of d are the sum.
    """
    d, x = sp.symbols("d x")
    slope = sp.Poly(sum(d**k / (k + 1) for k in range(order)), d)
    series = (slope**times).invert(sp.Poly(d**order, d, domain=sp.QQ))
    rest = (series - (1 - d)).quo(sp.Poly(d**times, d))  # 1 - d steps the sum back
    return tuple(sp.Poly(rest.as_expr().subs(d, 1 - x), x).all_coeffs()[::-1])


@cache
def gauss_jackson(order: int) -> GaussJackson:
    """The shortest formulas with which positions and velocities both have this order."""
    return GaussJackson(_summed(1, order), _summed(2, order))


Tree = tuple  # the subtrees at its root, in order


@cache
def _trees(nodes: int) -> frozenset[Tree]:
    """The rooted trees with so many nodes."""
    if nodes == 1:
        return frozenset([()])
    return frozenset(
        tuple(sorted((*rest, branch)))
        for size in range(1, nodes)
        for rest, branch in product(_trees(nodes - size), _trees(size))
    )


@dataclass(frozen=True)
class RungeKutta:
    """An explicit method. Row k leads to the stage k + 1, and the last to y[n+1]."""

    rows: tuple[Weights, ...]

    def _elementary(self, tree: Tree) -> tuple[list[sp.Expr], int, int]:
        """A tree's weight at each stage and at the end; its density; its size."""
        slopes, density, size = [sp.S.One] * len(self.rows), 1, 1
        for branch in tree:
            weights, inner, nodes = self._elementary(branch)
            slopes = [a * b for a, b in zip(slopes, weights, strict=False)]
            density, size = density * inner, size + nodes
        sums = (
            sum(a * b for a, b in zip(row, slopes, strict=False)) for row in self.rows
        )
        return [sp.S.Zero, *sums], density * size, size

    @cached_property
    def order(self) -> int:
        """From Butcher's conditions, one for each tree."""
        return next(
            nodes - 1
            for nodes in count(1)
            for weights, density, _ in map(self._elementary, _trees(nodes))
            if weights[-1] * density != 1
        )

    def growth(self, w: sp.Symbol) -> sp.Expr:
        """What a step multiplies the solution of y' = (w/h) y by."""
        stages = [sp.S.One]
        for row in self.rows:
            stages.append(1 + w * sum(a * b for a, b in zip(row, stages, strict=True)))
        return sp.expand(stages[-1])


def _tableau(*rows: str) -> RungeKutta:
    return RungeKutta(tuple(tuple(map(sp.Rational, row.split())) for row in rows))


RUNGE_KUTTA = {
    "euler": _tableau("1"),
    "rk4": _tableau("1/2", "0 1/2", "0 0 1", "1/6 1/3 1/3 1/6"),
}
FAMILIES = {"adams": (adams, 2), "bdf": (bdf, 1)}  # with the lowest order of each
MATCHED = ("exponential", "fowler")  # their weights come from the model's Jacobian


def family(name: str) -> dict[str, Multistep]:
    """The formula of a name such as adams4, then those of lower order. Or nothing."""
    match = re.fullmatch(r"(adams|bdf)([0-9]{1,2})", name)
    if not match or int(match[2]) > MOST_STEPS:
        return {}
    make, lowest = FAMILIES[match[1]]
    return {f"{match[1]}{k}": make(k) for k in range(int(match[2]), lowest - 1, -1)}


def named_scheme(
    name: str, model: Model | None = None
) -> Multistep | RungeKutta | GaussJackson | None:
    """The scheme of a method, if its weights are constants."""
    if model and name in model.schemes:
        return Multistep(*read_formula(model.schemes[name]))
    if name in RUNGE_KUTTA:
        return RUNGE_KUTTA[name]
    if name in ("trapezoid", "theta"):
        return adams(2) if name == "trapezoid" else theta_method()
    if name in FIXED_STEP and name.startswith("gauss-jackson"):
        return gauss_jackson(int(name.removeprefix("gauss-jackson")))
    return family(name).get(name)


def listed_schemes(model: Model) -> list[str]:
    """The methods of a model that are built here."""
    return [
        name for name in model.methods if name in MATCHED or named_scheme(name, model)
    ]
