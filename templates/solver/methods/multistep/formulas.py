"""Linear multistep formulas, explicit or implicit. They share one loop; the weights are data.

The latest vectors and their rates are kept in two rings. Until there are enough, and for
any step that is not a whole one, implicit Euler steps are extrapolated to the formula's
order, which is safe for stiff equations too.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...core.layout import Layout
from ...core.method import Method
from ...core.problem import Problem
from ...core.progress import DONE, PAUSED, RESUMED
from ...core.starting import UNIT_WEIGHT, find_slopes
from ...core.sweeps import linearise
from ...core.system import (
    FIXED_STEP,
    NEXT,
    NOW,
    OPTIONS,
    SLOPE,
    ZERO,
    Interval,
    System,
    Tables,
)
from ...core.vectors import ITSELF, combine, copy_numbers, copy_vectors
from ..grid import advance_on_grid, grid_method, grid_stepper
from .corrector import (
    KNOWN,
    SEARCH_BASE,
    Corrector,
    Links,
    correct_sensitivities,
    correct_states,
    corrector_tables,
    new_corrector,
    place_positions,
)

# Its vectors: the rates at NEXT, a sum, then the ring of values and the ring of rates.
# Any that a method adds come after those, and are kept like them.
NEXT_RATES, EXTRAPOLATED, RING = range(SEARCH_BASE + 1, SEARCH_BASE + 4)
# Its options. For the theta method, the first is theta.
LOWER_ORDER, CORRECTIONS, LINEAR_CORRECTOR, SHORTCUT = range(OPTIONS, OPTIONS + 4)


class Formula(NamedTuple):
    """y[n+1] = values . (y[n], y[n-1], ...) + h * rates . (f[n+1], f[n], ...)"""

    order: int
    values: tuple[float, ...]
    rates: tuple[float, ...]

    @property
    def steps(self) -> int:
        return max(len(self.values), len(self.rates) - 1)

    @property
    def depth(self) -> int:
        """How many vectors it keeps: enough to interpolate beyond its order."""
        return max(self.steps, self.order)


class Multistep(NamedTuple):
    # A row for the states' formula, then one for the sensitivities'.
    values: Floats
    rates: Floats
    predictors: Floats  # row k extrapolates k + 1 vectors by one step
    # For the start: how many Euler steps, and the weight of their result.
    pieces: Floats
    steps: int
    implicit: bool  # whether the problem has unknowns
    ring_weights: Floats  # weights in the order of the ring
    corrector: Corrector
    lower: Corrector  # for the start, and for sensitivities of a lower order
    shortcuts: Links  # of the positions whose rates are states
    tied: bool  # whether some positions follow from their rates alone
    own: Tables  # of a method that finds KNOWN in its own way


def multistep_tables(
    formulas: tuple[Formula, ...],
    problem: Problem,
    shares: Mapping[int, float] | None = None,
    own: Tables = 0,
) -> Tables:
    """The weights of the first formula, and of those of lower order after it."""
    main, depth = formulas[0], formulas[0].depth
    values = np.zeros((len(formulas), depth))
    rates = np.zeros((len(formulas), depth + 1))
    for k, formula in enumerate(formulas):
        values[k, : len(formula.values)] = formula.values
        rates[k, : len(formula.rates)] = formula.rates
    predictors = [
        [(-1.0) ** j * math.comb(k + 1, j + 1) for j in range(depth)]
        for k in range(depth)
    ]
    # Bulirsch's sequence, 1, 2, 3, 4, 6, 8, 12, ..., magnifies rounding errors little.
    counts = [1, *((2 + k % 2) * 2 ** (k // 2) for k in range(main.order - 1))]
    pieces = [(n, math.prod(n / (n - m) for m in counts if m != n)) for n in counts]
    arrays = values, rates, np.array(predictors), np.array(pieces, dtype=float)
    sizes = main.order, main.steps, bool(problem.unknowns), bool(shares)
    plain = corrector_tables(problem)
    shared = corrector_tables(problem, shares) if shares else plain
    of_states = ~np.isin(shared[1][0][:, 1], problem.unknowns)
    shortcuts = tuple(part[of_states] for part in shared[1])
    return arrays, sizes, shared, plain, shortcuts, own


@compiled(allocates=True)
def multistep_workspace(system: System, tables: Tables, fill: int) -> Multistep:
    arrays, (order, steps, implicit, tied), shared, plain, shortcuts, own = tables
    all_values, all_rates, predictors, pieces = arrays
    depth, option = len(predictors), system.settings[OPTIONS]
    lower = order - int(option) if len(all_rates) > 1 else 0
    values, rates = np.zeros((2, depth)), np.zeros((2, depth + 1))
    for k in range(2):
        copy_numbers(values[k], all_values[k * lower], depth)
        copy_numbers(rates[k], all_rates[k * lower], depth + 1)
        if np.isnan(rates[k, 0]):
            rates[k, 0], rates[k, 1] = option, 1 - option
    return Multistep(
        values,
        rates,
        predictors,
        pieces,
        steps,
        implicit,
        np.zeros((1, depth)),
        new_corrector(shared, fill),
        new_corrector(plain, fill),
        shortcuts,
        tied,
        own,
    )


def with_rings(count: int, layout: Layout, settings: Floats, inputs: Floats) -> Floats:
    """A run that pauses or ends keeps its rings after its inputs."""
    return np.hstack([inputs, np.zeros((len(inputs), count * layout.starts[3]))])


def advance_with_rings(system: System, work: Multistep, switches: object) -> int:
    size, count = system.shape.starts[3], system.shape.vectors - RING
    kept = system.inputs[len(system.inputs) - count * size :]
    resumed = system.progress.status == RESUMED and system.progress.step > 0
    for k in range(count if resumed else 0):
        copy_numbers(system.vectors[RING + k], kept[k * size :], size)
    status = advance_on_grid(system, work, switches)
    for k in range(count if status in (PAUSED, DONE) else 0):
        copy_numbers(kept[k * size :], system.vectors[RING + k], size)
    return status


def multistep_restart(system: System, work: Multistep) -> None:
    work.corrector.gamma[0] = work.lower.gamma[0] = 0.0
    if system.progress.step == 0:
        for k in range(2 * len(work.predictors)):
            copy_vectors(system, RING + k, ZERO, 1)
        push_history(system, work, SLOPE)


def push_history(system: System, work: Multistep, rates: int) -> None:
    depth = len(work.predictors)
    newest = RING + int(system.progress.step) % depth
    copy_vectors(system, newest, NOW, 1)
    copy_vectors(system, newest + depth, rates, 1)


def combine_past(
    system: System,
    work: Multistep,
    target: int,
    base: int,
    scale: float,
    weights: Floats,
    ring: int,
    span: Interval,
) -> None:
    """`combine` the ring of values, 0, or of rates, 1, with `weights` from the newest back."""
    depth, taken = len(work.predictors), int(system.progress.step)
    for back in range(depth):
        work.ring_weights[0, (taken - back) % depth] = weights[back]
    combine(system, target, base, scale, work.ring_weights, RING + ring * depth, span)


def multistep_attempt(system: System, work: Multistep, t: float, h: float) -> float:
    if lacks_history(system, work, h):
        return 0.0 if extrapolated_step(system, work, t, h) else np.nan
    for k in range(min(system.shape.order + 1, 2)):
        known_terms(system, work, h, k)
    return solve_formula(system, work, t, h)


@compiled(inline=True)
def lacks_history(system: System, work: Multistep, h: float) -> bool:
    early = system.progress.step < work.steps - 1
    return work.steps > 1 and bool(early or h != system.settings[FIXED_STEP])


def known_terms(system: System, work: Multistep, h: float, k: int) -> None:
    """Set KNOWN for the states, 0, or for the sensitivities, 1."""
    starts, base = system.shape.starts, NOW
    span = (starts[1], starts[3]) if k else (0, starts[1])
    if work.values[k, 0] != 1 or count_nonzero(work.values[k]) > 1:
        combine_past(system, work, KNOWN, ZERO, 1.0, work.values[k], 0, span)
        base = KNOWN
    combine_past(system, work, KNOWN, base, h, work.rates[k, 1:], 1, span)


def solve_formula(system: System, work: Multistep, t: float, h: float) -> float:
    """Set NEXT and its rates from KNOWN. Gives 0, or NaN if that fails."""
    shape, settings, taken = system.shape, system.settings, int(system.progress.step)
    whole, states, later = (0, shape.starts[3]), (0, shape.starts[1]), t + h
    regular, depth = h == settings[FIXED_STEP], len(work.predictors)
    gamma, other = h * work.rates[0, 0], h * work.rates[1, 0]
    if gamma == 0:
        copy_vectors(system, NEXT, KNOWN, 1)
        return 0.0 if find_slopes(system, later, NEXT, NEXT_RATES) else np.nan

    predictor = work.predictors[min(taken, depth - 1) if regular else 0]
    if settings[CORRECTIONS] > 0:
        levels = 1 if settings[LINEAR_CORRECTOR] else shape.order + 1
        solved = predict_and_correct(system, work, later, gamma, predictor, levels)
        if levels > shape.order:
            return 0.0 if solved else np.nan
    else:
        combine_past(system, work, NEXT, ZERO, 1.0, predictor, 0, states)
        solved = correct_states(system, work.corrector, later, gamma, NOW)
        rates_from_formula(system, gamma, states)
    if solved and shape.order > 0:
        corrector = work.corrector if other == gamma else work.lower
        solved = correct_sensitivities(system, corrector, later, other)
        rates_from_formula(system, other, (shape.starts[1], whole[1]))
    if abs(gamma) < 0.1 * abs(settings[FIXED_STEP]):  # those rates lost too many digits
        solved = solved and find_slopes(system, later, NEXT, NEXT_RATES)
    return (
        0.0 if solved and system.rates.make_consistent(system, later, NEXT) else np.nan
    )


@compiled(inline=True)
def count_nonzero(weights: Floats) -> int:
    count = 0
    for weight in weights:
        count += weight != 0
    return count


def rates_from_formula(system: System, gamma: float, span: Interval) -> None:
    """Unlike the equations, the formula does not magnify a stiff state's rounding error."""
    combine(system, NEXT_RATES, NEXT, -1.0, UNIT_WEIGHT, KNOWN, span)
    combine(system, NEXT_RATES, ZERO, 1 / gamma, UNIT_WEIGHT, NEXT_RATES, span)


def predict_and_correct(
    system: System,
    work: Multistep,
    t: float,
    gamma: float,
    predictor: Floats,
    levels: int,
) -> bool:
    """P(EC)^m E, on the first `levels` blocks.

    With its newest rate extrapolated, Adams and Moulton's formula is Adams and Bashforth's.
    The shortcut corrects each position at once, from its predicted rate.
    """
    span = 0, system.shape.starts[levels]
    combine_past(system, work, NEXT, KNOWN, gamma, predictor, 1, span)
    for done in range(int(system.settings[CORRECTIONS]) + 1):
        if done:
            combine(system, NEXT, KNOWN, gamma, UNIT_WEIGHT, NEXT_RATES, span)
        if work.tied or (done == 0 and system.settings[SHORTCUT] != 0):
            for level in range(levels):
                place_positions(system, work.shortcuts, level, NEXT, KNOWN, gamma)
        if levels == 1 and not work.implicit:
            linearise(system, t, NEXT, NEXT_RATES, 0, 0)
        elif not find_slopes(system, t, NEXT, NEXT_RATES):
            return False
    return True


def extrapolated_step(system: System, work: Multistep, t: float, h: float) -> bool:
    whole = 0, system.shape.starts[3]
    copy_vectors(system, EXTRAPOLATED, ZERO, 1)
    for k in range(len(work.pieces)):
        count, weight = int(work.pieces[k, 0]), work.pieces[k, 1]
        copy_vectors(system, NEXT, NOW, 1)
        for done in range(count):
            time, gamma = t + h * ((done + 1) / count), h / count
            copy_vectors(system, KNOWN, NEXT, 1)
            if not correct_states(system, work.lower, time, gamma, KNOWN):
                return False
            if system.shape.order > 0 and not correct_sensitivities(
                system, work.lower, time, gamma
            ):
                return False
        combine(system, NEXT, ITSELF, -1.0, UNIT_WEIGHT, NOW, whole)
        combine(system, EXTRAPOLATED, ITSELF, weight, UNIT_WEIGHT, NEXT, whole)
    combine(system, NEXT, NOW, 1.0, UNIT_WEIGHT, EXTRAPOLATED, whole)
    return find_slopes(system, t + h, NEXT, NEXT_RATES)


def multistep_dense_output(system: System, work: Multistep, t: float, h: float) -> bool:
    """The first vector is left out, as a stiff state may jump from it."""
    full = system.progress.step >= len(work.predictors)
    return work.steps > 1 and full and h == system.settings[FIXED_STEP]


def multistep_interpolate(
    system: System, work: Multistep, h: float, fraction: float, row: int, span: Interval
) -> None:
    """The polynomial through NEXT and the ring of values."""
    depth, taken = len(work.predictors), int(system.progress.step)
    for back in range(-1, depth):
        weight = 1.0
        for other in range(-1, depth):
            weight *= (fraction + other) / (other - back) if other != back else 1.0
        if back < 0:
            combine(system, row, ZERO, weight, UNIT_WEIGHT, NEXT, span)
        else:
            work.ring_weights[0, (taken - back) % depth] = weight
    combine(system, row, ITSELF, 1.0, work.ring_weights, RING, span)


def multistep_accept(system: System, work: Multistep, h: float) -> bool:
    copy_vectors(system, NOW, NEXT, 1)
    push_history(
        system, work, system.rates.differential_part(system, NEXT_RATES, 1, NEXT_RATES)
    )
    return False


MULTISTEP = replace(
    grid_stepper(multistep_workspace, multistep_attempt, multistep_accept),
    advance=advance_with_rings,
    restart=multistep_restart,
    prepare_dense_output=multistep_dense_output,
    interpolate=multistep_interpolate,
)


def multistep_method(*formulas: Formula) -> Method:
    """The method of the first formula. Its sensitivities may use one of the others."""
    main = formulas[0]
    return grid_method(
        MULTISTEP,
        rows=RING + 2 * main.depth,
        slots=2,
        tables=partial(multistep_tables, formulas),
        prepare=partial(with_rings, 2 * main.depth),
        order=main.order,
        steps=main.steps,
    )
