"""The ideal solution at its start, and the leading terms of the roots there, in numbers."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from ....model import Model
from ....model.schema.terms import as_written
from ....names import split_primes
from ...calculus.chain import differentiate
from ...calculus.precise import DomainError, Evaluator
from ...calculus.program import Program
from ...core.points import original_starts
from ...core.system import first_order
from .perturbed_systems import Scale, coefficients, lag_multiples, starter

VANISHING = 1e-20


def first_point(model: Model, program: Program) -> dict[str, float]:
    """The constants, the time, and the ideal value of each jet that a coefficient mentions."""
    used = {*coefficients(model, program)[1].names} & {
        v.name for v in program.variables
    }
    wanted = sorted(used - set(model.lags))
    point = {**model.constants, model.time: model.span[0]}
    if not wanted:
        return point
    problem = starter(model, wanted, ideal=True)
    with as_written():
        system = first_order(problem, held=False)
        unknowns = [row for row in system.rows if row in system.implicit]
        residuals = dict(
            pair
            for row, pair in zip(system.rows, system.functions.items(), strict=True)
            if row in system.implicit
        )
        graph = differentiate(
            system.named, residuals, list(map(sp.Symbol, unknowns)), 1
        )
    starts = original_starts(model, system.rows)
    point |= zip(
        system.rows,
        map(float, Evaluator(starts, model.definitions_for(starts))(point)),
        strict=True,
    )
    results = {**graph.stages[0].results, **graph.stages[1].results}
    evaluate = Evaluator(
        results.values(), {step.symbol: step.expr for step in graph.steps}
    )
    for _ in range(60):
        table = np.zeros((len(unknowns), len(unknowns) + 1))
        for (row, *column), value in zip(results, evaluate(point), strict=True):
            table[row, column[0] if column else -1] = value
        try:
            step = np.linalg.solve(table[:, :-1], table[:, -1])
        except np.linalg.LinAlgError:
            break
        values = np.array([point[name] for name in unknowns]) - step
        point |= zip(unknowns, values.tolist(), strict=True)
        if (
            np.abs(step) <= 1e-13 * (np.abs(values) + 1e-3 * np.abs(values).max())
        ).all():
            return point | {name: point[f"starting {name}"] for name in wanted}
    raise DomainError


def leading_roots(
    model: Model, program: Program, point: Mapping[str, float], edges: Sequence[Scale]
) -> Iterator[tuple[Fraction, sp.Expr]]:
    """Each root's power of 1/lag and its coefficient, as eigenvalues of a matrix polynomial."""
    from scipy.linalg import eigvals

    multiples = lag_multiples(model, model.lags)
    numbers, evaluate = coefficients(model, program)
    keys = list(program.stages[1].results)
    names = [
        split_primes(v.name) for v in program.variables if v.name not in model.lags
    ]
    # The pencil says that m times each jet is the next, and that the equations hold.
    lower = np.flatnonzero(
        [k + 1 < len(names) and names[k + 1][1] > 0 for k in range(len(names))]
    )
    unit, equations = np.eye(len(names)), np.zeros((len(model.orders), len(names)))
    slow = Scale(
        Fraction(0),
        0,
        model.freedom,
        dict.fromkeys(numbers, Fraction(0)),
    )
    for edge in (slow, *edges):
        size = VANISHING * bool(edge.power)
        lags = {name: size * k for name, k in multiples.items()}
        values = dict(zip(numbers, evaluate({**point, **lags}), strict=True))
        matrix = equations.copy()
        for k, power in edge.entries.items():
            matrix[keys[k]] = values[k] / VANISHING ** float(power)
        roots = eigvals(
            np.vstack([unit[lower + 1], matrix]), np.vstack([unit[lower], equations])
        )
        for root in sorted(roots[np.isfinite(roots)], key=abs)[edge.below :][
            : edge.count
        ]:
            yield edge.power, sp.Float(root.real, 10) + sp.I * sp.Float(root.imag, 10)
