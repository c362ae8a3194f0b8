"""Solves one step of an energy method, and carries the sensitivities across it.

The method's own function takes a vector at the start of the step, with a guess at the
mean velocities w, and gives the vector at the end, with residuals in the place of w.

A and C add multiplier * direction to the residuals, to make up the energy that the
trapezoid would miss. That couples every coordinate to every other, but only by a matrix
of rank one, so it costs a second back-substitution and the factors stay sparse.
"""

from typing import NamedTuple, cast

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from ..backend.lanes import (
    LANES,
    broadcast,
    lane_sum,
    larger,
    load,
    multiply_add,
    store,
)
from ..backend.native import call_at
from ..core.factors import Factors, back_substitute, factor
from ..core.indexed import each
from ..core.program import Program
from ..core.sweeps import find_t_terms, linearise, sweep
from ..core.system import SLOPE, SPARE, ZERO, System
from ..core.vectors import copy_numbers

# Its vectors: the start of the step; the residuals and Newton's correction; the change
# in w for a unit multiplier; and the derivatives by w of the energy that is missed.
ORIGIN, RESIDUALS, NEWTON_STEP, RESPONSE, BORDER = range(SLOPE + 1, SLOPE + 6)

# The rows after w. AIM is 0 where A corrects along the motion, and PROJECTION is w.direction.
MULTIPLIER, LENGTH, AIM, PROJECTION, DIRECTION = range(5)

# The kinetic energy, and the rounding error of the potential.
KINETIC, POTENTIAL_NOISE = range(2)


# The step that was factored, or 0; the multiplier's pivot, or 0; when the step began;
# and whether NOW holds its own forces.
FACTORED_STEP, MULTIPLIER_PIVOT, STEP_BEGAN, PRIMED = range(4)


class Balance(NamedTuple):
    factors: Factors
    border: Indices  # for each entry of BORDER, its number in `jac` and its row
    sizes: Floats  # a row for each end of the step
    # For each of the last rows: the order that is one-sided where it is 0.
    kinks: Indices
    held: Floats  # see the names below


def products(a: Floats, b: Floats) -> tuple[float, float]:
    """The sum of the products, and the sum of their sizes. Neither has a stride."""
    return a.dot(b), np.abs(a).dot(np.abs(b))


@compiled(replaces=products)
def products_lanes(a: Floats, b: Floats) -> tuple[float, float]:
    whole, zero = len(a) - len(a) % LANES, broadcast(0.0)
    totals = sizes = zero
    for at in range(0, whole, LANES):
        product = multiply_add(load(a, at), load(b, at), zero)
        totals = multiply_add(broadcast(1.0), product, totals)
        sizes = multiply_add(broadcast(1.0), larger(zero, product), sizes)
    total, size = lane_sum(totals), lane_sum(sizes)
    for k in range(whole, len(a)):
        total, size = total + a[k] * b[k], size + abs(a[k] * b[k])
    return total, size


def add_multiple(target: Floats, multiple: float, source: Floats) -> None:
    target += multiple * source[: len(target)]


@compiled(replaces=add_multiple)
def add_multiple_lanes(target: Floats, multiple: float, source: Floats) -> None:
    whole = len(target) - len(target) % LANES
    for at in range(0, whole, LANES):
        store(
            target,
            at,
            multiply_add(broadcast(multiple), load(source, at), load(target, at)),
        )
    for k in range(whole, len(target)):
        target[k] += multiple * source[k]


def measure_energy(system: System, source: int, out: Floats) -> None:
    state, inputs = system.matrices.states[source], system.inputs.data
    program = cast(Program, system.matrices.problem.energy_sizes)
    program.fill(0.0, state, inputs, 0, out, out, out)


@compiled(replaces=measure_energy)
def measure_energy_in_place(system: System, source: int, out: Floats) -> None:
    call_at(
        system.addresses[1],
        0.0,
        system.vectors[source],
        system.inputs,
        0,
        out,
        out,
        out,
        system.tables,
    )


def step_equations(system: System, t: float, target: int, order: int) -> None:
    """One compiled copy of the method's own function."""
    linearise(system, t, ORIGIN, target, order, 0)


def set_multiplier(system: System, work: Balance, t: float, target: int) -> bool:
    """Set RESIDUALS, with the multiplier that suits the present w.

    Gives whether one is needed. An energy that is missed by rounding error alone says
    nothing, and near rest would be divided by almost nothing, so it is left alone.
    """
    first, count = system.shape.states, system.shape.states // 2
    vectors, at = system.vectors, first + count
    given, found = vectors[ORIGIN, at:], vectors[target, at:]
    while True:
        step_equations(system, t, target, 0)
        old, reach = given[MULTIPLIER], found[PROJECTION]
        missed = found[MULTIPLIER] + old * reach
        needed = (
            given[LENGTH] != 0 and abs(missed) > work.sizes[0, POTENTIAL_NOISE] + 1e-200
        )
        if not (needed and found[AIM] < given[AIM]):
            break
        given[AIM] = given[MULTIPLIER] = 0.0
    needed = needed and reach != 0
    given[MULTIPLIER] = missed / reach if needed else 0.0
    change = given[MULTIPLIER] - old
    residuals, residual = vectors[RESIDUALS, first:at], vectors[target, first:at]
    copy_numbers(residuals, residual, count)
    if change != 0:
        add_multiple(residuals, change, found[DIRECTION:])
    return bool(needed)


def factor_step(
    system: System, work: Balance, t: float, target: int, order: int, needed: bool
) -> bool:
    """Factor at the present w. False if that is beyond a fold, and so on a false branch."""
    first, count = system.shape.states, system.shape.states // 2
    vectors, at, held = system.vectors, first + count, work.held
    step_equations(system, t, target, order)
    sign = factor(system, work.factors, 0, 0.0) * (1.0 - 2 * (count % 2))
    held[FACTORED_STEP] = vectors[ORIGIN, at + LENGTH] * abs(sign)
    held[MULTIPLIER_PIVOT] = 0.0
    if needed and sign != 0:
        copy_numbers(
            vectors[RESPONSE, first:], vectors[target, at + DIRECTION :], count
        )
        back_substitute(system, work.factors, 0, RESPONSE, count)
        border, jac, table = vectors[BORDER], system.jac[0], work.border
        for k in each(len(table)):
            border[table[k, 1]] = jac[table[k, 0]]
        reach = vectors[target, at + PROJECTION]
        held[MULTIPLIER_PIVOT] = (
            reach - products(border[first:at], vectors[RESPONSE, first:at])[0]
        )
        sign *= held[MULTIPLIER_PIVOT] / reach
    return sign > 0


def is_settled(system: System, work: Balance, target: int, decrement: float) -> bool:
    """Whether rounding error is what keeps Newton's method from doing better."""
    first, vectors, sizes = system.shape.states, system.vectors, work.sizes
    at = first + first // 2
    measure_energy(system, target, sizes[1])
    noise = 4e-16 * (sizes[0, KINETIC] + sizes[1, KINETIC])
    noise += sizes[0, POTENTIAL_NOISE] + sizes[1, POTENTIAL_NOISE]
    residuals = vectors[RESIDUALS, first:at]
    if products(residuals, vectors[ORIGIN, first:at])[1] + decrement <= 4 * noise:
        return True
    # Or the correction is too small to move the coordinates at either end.
    resolution = 0.0
    for end in range(2):
        copy_numbers(
            vectors[SPARE], vectors[target if end else ORIGIN, 0:first:2], first // 2
        )
        resolution += 2e-15 * products(residuals, vectors[SPARE, : first // 2])[1]
    return abs(vectors[ORIGIN, at + LENGTH]) * decrement <= resolution < np.inf


def find_means(system: System, work: Balance, t: float, target: int) -> bool:
    """Newton's method for w, down to rounding error. Old factors serve while they can.

    A correction is measured by the work that the residuals do along it, which has the
    same unit for every coordinate.
    """
    first, count = system.shape.states, system.shape.states // 2
    vectors, at, held = system.vectors, first + count, work.held
    residuals = vectors[RESIDUALS, first:at]
    newton_step = vectors[NEWTON_STEP, first:at]
    h, scale = vectors[ORIGIN, at + LENGTH], work.sizes[0, KINETIC]
    refresh = held[FACTORED_STEP] != h or h == 0
    previous, setbacks, fresh = np.inf, 0, 0
    held[MULTIPLIER_PIVOT] = 0.0
    for iteration in range(30):
        needed = set_multiplier(system, work, t, target)
        if refresh and not factor_step(system, work, t, target, 1, needed):
            return False
        copy_numbers(newton_step, residuals, count)
        back_substitute(system, work.factors, 0, NEWTON_STEP, count)
        if needed and held[MULTIPLIER_PIVOT] != 0:
            more = (
                products(vectors[BORDER, first:at], newton_step)[0]
                / held[MULTIPLIER_PIVOT]
            )
            add_multiple(newton_step, more, vectors[RESPONSE, first:at])
        decrement = products(residuals, newton_step)[1]
        rate = decrement / previous
        fresh = fresh + 1 if refresh else 0
        if fresh > 1 and rate > 0.01 and is_settled(system, work, target, decrement):
            return True
        setbacks += fresh > 1 and rate > 1
        if setbacks > 2 or not decrement < np.inf:
            return False
        add_multiple(vectors[ORIGIN, first:at], 1.0, newton_step)
        scale += decrement if iteration == 0 else 0.0
        if decrement * (min(max(rate, 1e-6), 1.0) if iteration else 1) <= 1e-31 * scale:
            return True
        refresh, previous = rate > 1e-5, decrement
    return False


def finish_step(system: System, work: Balance, t: float, target: int) -> bool:
    """Set `target` to the end of the solved step, with its exact derivatives."""
    shape, vectors, count = system.shape, system.vectors, system.shape.states // 2
    first, at = shape.states, shape.states + count
    needed = set_multiplier(system, work, t, target)
    if shape.order and not factor_step(system, work, t, target, shape.order, needed):
        return False
    for level in range(1, shape.order + 1):
        if level == 2:
            find_t_terms(system, ORIGIN, 0)
        width = shape.widths[level]
        start, size = shape.starts[level] + first * width, count * width
        given, found = vectors[ORIGIN, start:], vectors[target, start:]
        copy_numbers(given, vectors[ZERO, start:], size + width)
        for phase in range(3 if needed else 2):
            if phase == 1:
                back_substitute(system, work.factors, level, target, count)
                copy_numbers(given, found, size)
            elif phase == 2:
                vectors[RESPONSE, at + MULTIPLIER] = 1.0
                for k in range(count + 1):
                    share = vectors[RESPONSE, first + k] / work.held[MULTIPLIER_PIVOT]
                    add_multiple(
                        given[k * width : (k + 1) * width], share, found[size:]
                    )
            sweep(system, level, ORIGIN, target, 0)
    # The next step starts its guess from these.
    copy_numbers(vectors[target, first:], vectors[ORIGIN, first:], count)
    return products(vectors[target, :at], vectors[ZERO, :at])[0] == 0 and np.isfinite(
        vectors[target, at + MULTIPLIER]
    )
