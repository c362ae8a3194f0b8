"""Brings out the constraints that a singular mass matrix hides.

Where some equations have their highest derivatives only in combination, one of them is replaced by
the sum in which those cancel. This is the linear combination method of Tan, Nedialkov and Pryce.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from ...errors import ModelError, listing
from ...model import Model
from ...model.schema.records import Equation
from ...model.schema.terms import exact
from ...names import split_primes
from ..calculus.precise import DomainError, Evaluator
from ..core.graph import Graph
from ..core.points import sample_points
from .algebra import CANCELLED, Derivative, Entry, Row, along, eliminated, jet
from .offsets import Offsets, find_offsets

Point = Mapping[str, float]
SPREADS = 0.3, 0.3, 0.3, 4.0, 4.0  # of the points that are tried, about the start


@dataclass
class Combiner:
    """A model's equations, of which some are replaced until their structure tells the truth."""

    model: Model
    graph: Graph
    rate: Derivative
    least: Mapping[str, int]  # see `find_offsets`

    def __post_init__(self) -> None:
        self.equations = list(self.model.equations)
        # For each that has been replaced, the model's equations that went into it.
        self.sources: dict[int, set[int]] = {}
        self.offsets = self._offsets()
        while dependent := self._dependent():
            sums = {k: self._sum(k, *found) for k, found in dependent.items()}
            for k, (group, _) in dependent.items():
                self.sources[k] = {j for i in group for j in self.sources.get(i, {i})}
                names = listing(
                    self.model.equation_label(j) for j in sorted(self.sources[k])
                )
                text = f"the combination of equations {names}"
                self.equations[k] = Equation(sums[k], sp.S.Zero, text)
            before, self.offsets = self.offsets, self._offsets()
            if self.offsets.freedom >= before.freedom:
                raise self._singular(sorted(dependent))

    def _singular(self, numbers: Sequence[int]) -> ModelError:
        group = sorted({j for k in numbers for j in self.sources.get(k, {k})})
        names = listing(self.model.equation_label(k) for k in group)
        return self.model.mistake(
            f"equations {names} are not independent, so they do not determine the"
            " variables: the system is singular",
            ("equations", group[0]),
        )

    def _offsets(self) -> Offsets:
        signature = []
        for equation in self.equations:
            names = sorted(leaf.name for leaf in self.graph.leaves(equation.residual))
            jets = map(split_primes, names)
            signature.append({v: k for v, k in jets if v in self.model.orders})
        found = find_offsets(signature, self.least)
        if found is None:
            empty = [k for k in self.sources if not signature[k]]
            raise self._singular(empty or list(self.sources) or range(len(signature)))
        return found

    def _leading(self, k: int) -> dict[str, sp.Symbol]:
        """The derivatives in an equation that become the highest of their variables."""
        offsets = self.offsets
        return {
            name: jet(name, offsets.variables[name] - offsets.equations[k])
            for name in offsets.leading[k]
        }

    def _points(self, evaluate: Evaluator) -> Iterator[tuple[Point, list[float]]]:
        """Some general points in the domain of a function, each with its values there."""
        tops = self.offsets.variables.items()
        names = [jet(v, k).name for v, top in tops for k in range(top + 1)]
        for seed, spread in enumerate(SPREADS):
            for point, _ in sample_points(self.model, names, spread, seed):
                with suppress(DomainError):
                    yield point, evaluate(point)
                    break

    def _dependent(self) -> dict[int, tuple[list[int], Point]]:
        """Each equation whose leading terms are a sum of others': all of those, and where that was seen."""
        leading = [self._leading(k) for k in range(len(self.equations))]
        symbols = list(dict.fromkeys(s for row in leading for s in row.values()))
        graph, lower = self.graph.lowered()
        slopes = graph.jacobian([lower(e.residual) for e in self.equations], symbols)
        slopes = {
            (k, j): slope
            for (k, j), slope in slopes.items()
            if symbols[j] in leading[k].values()
        }
        # An equation is cancelled only by those that are differentiated at least as often.
        order = sorted(range(len(leading)), key=lambda k: -self.offsets.equations[k])
        fewest = None
        for point, values in self._points(Evaluator(slopes.values(), graph.named)):
            rows: list[Row] = [{k: Entry(sp.S.Zero, 1)} for k in range(len(leading))]
            for (k, j), value in zip(slopes, values, strict=True):
                if abs(value) > CANCELLED:
                    rows[k][split_primes(symbols[j].name)[0]] = Entry(sp.S.Zero, value)
            results = eliminated((rows[k] for k in order), _is_name)
            found = {
                k: ([i for i in order if i in row], point)
                for k, (pivot, row) in zip(order, results, strict=True)
                if pivot is None
            }
            if fewest is None or len(found) < len(fewest):
                fewest = found
            if not fewest:
                break
        return fewest or {}

    def _factors(self, group: list[int], point: Point) -> dict[int, sp.Expr]:
        """Those of some equations, such that their leading terms cancel. The last one's is 1."""
        rows: list[Row] = []
        for k in group:
            residual, leading = self.equations[k].residual, self._leading(k)
            slopes = [
                along(self.graph, {symbol: sp.S.One}, f"by {symbol}")(residual)
                for symbol in leading.values()
            ]
            values = Evaluator(slopes, self.graph.named)(point)
            entries = zip(leading, map(Entry, slopes, values), strict=True)
            rows.append({v: e for v, e in entries if abs(e.value) > CANCELLED})
            rows[-1][k] = Entry(sp.S.One, 1)
        *_, (_, last) = eliminated(rows, _is_name)
        return {k: _tidy(last[k].formula) for k in group if k in last}

    def _sum(self, k: int, group: list[int], point: Point) -> sp.Expr:
        """The combination that replaces an equation, without the derivatives that cancel in it."""
        counts, terms = self.offsets.equations, []
        for i, factor in self._factors(group, point).items():
            residual = self.equations[i].residual
            for _ in range(counts[i] - counts[k]):
                residual = self.rate(residual)
            terms.append(factor * residual)
        whole = sp.Add(*terms)
        tops = self.offsets.variables.items()
        gone = [jet(v, top - counts[k]) for v, top in tops if top >= counts[k]]
        # Any values serve for them, if those are in the equations' domain.
        for values in ([0.0] * len(gone), [point[symbol.name] for symbol in gone]):
            at = dict(zip(gone, map(exact, values), strict=True))
            found = self.graph.at(whole, at, f"equation {k + 1}")
            with suppress(TypeError):  # it has become infinite
                both = Evaluator([whole, found, *terms], self.graph.named)
                gaps = [
                    abs(a - b) <= CANCELLED * sum(map(abs, parts))
                    for _, (a, b, *parts) in self._points(both)
                ]
                if gaps and all(gaps):
                    return found
        names = listing(self.model.equation_label(i) for i in sorted(group))
        raise self.model.mistake(
            f"equations {names} are singular, and no sum of them is free of their highest"
            " derivatives; give the combination that they share a variable of its own",
            ("equations", min(group)),
        )


def _is_name(column: object) -> bool:
    return isinstance(column, str)


def _tidy(factor: sp.Expr) -> sp.Expr:
    return sp.factor(factor) if sp.count_ops(factor) < 60 else factor
