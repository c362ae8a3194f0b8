"""Reads a model as M y'' + damping(y, y', t) + restoring(y) = forcing(t)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
import sympy as sp

from ...errors import ModelError, Place, listing, shorten
from ...model import Model
from ...model.schema.terms import as_written
from ...model.schema.text import as_text
from ..calculus.partials import written_out
from ..calculus.precise import Number
from ..core.graph import Graph
from ..core.probing import Seam, evaluator, scattered, seams, starting_point

POTENTIAL = ("potential",)
# The same coefficient may have been rounded twice, as k in one place and k/2 in another.
AGREEMENT = 1e-13
ADVICE = "Write each equation as a balance of forces, as in m*x'' + c*x' + k*x = p"


@dataclass(frozen=True)
class Mechanics:
    """A structural model. Each list has an entry for each coordinate."""

    model: Model
    graph: Graph  # the names that the expressions refer to
    coordinates: tuple[sp.Symbol, ...]
    velocities: tuple[sp.Symbol, ...]
    mass: Mapping[tuple[int, int], sp.Expr]  # the non-zero entries
    damping: tuple[sp.Expr, ...]  # zero at rest
    restoring: tuple[sp.Expr, ...]  # the gradient of the potential, if there is one
    forcing: tuple[sp.Expr, ...]
    seams: tuple[Seam, ...]  # the switches in the forces

    def mass_matrix(self) -> np.ndarray:
        """M at the nominal inputs."""
        matrix = np.zeros((len(self.coordinates),) * 2)
        entries = evaluator(self.graph, list(self.mass.values()))
        for key, value in zip(self.mass, entries(self.model.constants), strict=True):
            matrix[key] = value
        return matrix


@dataclass(frozen=True)
class _Forces:
    """The terms of one equation's left side minus its right side, by kind."""

    inertia: dict[int, sp.Expr]
    damping: list[sp.Expr]
    restoring: list[sp.Expr]
    constant: list[sp.Expr]
    timed: list[sp.Expr]

    @property
    def terms(self) -> list[sp.Expr]:
        return [*self.damping, *self.restoring, *self.timed]


@lru_cache(maxsize=4)
def mechanics(model: Model) -> Mechanics:
    """Split the equations, and check them against the potential if there is one."""
    place = POTENTIAL if model.potential else ("equations",)
    for name, order in model.orders.items():
        if order != 2 or model.discrete:
            kind = "algebraic" if order == 0 else f"of order {order}"
            raise model.mistake(
                "a structural model needs differential equations of second order in"
                f" every variable, but {name} is {'discrete' if model.discrete else kind}",
                place,
            )
    with as_written():
        return _Reader(model, place).read()


class _Reader:
    def __init__(self, model: Model, place: Place) -> None:
        self.model, self.place = model, place
        self.graph = Graph({sp.Symbol(k): f.expr for k, f in model.definitions.items()})
        self.y, self.v, self.a = (
            {sp.Symbol(name + "'" * primes): k for k, name in enumerate(model.orders)}
            for primes in range(3)
        )
        self.time = sp.Symbol(model.time)
        self.varying = {*self.y, *self.v, *self.a, self.time}
        self.points = scattered(model)

    def refusal(self, cause: str) -> ModelError:
        return self.model.mistake(cause, self.place)

    def read(self) -> Mechanics:
        model = self.model
        split = [self.split(k) for k in range(len(model.equations))]
        found = list(seams(self.graph, [f.terms for f in split], self.points))
        inside = [*found, *self.check_potential()]
        self.points += [point for seam in inside[:12] for point in seam.beside]
        comparison = _Comparison(self, split) if model.potential else None
        mass: dict[tuple[int, int], sp.Expr] = {}
        damping, restoring, forcing = [], [], []
        for row, (index, sign) in enumerate(self.paired(split, comparison)):
            forces = split[index]
            stored = comparison.require(index, row, sign) if comparison else ()
            loads = [*forces.constant, *(-term for term in stored)]
            mass |= {(row, k): sign * entry for k, entry in forces.inertia.items()}
            damping.append(_signed(sign, forces.damping))
            restoring.append(_signed(sign, [*forces.restoring, *stored]))
            forcing.append(_signed(-sign, [*forces.timed, *loads]))
        result = Mechanics(
            model,
            self.graph,
            tuple(self.y),
            tuple(self.v),
            mass,
            tuple(damping),
            tuple(restoring),
            tuple(forcing),
            tuple(found),
        )
        self.check_mass(result)
        return result

    def split(self, index: int) -> _Forces:
        """Constant terms are kept apart, as the potential may hold only some of them."""
        graph, forces = self.graph, _Forces({}, [], [], [], [])
        at_rest = dict.fromkeys(self.v, sp.S.Zero)
        equation = self.model.equations[index]
        for side in (equation.lhs, -equation.rhs):
            resting = []
            forces.constant.extend(graph.constants(side, self.varying))
            for term in graph.terms(side, self.varying):
                moving = graph.leaves(term) & self.varying
                if not moving:
                    continue
                if any(symbol in self.a for symbol in moving):
                    self.add_inertia(forces.inertia, term, moving, index)
                    continue
                still = graph.at(term, at_rest, "resting")
                if still.has(sp.nan, sp.zoo, sp.oo):
                    raise self.refusal(f"{_shown(term)} has no value at rest")
                forces.damping.extend([term - still] * (still != term))
                resting.append(still)
            for term in graph.terms(sp.Add(*resting), self.varying):
                if graph.varies(term, self.y):
                    forces.restoring.append(term)
                else:
                    timed = graph.varies(term, [self.time])
                    (forces.timed if timed else forces.constant).append(term)
        return forces

    def add_inertia(
        self,
        inertia: dict[int, sp.Expr],
        term: sp.Expr,
        moving: frozenset[sp.Symbol],
        index: int,
    ) -> None:
        (symbol, *others), graph = moving, self.graph
        unit, zero = (graph.at(term, {symbol: sp.Integer(k)}, "unit") for k in (1, 0))
        if others or graph.degree(term, moving) != 1 or zero != 0:
            raise self.refusal(
                f"the masses must be constant, but equation {index + 1} has {_shown(term)}"
            )
        inertia[self.a[symbol]] = inertia.get(self.a[symbol], sp.S.Zero) + unit

    def check_potential(self) -> list[Seam]:
        """A potential depends on position only, and does not jump."""
        if self.model.potential is None:
            return []
        energy = self.model.potential.expr
        allowed = {*map(str, self.y), *self.model.constants} - {*self.model.lags}
        if extra := sorted({*map(str, self.graph.leaves(energy))} - allowed):
            raise self.refusal(
                "the potential may depend on the coordinates, parameters and alpha"
                f" errors only, not on {listing(extra)}"
            )
        found = list(seams(self.graph, [self.graph.terms(energy, self.y)], self.points))
        for seam in found:
            if seam.step:
                raise self.refusal(
                    f"the potential jumps by {seam.step:.3g} where {seam.name} switches;"
                    " add a constant to one branch, so that the branches meet"
                )
        return found

    def paired(
        self, split: Sequence[_Forces], comparison: "_Comparison | None"
    ) -> list[tuple[int, int]]:
        """Each coordinate's equation, and the sign that makes its own mass positive.

        Of all the orders of a positive definite matrix's rows, its own has the largest
        product on the diagonal.
        """
        from scipy.optimize import linear_sum_assignment

        keys = [(row, k) for k, forces in enumerate(split) for row in forces.inertia]
        entries = evaluator(self.graph, [split[k].inertia[row] for row, k in keys])
        masses = entries(starting_point(self.model), lenient=True)
        cost, signs = np.full((len(split),) * 2, 1e6), np.ones((len(split),) * 2, int)
        for (row, k), mass in zip(keys, masses, strict=True):
            if mass is None:
                raise self.refusal(f"a mass in equation {k + 1} is not finite")
            sign = signs[row, k] = -1 if mass < 0 else 1
            differs = comparison and comparison.stored(k, row, sign) is None
            cost[row, k] = bool(differs) + 1e-4 * -np.log(abs(float(mass)) + 1e-300)
        pairs = zip(*linear_sum_assignment(cost), strict=True)
        return [(int(k), int(signs[row, k])) for row, k in pairs]

    def check_mass(self, found: Mechanics) -> None:
        pairs = [(i, j) for i, j in found.mass if i != j]
        entries = [
            found.mass.get(key, sp.S.Zero) for i, j in pairs for key in ((i, j), (j, i))
        ]
        measure, names = evaluator(self.graph, entries), list(self.model.orders)
        for values in (measure(point, lenient=True) for point in self.points[:2]):
            for k, (i, j) in enumerate(pairs):
                a, b = values[2 * k : 2 * k + 2]
                if None not in (a, b) and abs(a - b) > AGREEMENT * abs(a):
                    raise self.refusal(
                        f"the mass matrix is not symmetric: {names[j]}'' has the factor"
                        f" {_shown(entries[2 * k])} in the equation of {names[i]}, but"
                        f" {names[i]}'' has {_shown(entries[2 * k + 1])} in that of"
                        f" {names[j]}. {ADVICE}"
                    )
        try:
            np.linalg.cholesky(found.mass_matrix())
        except np.linalg.LinAlgError:
            raise self.refusal("the mass matrix is not positive definite") from None


class _Comparison:
    """The equations' restoring forces beside the gradient of the potential."""

    def __init__(self, reader: _Reader, split: Sequence[_Forces]) -> None:
        assert reader.model.potential
        self.reader, self.split = reader, split
        self.smooth, lower = reader.graph.lowered()
        self.lower = lower
        slopes = self.smooth.jacobian([lower(reader.model.potential.expr)], [*reader.y])
        self.gradient = [slopes.get((0, k), sp.S.Zero) for k in range(len(split))]
        terms = [term for f in split for term in (*f.restoring, *f.constant)]
        roots = list(dict.fromkeys([*self.gradient, *map(lower, terms)]))
        measure = evaluator(self.smooth, roots)
        self.tables = [
            dict(zip(roots, measure(point, lenient=True), strict=True))
            for point in reader.points
        ]

    def stored(self, index: int, row: int, sign: int) -> tuple[sp.Expr, ...] | None:
        """The constant forces that the potential holds, or None if it does not match."""
        forces = self.split[index]
        for chosen in _subsets(forces.constant):
            terms = [self.lower(term) for term in (*forces.restoring, *chosen)]
            lines = (
                [table[e] for e in (self.gradient[row], *terms)]
                for table in self.tables
            )
            verdicts = [_agree(sign, *line) for line in lines if None not in line]
            if verdicts and all(verdicts):
                return chosen
        return None

    def require(self, index: int, row: int, sign: int) -> tuple[sp.Expr, ...]:
        if (chosen := self.stored(index, row, sign)) is not None:
            return chosen
        reader, forces = self.reader, self.split[index]
        own = reader.graph.written_out(_signed(sign, forces.restoring))
        slope = written_out(self.smooth.written_out(self.gradient[row]))
        whole = own + reader.graph.written_out(_signed(sign, forces.constant))
        own, difference = min(
            ((force, _tidy(force - slope)) for force in (own, whole)),
            key=lambda pair: sp.count_ops(pair[1]),
        )
        raise reader.refusal(
            f"the potential does not match equation {index + 1}: its derivative by"
            f" {list(reader.y)[row]} is {_shown(slope)}, but the restoring force there"
            f" is {_shown(own)}. The difference, force minus derivative, is"
            f" {_shown(difference)}. {ADVICE}, with the whole potential energy"
        )


def _agree(sign: int, slope: Number, *terms: Number) -> bool:
    size = abs(slope) + sum(map(abs, terms))
    return bool(abs(sign * sum(terms) - slope) <= AGREEMENT * size)


def _subsets(terms: Sequence[sp.Expr]) -> Iterator[tuple[sp.Expr, ...]]:
    """Those before or after some place in the list; a few of them; or all but a few."""
    for place in range(len(terms) + 1):
        yield tuple(terms[:place])
        yield tuple(terms[place:])
    for count in range(1, 4 if len(terms) <= 10 else 2):
        for few in combinations(range(len(terms)), count):
            yield tuple(terms[k] for k in few)
            yield tuple(term for k, term in enumerate(terms) if k not in few)


def _signed(sign: int, terms: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(sign * part for term in terms for part in sp.Add.make_args(term)))


def _tidy(expr: sp.Expr) -> sp.Expr:
    """The expression with like terms cancelled, unless that makes it longer."""
    powers = [p.exp for p in expr.atoms(sp.Pow) if p.exp.is_Number]
    if sp.count_ops(expr) > 200 or sum(map(abs, powers)) > 40:
        return expr
    return min(sp.expand_mul(expr), sp.expand(expr), expr, key=sp.count_ops)


def _shown(expr: sp.Expr) -> str:
    return shorten(as_text(expr), 200)
