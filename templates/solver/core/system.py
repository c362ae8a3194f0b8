"""The working memory of a solve, and the kernels that differ from one solve to another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from ..backend.lanes import LANES, aligned
from .layout import Layout, Shape
from .matrices import Matrices, new_matrices
from .problem import Problem
from .progress import PROGRESS, Progress, progress_in

# The rows of `System.vectors`. A method keeps its own from SLOPE + 1 on. Each block is padded to
# whole lanes. Norms read the padding and rates do not set it, so it stays 0 from OTHER on.
ZERO = 0
TOLERANCE = 1  # the absolute part
WEIGHT = 2  # 1 / tolerance
OTHER, SPARE = 3, 4  # for passing use
TRIAL = 5  # a stage, or an output
NEXT = 6  # the end of the step
NOW = 7  # its start
SLOPE = 8  # the rates at NOW

# The settings of a call. A method's own options, then the absolute tolerances, come last.
# In their place may stand one negative number; see `has_own_scales`.
START, RTOL, MAX_STEP, MAX_STEPS, EVERY_STEP, DETECT_STIFFNESS, FIXED_STEP = range(7)
# A GIVEN run goes on from an earlier one, unless it starts at the OUTSET.
SPAN_LENGTH, CANCELLING, OUTSET, OPTIONS = range(7, 11)
ATOL = OPTIONS + 4

SCALE_ROWS = 9  # see `scales`
SAMPLES = 9  # of the guards, in a step that comes near one


Work = TypeVar("Work")  # a method's own memory
Memory = TypeVar("Memory")  # that of a problem's unknowns, or of its switches
Tables = Any  # arrays and numbers in plain tuples, which Numba takes most quickly
Interval = tuple[int, int]  # of positions in a vector


class System(NamedTuple):
    """Everything that the kernels work on."""

    stepper: "AnyStepper"
    rates: "Rates"
    surfaces: "AnySurfaces"
    shape: Shape
    vectors: Floats  # one in each row
    inputs: Floats  # then what the switches and the method keep between calls
    scales: Floats  # of the rows; see `scales`
    settings: Floats
    progress: Progress
    head: Floats  # the same memory, for copying
    jac: Floats  # a row for each slot, with a zero at its end
    hess: Floats
    scratch: Floats
    matrices: Matrices  # on NumPy only
    sweeps: tuple[Indices, Indices]  # on Numba only: see `Layout.sweeps`
    # On Numba only: of the equations, of a second function, of the guards, and of `Problem.rounding`.
    addresses: tuple[int, int, int, int]
    constraints: Any  # the memory of `rates`
    wrt: Indices
    wrt_sizes: Floats  # as declared
    kicks: Floats  # see `Problem.kicks`
    guards: Indices  # the kind of each that is watched
    poles: int  # how many of them are poles
    watched: Floats  # their values
    bracket: Floats  # two points about one of them
    tables: Floats  # see `packed_tables`
    corners: Floats  # the times, in order, that an adaptive step must end on
    times: Floats  # to report
    outputs: Indices  # the positions to report
    out: Floats  # for each run, a line for each time
    log: Floats  # a line for each event; see also `tape`


@dataclass(frozen=True)
class Stepper(Generic[Work]):
    """The contract of a method: the kernels that a step loop calls, in the order that it does.

    A vector holds the states and all their sensitivities. The loop has NOW at the time t, the
    rates there in SLOPE, and TOLERANCE. A method may write NEXT, WEIGHT, OTHER, SPARE, TRIAL
    and its own vectors, and must leave NOW and SLOPE alone until `accept`. It gets rates from
    `system.rates.slopes`, and never raises: where it can, it sets `progress.cause`.

    Attributes:
        workspace: (system, the method's tables, fill) -> `work`, the method's own memory for one
            call of the loop. For `fill`, see `new_factors`.
        advance: (system, work, switches) -> the run's new status. This is the step loop:
            `adaptive.advance` or `grid.advance_on_grid`. It alone calls the rest.
        restart: (system, work). Forget earlier steps: the run has begun, paused or jumped.
        attempt: (system, work, t, h) -> the error, which is 1 at the tolerance, or NaN if the
            step failed. It sets NEXT. On a grid the error is 0, h may be any length, and several
            attempts may be made from one point: the last is the one that counts.
        step_factor: (work, h, error) -> the next step over this one. Not used on a grid.
        prepare_dense_output: (system, work, t, h) -> whether `interpolate` can be used for the
            step just attempted; if not, that is refused. On a grid it is asked before the attempt,
            and if not, each output gets a shorter step.
        interpolate: (system, work, h, the fraction of it, the vector to set, its positions to set).
        accept: (system, work, h) -> whether the other adaptive method would do better. It moves
            NEXT to NOW, and the rates there to SLOPE.
    """

    workspace: Callable[[System, Tables, int], Work]
    advance: Callable[[System, Work, Any], int]
    restart: Callable[[System, Work], None]
    attempt: Callable[[System, Work, float, float], float]
    step_factor: Callable[[Work, float, float], float]
    prepare_dense_output: Callable[[System, Work, float, float], bool]
    interpolate: Callable[[System, Work, float, float, int, Interval], None]
    accept: Callable[[System, Work, float], bool]


@dataclass(frozen=True)
class Rates:
    """The kernels that find the rates. `implicit` documents each, and `explicit` has the short forms."""

    tables: Callable[[Problem], Tables]
    workspace: Callable[[Tables, int], object]
    slopes: Callable[[System, float, int, int], bool]
    make_consistent: Callable[[System, float, int], bool]
    consistent_start: Callable[[System, float], bool]
    consistent_near: Callable[[System, float, bool], bool]
    differential_part: Callable[[System, int, int, int], int]
    complete_rates: Callable[[System, int], None]
    project: Callable[[System, int], None]
    project_jump: Callable[[System, float], bool]


@dataclass(frozen=True)
class Contacts:
    """The kernels that decide what sticks; see `piecewise.sliding`. These forms are for a problem where nothing can."""

    settle_contacts: Callable[..., int] = (
        lambda system, switches, t, ahead, crossed, direct: 0
    )
    finish_contacts: Callable[..., int] = lambda system, switches, t: 0
    note_drifts: Callable[..., None] = lambda system, switches, t: None
    slip: Callable[..., None] = lambda system, switches, t, latch, side: None
    only_touches: Callable[..., bool] = (
        lambda system, switches, t, row, contact, way, doubt: False
    )
    reached_root: Callable[..., int] = lambda system, switches, t, h: -1
    would_hold: Callable[..., bool] = lambda system, switches, t, latch: False
    shift_at_root: Callable[..., None] = lambda system, switches, t, latch, target: None


@dataclass(frozen=True)
class Surfaces(Generic[Memory]):
    """The kernels that follow switches and events. `piecewise` documents each, and `smooth` has the short forms."""

    tables: Callable[[Layout], Tables]
    workspace: Callable[[Tables, System], Memory]
    start: Callable[[System, Memory, float, float], int]
    resume: Callable[[System, Memory, float, float], int]  # once it has `jumped`
    next_crossing: Callable[[System, Memory, object, float, float], tuple[float, int]]
    blocked_by: Callable[[System, Memory, float, float], tuple[float, int]]
    cross: Callable[[System, Memory, float, float, float, int], int]
    check_resting: Callable[[System, Memory, float], int]
    # For a difference equation.
    at_step: Callable[[System, Memory, float, bool, bool], int]
    contacts: Contacts = Contacts()


# With whatever memory is their own.
AnyStepper = Stepper[Any]
AnySurfaces = Surfaces[Any]


@dataclass(frozen=True)
class Kernels:
    """What a step loop is compiled for. Models that have the same ones share it."""

    stepper: AnyStepper
    rates: Rates
    surfaces: AnySurfaces


@compiled(inline=True)
def t_terms_at(shape: Shape, slot: int) -> int:
    """Where a slot's T-terms are in the scratch array, after the part for passing use."""
    passing = (
        shape.groups * shape.widths[1] + max(shape.widths[1], shape.widths[2]) + LANES
    )
    return passing + slot * (shape.starts[3] - shape.starts[2] + LANES)


@compiled(allocates=True)
def new_system(
    kernels: Kernels,
    tables: Tables,
    fill: int,
    kept: int,
    settings: Floats,
    times: Floats,
    out: Floats,
    log: Floats,
) -> System:
    """Allocate a system that keeps `kept` inputs, with its vectors on the boundaries of cache lines."""
    sizes, sweeps, addresses, constraints, wrt, wrt_sizes, kicks, outputs = tables[:8]
    guards, poles, count, lookups, corners = tables[8:]
    shape = Shape(*sizes)
    size = shape.vectors * shape.stride
    length = shape.starts[3] + 2 if count else 0
    own = size + t_terms_at(shape, shape.slots) + LANES
    watched = own + (3 + SAMPLES) * count
    scales = watched + 2 * length
    end = scales + SCALE_ROWS * shape.rows
    memory = aligned(end + PROGRESS)
    head = memory[end : end + PROGRESS]
    vectors = memory[:size].reshape(shape.vectors, shape.stride)
    if shape.stride > shape.window:
        for row in range(shape.vectors):
            vectors[row, shape.window] = 1.0
    jac = np.zeros((shape.slots, shape.entries[0] + 1))
    hess = np.zeros((shape.slots, shape.entries[1] + 1))
    return System(
        kernels.stepper,
        kernels.rates,
        kernels.surfaces,
        shape,
        vectors,
        np.zeros(kept),
        memory[scales:end].reshape(SCALE_ROWS, -1),
        settings,
        progress_in(head),
        head,
        jac,
        hess,
        memory[size:own],
        new_matrices(sweeps, vectors, jac, hess),
        sweeps,
        addresses,
        kernels.rates.workspace(constraints, fill),
        wrt,
        wrt_sizes,
        kicks,
        guards,
        poles,
        memory[own:watched].reshape(3 + SAMPLES, count),
        memory[watched:scales].reshape(2, length),
        lookups,
        corners,
        times,
        outputs,
        out,
        log,
    )
