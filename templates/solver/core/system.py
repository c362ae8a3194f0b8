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

# The rows of `System.vectors`. A method keeps its own from SLOPE + 1 on.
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

# The progress of a run.
STATUS, TIME, STEP, WRITTEN, LOGGED, CAUSE, CULPRIT = range(7)
STEPS, REJECTED, EVALUATIONS, FACTORISATIONS, EXTRA = range(7, 12)
# Its number; the operations of its linear algebra; its effort when Ctrl-C was last looked for.
RUN, OPERATIONS, POLLED = range(12, 15)
# How many steps were refused for crossing a pole; whether the caller has just changed NOW;
# whether its tape has met something that only forward sensitivities can judge.
POLES_MET, JUMPED, SPOILT = range(15, 18)
# The signs so far that the other adaptive method would do better, and how often it has changed.
SIGNS, METHOD_CHANGES = 18, 19
# Whether a state's scale was wrong (see `scales`); the most of the solution that rounding has hidden.
MISJUDGED, ROUNDED_AWAY = 20, 21
# 0 until its start has been put on the constraints; then 1, plus how far that moved it.
DISPLACED = 22
# Whether it starts on a surface, for which the equations may have a branch of their own.
GUARDED = 23
# The rounds of all its loops (see `work`), and how many surfaces it has crossed.
CHORES, CROSSINGS = 24, 25
# 1 plus the number of a requirement that its inputs miss, if that is only to be warned of.
UNMET = 26
# Whether a derivative of the equations has been singular for more than an instant; see `limits`.
NEEDS_LIMITS = 27
# 1 plus the number of a switch whose surface has coincided with one that the solution slid on.
TWINNED, PROGRESS = range(28, 30)

# Its status: waiting for the step loop, waiting for the caller, finished, or failed.
NEW, GIVEN, RESUMED, PAUSED, CHANGING, DONE, STOPPED = range(7)
STALLED, NOT_FINITE, UNSOLVABLE, AMBIGUOUS, TOO_LONG, FULL = range(7, 13)
GRAZING, SLIDING, PILE_UP, ONE_SIDED, UNCONVERGED, UNMATCHED, CANCELLED = range(13, 20)
TIED, AT_POLE, AT_KINK = range(20, 23)
FAILED_EVENT, CHATTER, REFUSED = range(23, 26)

SCALE_ROWS = 9  # see `scales`
SAMPLES = 9  # of the features, in a step that comes near one


Work = TypeVar("Work")  # a method's own memory
Memory = TypeVar("Memory")  # that of a problem's unknowns, or of its switches
Tables = Any  # arrays and numbers in plain tuples, which Numba takes most quickly
Interval = tuple[int, int]  # of positions in a vector


class System(NamedTuple):
    """Everything that the kernels work on."""

    stepper: "Stepper[Any]"
    rates: "Rates"
    surfaces: "Surfaces[Any]"
    shape: Shape
    vectors: Floats  # one in each row
    inputs: Floats  # then what the switches and the method keep between calls
    scales: Floats  # of the rows; see `scales`
    settings: Floats
    progress: Floats
    jac: Floats  # a row for each slot, with a zero at its end
    hess: Floats
    scratch: Floats
    matrices: Matrices  # on NumPy only
    sweeps: tuple[Indices, Indices]  # on Numba only: see `Layout.sweeps`
    # On Numba only: of the equations, of a second function, of the features, and of `Problem.rounding`.
    addresses: tuple[int, int, int, int]
    constraints: Any  # the memory of `rates`
    wrt: Indices
    wrt_sizes: Floats  # as declared
    kicks: Floats  # see `Problem.kicks`
    features: Indices  # the kind of each that is watched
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
    """The kernels of a method. Those after `advance` are for it to call."""

    # (system, the method's tables, fill): see `new_factors` for that.
    workspace: Callable[[System, Tables, int], Work]
    # (system, work, switches) -> the run's new status.
    advance: Callable[[System, Work, Any], int]
    # Forget earlier steps.
    restart: Callable[[System, Work], None]
    # (system, work, t, h) -> the error, which is 1 at the tolerance. It sets NEXT.
    attempt: Callable[[System, Work, float, float], float]
    # (work, h, error) -> the next step over this one.
    step_factor: Callable[[Work, float, float], float]
    # (system, work, t, h) -> whether `interpolate` can be used.
    prepare_dense_output: Callable[[System, Work, float, float], bool]
    # (system, work, h, the fraction of it, the vector to set, its positions to set)
    interpolate: Callable[[System, Work, float, float, int, Interval], None]
    # (system, work, h) -> whether to change method. It moves NEXT to NOW.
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
    resume: Callable[[System, Memory, float, float], int]  # once it has JUMPED
    next_crossing: Callable[[System, Memory, object, float, float], tuple[float, int]]
    blocked_by: Callable[[System, Memory, float, float], tuple[float, int]]
    cross: Callable[[System, Memory, float, float, float, int], int]
    check_resting: Callable[[System, Memory, float], int]
    # For a difference equation.
    at_step: Callable[[System, Memory, float, bool, bool], int]
    contacts: Contacts = Contacts()


@dataclass(frozen=True)
class Kernels:
    """What a step loop is compiled for. Models that have the same ones share it."""

    stepper: Stepper[Any]
    rates: Rates
    surfaces: Surfaces[Any]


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
    features, poles, count, lookups, corners = tables[8:]
    shape = Shape(*sizes)
    size = shape.vectors * shape.stride
    length = shape.starts[3] + 2 if count else 0
    own = size + t_terms_at(shape, shape.slots) + LANES
    watched = own + (3 + SAMPLES) * count
    scales = watched + 2 * length
    memory = aligned(scales + SCALE_ROWS * shape.rows)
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
        memory[scales : scales + SCALE_ROWS * shape.rows].reshape(SCALE_ROWS, -1),
        settings,
        np.zeros(PROGRESS),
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
        features,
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
