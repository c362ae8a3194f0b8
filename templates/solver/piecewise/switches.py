"""The memory of a piecewise model's switches, and the evaluation of their surfaces.

A switch holds the sign or the floor of its surface, and so defines a *cell* that the
surface must stay in. What must outlast a step is kept at the end of the inputs.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from ..backend.native import call_at
from ..core.layout import Layout
from ..core.output import instant
from ..core.problem import BETA, FILIPPOV, LATCH, ROOT, SIDE, WHOLE
from ..core.program import Program
from ..core.progress import NOT_FINITE
from ..core.resolution import ROUNDED_SUM, TERM_ROUNDING
from ..core.scales import FOUND_IN_TROUGH, LOST_BY, PEAK, TROUGH, given_atol, is_lost
from ..core.starting import find_slopes
from ..core.system import (
    NOW,
    OTHER,
    RTOL,
    SLOPE,
    SPARE,
    TOLERANCE,
    Interval,
    System,
    Tables,
)
from ..core.vectors import ITSELF, combine, norm

NODES = 9  # samples of each surface in a window of a step
MINUS_ONE = -np.ones((1, 1))

# Rows of `Switches.numbers`, with a column for each switch.
BAND, EARLIER, CURVATURE, WAY = range(4)
# Its rounding error; its rate; whether it has yet to be crossed at this instant, how much
# later a small change in the inputs makes that, and whether it is being crossed now.
BLUR, SPEED, WAITING, DELAY, JOINING = range(4, 9)
SCANNED = 9  # its rate along the dense output, where it was last found to cross
# The rounding error of its formula; and 0 if it goes on beyond the bound that it has met, or else one of these.
NOISE, SEQUEL = 10, 11
STAYS, RETURNS = 1, 2
LEAST_NOISE = 1e-290  # below this, a surface or its factors have underflowed
# Columns of `Switches.kinds`.
# The last three are a contact's latch or a latch's contact, or else -1; a latch's manner; and its gate.
KIND, CONTINUOUS, REPORTED, MOVING, GROUP, PARTNER, MANNER, GATE = range(8)
# Columns of `Switches.jumps`. The last is 1 or 0, or -1 if the model does not say.
FIRST_RESET, END_OF_RESETS, STOPS, IS_BETA, AT_START = range(5)
# On the square of the cosine between two gradients: a millionth of a radian.
PARALLEL_MARGIN = 1e-12


class Switches(NamedTuple):
    kinds: Indices
    jumps: Indices
    rows: Indices  # the row that each reset sets
    pattern: Indices  # of the first derivatives
    first: Indices  # the entries that the sensitivities need
    second: Indices
    moments: Indices  # of the measures
    implicit: bool  # whether a surface other than a latch's depends on an unknown
    rounded: bool  # whether the problem has a `rounding`
    first_latch: int
    cost: int  # of evaluating the surfaces
    held: Floats  # for each switch: its value,
    slack: Floats  # how far outside its cell the last crossing left it,
    away: Floats  # whether it has been clear of the surface since,
    crossed: Floats  # and when that was
    true: Floats  # for each event: its condition
    notes: Floats  # see PASSED
    kept: Floats  # a line for each measure; see `measuring`
    pending: Floats
    values: Floats  # the results of `switching`: f, jac and hess
    numbers: Floats
    samples: Floats  # of each surface, and then of each measure's quantity
    series: Floats
    # For the crossing's time, then each reset: a value and its derivatives. In place of the
    # time's value is its doubt: see `measuring`.
    carried: Floats
    latest: (
        Floats  # the time of the crossing that is `carried`; NaN if a pause has lost it
    )
    stencil: Floats  # a quantity and its derivatives, at three times about a peak
    copies: Floats  # of NOW and the inputs, to try crossings in other orders


def switch_tables(layout: Layout) -> Tables:
    problem = layout.problem
    program = cast(Program, problem.switching)
    count, clock = len(problem.switches), len(problem.rows) - 1
    first = program.first[program.first[:, 0] < count]
    moving = np.isin(np.arange(count), first[first[:, 1] < clock, 0])
    latch_of = {problem.switches[k].contact: k for k in problem.latches}
    kinds = [
        (
            s.kind,
            s.continuous,
            s.reported,
            moving[k],
            k if s.linked_to is None else s.linked_to,
            latch_of.get(k, s.contact),
            s.manner,
            s.gate,
        )
        for k, s in enumerate(problem.switches)
    ]
    ends = np.cumsum([0, *(len(jump.rows) for jump in problem.jumps)])
    jumps = [
        (
            ends[k],
            ends[k + 1],
            jump.stop,
            jump.beta,
            -1 if jump.at_start is None else jump.at_start,
        )
        for k, jump in enumerate(problem.jumps)
    ]
    rows = [row for jump in problem.jumps for row in jump.rows]
    tables = (
        np.reshape(kinds, (-1, GATE + 1)),
        np.reshape(jumps, (-1, 5)),
        rows,
        program.first,
        layout.active(program.first),
        layout.both_ways(program.second),
        problem.moments,
    )
    first_latch = count - len(problem.latches)
    implicit = bool(
        np.isin(first[first[:, 0] < first_latch, 1], problem.unknowns).any()
    )
    size = program.longest
    return (
        tuple(np.array(table, dtype=np.int32, order="C") for table in tables),
        implicit,
        problem.rounding is not None,
        first_latch,
        50 + program.cost + 10 * count,
        size,
        layout.measure_width,
    )


@compiled(allocates=True)
def new_switches(tables: Tables, system: System) -> Switches:
    kinds, jumps, rows, pattern, first, second, moments = tables[0]
    implicit, rounded, first_latch, cost, size, width = tables[1:]
    count = len(kinds)
    memory = system.inputs[system.shape.all_inputs :]
    inputs = system.shape.inputs
    packed = 1 + inputs + inputs * (inputs + 1) // 2  # a value and its derivatives
    end = 4 * count + 2 * len(jumps)
    return Switches(
        kinds,
        jumps,
        rows,
        pattern,
        first,
        second,
        moments,
        implicit,
        rounded,
        first_latch,
        cost,
        memory[:count],
        memory[count : 2 * count],
        memory[2 * count : 3 * count],
        memory[3 * count : 4 * count],
        memory[4 * count : 4 * count + len(jumps)],
        memory[4 * count + len(jumps) : end],
        memory[end : end + len(moments) * width].reshape(len(moments), width),
        np.zeros(len(jumps)),
        np.zeros((3, size)),
        np.zeros((SEQUEL + 1, count)),
        np.zeros((NODES, count + len(moments))),
        np.zeros(NODES),
        np.zeros((2 + len(rows), packed)),
        np.full(1, math.nan),
        np.zeros((3, packed)),
        np.zeros((2, system.shape.starts[3] + len(system.inputs))),
    )


def evaluate_surfaces(
    system: System, switches: Switches, t: float, row: int, order: int
) -> None:
    state, values = system.matrices.states[row], switches.values
    program = cast(Program, system.matrices.problem.switching)
    program.fill(t, state, system.inputs.data, order, *values)


@compiled(replaces=evaluate_surfaces)
def evaluate_surfaces_in_place(
    system: System, switches: Switches, t: float, row: int, order: int
) -> None:
    values = switches.values
    system.progress.operations += switches.cost
    call_at(
        system.addresses[1],
        t,
        system.vectors[row],
        system.inputs,
        order,
        values[0],
        values[1],
        values[2],
        system.tables,
    )


def value_for(switches: Switches, switch: int, surface: float) -> float:
    """What a switch should hold at some value of its surface."""
    kind = switches.kinds[switch, KIND]
    if kind == LATCH:
        return float(switches.held[switch])
    if kind == WHOLE:
        return float(np.floor(surface))
    return 1.0 if surface > 0 else 0.0 if surface == 0 and kind != BETA else -1.0


def snapped(switches: Switches, switch: int) -> float:
    """A surface's value, or the bound that only rounding keeps it from."""
    surface = float(switches.values[0, switch])
    bound = float(np.rint(surface)) if switches.kinds[switch, KIND] == WHOLE else 0.0
    return bound if abs(surface - bound) <= switches.numbers[BLUR, switch] else surface


def hold(switches: Switches, switch: int, value: float) -> None:
    """Set a switch, and widen its cell to where rounding has left the surface."""
    switches.held[switch], switches.slack[switch] = value, 0.0
    (low, high), surface = cell(switches, switch), switches.values[0, switch]
    if surface < low or surface > high:
        switches.slack[switch] = surface - (low if surface < low else high)


def cell(switches: Switches, switch: int) -> tuple[float, float]:
    """The range of a surface in which its switch keeps its value."""
    held, slack = switches.held[switch], switches.slack[switch]
    low, high = held, held + 1
    if switch >= switches.first_latch:
        return (-1.0, 1.0) if held else (-math.inf, math.inf)
    if switches.kinds[switch, KIND] != WHOLE:
        low, high = -math.inf if held < 0 else 0.0, math.inf if held > 0 else 0.0
    return low + min(slack, 0.0), high + max(slack, 0.0)


def beyond(switches: Switches, switch: int, way: float) -> float:
    """The value that a switch takes on leaving its cell upward (1) or downward (-1)."""
    return switches.held[switch] + way if switches.kinds[switch, KIND] == WHOLE else way


def side_of(switches: Switches, switch: int, way: float) -> float:
    """What a switch that is on its surface would hold just above it (1), or below (-1)."""
    whole = switches.kinds[switch, KIND] == WHOLE
    return switches.held[switch] + min(way, 0.0) if whole else way


def is_resting(switches: Switches, switch: int) -> bool:
    return bool(switches.kinds[switch, KIND] == SIDE and switches.held[switch] == 0)


def doubt_in(system: System, t: float, row: int, variable: int) -> float:
    """How far the tolerances leave a state in doubt; or rounding, the time or an input."""
    rows = system.shape.rows
    if variable < rows - 1:
        size = abs(system.vectors[row, variable])
        return float(3 * (given_atol(system, variable) + system.settings[RTOL] * size))
    return float(
        ROUNDED_SUM * abs(t if variable < rows else system.inputs[variable - rows])
    )


def measure_bands(system: System, switches: Switches, t: float) -> None:
    """Evaluate the surfaces at NOW, and how far the tolerances leave each in doubt."""
    evaluate_surfaces(system, switches, t, NOW, 1)
    for switch in range(len(switches.kinds)):
        switches.numbers[BAND, switch] = 0.0
    for k in range(len(switches.pattern)):
        switch = switches.pattern[k, 0]
        if switch >= len(switches.kinds):
            break
        doubt = doubt_in(system, t, NOW, switches.pattern[k, 1])
        doubt *= abs(switches.values[1, k])
        row = switches.pattern[k, 1]
        # The scale of a state that has yet to leave 0 is only a guess, which must not put it on a surface.
        unborn = row < system.shape.states and not (
            system.scales[PEAK, row] or system.vectors[NOW, row]
        )
        if doubt < math.inf and not (
            unborn and 0 < abs(switches.values[0, switch]) < doubt
        ):
            switches.numbers[BAND, switch] += doubt
        if row < system.shape.states and is_lost(system, row, NOW, SLOPE):
            watch_threshold(system, switches, switch, row, abs(switches.values[1, k]))


def watch_threshold(
    system: System, switches: Switches, switch: int, row: int, slope: float
) -> None:
    """Mark a state that has lost its digits, if a surface lies among such sizes."""
    now, offset, terms = system.vectors[NOW], switches.values[0, switch], 0.0
    for k in range(len(switches.pattern)):
        variable = switches.pattern[k, 1]
        if switches.pattern[k, 0] == switch and variable < system.shape.rows - 1:
            term = switches.values[1, k] * now[variable]
            offset, terms = offset - term, terms + abs(term)
    blurred = slope * given_atol(system, row) / (LOST_BY * system.settings[RTOL])
    if terms < LOST_BY * abs(offset) and abs(offset) < blurred:
        system.scales[TROUGH, row] = FOUND_IN_TROUGH


def measure_blurs(system: System, switches: Switches, t: float, sloped: bool) -> None:
    """Evaluate the surfaces at NOW, their rounding errors and, if SLOPE is set, their rates."""
    numbers, rows, count = switches.numbers, system.shape.rows, len(switches.kinds)
    evaluate_surfaces(system, switches, t, NOW, 1)
    for switch in range(count):
        numbers[BLUR, switch] = numbers[SPEED, switch] = 0.0
    for k in range(len(switches.pattern)):
        switch, variable = switches.pattern[k, 0], switches.pattern[k, 1]
        if switch >= count:
            break
        slope = switches.values[1, k]
        if variable == rows - 1:
            size, rate = t, 1.0
        elif variable < rows:
            size = system.vectors[NOW, variable]
            rate = system.vectors[SLOPE, variable] if sloped else 0.0
        else:
            size, rate = system.inputs[variable - rows], 0.0
        numbers[BLUR, switch] += TERM_ROUNDING * abs(slope * size)
        numbers[SPEED, switch] += slope * rate if rate != 0 else 0.0
    near = 1.5 * instant(system, t)
    for switch in range(count):
        blur = numbers[BLUR, switch] + near * abs(numbers[SPEED, switch])
        numbers[BLUR, switch] = blur if blur < math.inf else 0.0


def rate_of(system: System, switches: Switches, switch: int, rates: int) -> float:
    """How fast a surface is changing, after it has been evaluated to first order."""
    total = 0.0
    for k in range(len(switches.pattern)):
        variable = switches.pattern[k, 1]
        if switches.pattern[k, 0] == switch and variable < system.shape.rows:
            rate = system.vectors[rates, variable]
            total += switches.values[1, k] * rate if rate != 0 else 0.0
    return total


def slopes_product(system: System, switches: Switches, one: int, other: int) -> float:
    """Of two surfaces' gradients, in the tolerances of the states."""
    pattern, slopes, total = switches.pattern, switches.values[1], 0.0
    for j in range(len(pattern)):
        row = pattern[j, 1]
        if pattern[j, 0] != one or row >= system.shape.states:
            continue
        for k in range(len(pattern)):
            if pattern[k, 0] == other and pattern[k, 1] == row:
                total += slopes[j] * slopes[k] * system.vectors[TOLERANCE, row] ** 2
    return total


def are_parallel(system: System, switches: Switches, one: int, other: int) -> bool:
    """Whether two surfaces, evaluated to first order, are moved alike by the states, or neither is."""
    both = slopes_product(system, switches, one, other)
    own = slopes_product(system, switches, one, one)
    others = slopes_product(system, switches, other, other)
    return own == others == 0 or both**2 > (1 - PARALLEL_MARGIN) * own * others


def difference_across(
    system: System,
    switches: Switches,
    t: float,
    row: int,
    switch: int,
    other: float,
    span: Interval,
) -> float:
    """How much another value of a switch would change the rates in `span`, in tolerances."""
    held = switches.held[switch]
    switches.held[switch] = other
    found = find_slopes(system, t, row, OTHER)
    switches.held[switch] = held
    found = find_slopes(system, t, row, SPARE) and found
    combine(system, OTHER, ITSELF, 1.0, MINUS_ONE, SPARE, span)
    size = norm(system, OTHER, 1, span)
    return size if found and size >= 0 else math.inf


def would_fire(
    system: System, switches: Switches, t: float, row: int, switch: int, other: float
) -> bool:
    """Whether another value of a switch would change an event's condition."""
    held, changed = switches.held[switch], False
    switches.held[switch] = other
    evaluate_surfaces(system, switches, t, row, 0)
    switches.held[switch] = held
    for event in range(len(switches.jumps)):
        changed = (
            changed
            or switches.values[0, len(switches.kinds) + event] != switches.true[event]
        )
    return changed


def is_movable(system: System, switches: Switches, switch: int) -> bool:
    """Whether a surface has a state in it, or an input that the sensitivities are taken by."""
    first, found = switches.first, switches.kinds[switch, MOVING] != 0
    for k in range(len(first) if system.shape.order else 0):
        found = found or (first[k, 1] == switch and first[k, 2] >= system.shape.rows)
    return bool(found)


def matters(
    system: System, switches: Switches, t: float, row: int, switch: int, duration: float
) -> bool:
    """Whether it shows in the results if a switch is in doubt for some time."""
    shape, other = system.shape, beyond(switches, switch, switches.numbers[WAY, switch])
    if switch >= switches.first_latch or not is_movable(system, switches, switch):
        return False
    if would_fire(system, switches, t, row, switch, other):
        return True
    span = shape.starts[1] if switches.kinds[switch, CONTINUOUS] else 0, shape.starts[3]
    return (
        span[0] < span[1]
        and abs(duration)
        * difference_across(system, switches, t, row, switch, other, span)
        > 100
    )


def fail_at(system: System, status: int, switch: int) -> int:
    system.progress.failing = switch
    return max(status, system.progress.cause) if status == NOT_FINITE else status


def log_event(system: System, switches: Switches, t: float, number: float) -> None:
    """Log a switch or an event, with the derivatives of its time."""
    log, line = system.log, system.progress.logged
    if line < len(log):
        log[line, 0], log[line, 1] = t, number
        for a in range(system.shape.inputs):
            log[line, 2 + a] = switches.carried[0, 1 + a]
    system.progress.logged += 1


def set_slope(system: System, t: float) -> bool:
    """Set SLOPE at NOW, with the rates of any unknowns."""
    found = find_slopes(system, t, NOW, SLOPE)
    if found:
        system.rates.complete_rates(system, SLOPE)
    return found


def is_any_stuck(switches: Switches) -> bool:
    found = False
    for latch in range(switches.first_latch, len(switches.kinds)):
        found = found or switches.held[latch] != 0
    return found


def manner_of(switches: Switches, latch: int) -> int:
    gate = switches.kinds[latch, GATE]
    closed = gate >= 0 and switches.held[gate] == 0
    return FILIPPOV if closed else int(switches.kinds[latch, MANNER])


def is_root(switches: Switches, switch: int) -> bool:
    latch = switches.kinds[switch, PARTNER]
    return bool(latch > switch and switches.kinds[latch, MANNER] == ROOT)
