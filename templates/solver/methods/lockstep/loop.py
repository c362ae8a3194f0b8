"""Takes a batch through the lanes. As soon as a member ends, the next takes its place."""

import math

import numpy as np

from ...backend.arrays import Floats
from ...backend.interpreter import Loop
from ...backend.kernels import compiled
from ...backend.lanes import LANES, item, load, store
from ...backend.native import by_reference, call_at, handle_signals, keep_alive
from ...core.engine import FIRST_FILL, NO_LOG, Engine
from ...core.explicit import EXPLICIT
from ...core.output import run_direction
from ...core.progress import DONE, PROGRESS, column_of, progress_in
from ...core.scales import copy_scales, judge_scales
from ...core.smooth import SMOOTH
from ...core.system import (
    CANCELLING,
    NEXT,
    NOW,
    TRIAL,
    Kernels,
    System,
    Tables,
    new_system,
)
from ...core.vectors import copy_numbers
from ...core.work import PATIENCE
from ..dop853 import DOP853, most_last_term
from .attempt import attempt_constants, attempt_in_lanes
from .control import (
    interpolate_in_lanes,
    judge_in_lanes,
    move_on_in_lanes,
    plan_in_lanes,
)
from .members import admit, is_clear, visit, watch_member
from .memory import (
    LANE_ATTEMPTS,
    LANE_BUSY,
    LANE_CALLS,
    LANE_DUE,
    LANE_END,
    LANE_ERROR,
    LANE_LAST_TERM,
    LANE_SHARE,
    LANE_STEP,
    LANE_STEPS,
    LANE_TIME,
    Lanes,
    field_of,
    lanes_at,
    lend,
    lend_inputs,
    new_lanes,
    set_field,
)

# Of states and sensitivities. A longer vector fills the lanes by itself.
LONGEST_IN_LANES = 100
# A member that may soon overflow is left to the single loop, which says why.
LARGEST_IN_LANES = 1e100


class Lockstep:
    """The loop for one job, if its problem suits the lanes."""

    def __init__(self) -> None:
        self.linked: dict[Engine, tuple[Loop, Tables] | None] = {}

    def __call__(
        self,
        engine: Engine,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        starts: Floats,
        runs: Floats,
        out: Floats,
    ) -> None:
        if len(runs) <= LANES:
            return
        call = settings, times, inputs, starts
        if engine not in self.linked:
            found = link_lanes(engine)
            self.linked[engine] = (
                found if found and agrees(engine, found, call, runs, out) else None
            )
        if linked := self.linked[engine]:
            linked[0]((linked[1], *call, runs, out, NO_LOG))


def agrees(
    engine: Engine,
    linked: tuple[Loop, Tables],
    call: tuple[Floats, ...],
    runs: Floats,
    out: Floats,
) -> bool:
    """Whether the lanes, as this machine has compiled them, give two runs just what the step loop does."""
    (own, results), (plain, expected) = (
        (runs[:2].copy(), np.zeros_like(out[:2])) for _ in range(2)
    )
    linked[0]((linked[1], *call, own, results, NO_LOG))
    loop, tables = engine.loops.get(DOP853) or engine.link("dop853", DOP853, SMOOTH)
    loop((tables, FIRST_FILL, *call, plain, expected, NO_LOG))
    done = column_of(own, "status") == DONE
    return bool(np.array_equal(results[done], expected[done]))


def link_lanes(engine: Engine) -> tuple[Loop, Tables] | None:
    problem, backend, order = engine.problem, engine.backend, engine.layout.order
    unusual = problem.switches or problem.unknowns or len(problem.corner_times)
    if unusual or order > 1 or len(engine.outputs) > LONGEST_IN_LANES:
        return None
    constants = attempt_constants(engine, len(engine.guard_kinds))
    if not (address := backend.address_in_lanes(attempt_in_lanes, constants)):
        return None
    common = engine.system_tables(DOP853.rows, DOP853.slots)
    tables = common, address, engine.layout.seeds()
    kernels = Kernels(DOP853.stepper, EXPLICIT, SMOOTH)
    return backend.link(integrate_in_lanes, kernels, "batches"), tables


@compiled(allocates=True)
def integrate_in_lanes(
    kernels: Kernels,
    tables: Tables,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    starts: Floats,
    runs: Floats,
    out: Floats,
    log: Floats,
) -> None:
    """As `integrate`, for runs that are all NEW. Each ends DONE, or is left as it was."""
    common, address, seeds = tables
    memory = new_system(kernels, common, 0, inputs.shape[1], settings, times, out, log)
    system = by_reference(memory)
    workspace = new_lanes(system, address)
    lanes, run = by_reference(workspace), 0
    patience = left = 1 + PATIENCE // (12 * LANES * system.shape.cost)  # in steps
    while not settings[CANCELLING]:
        busy = False
        for lane in range(LANES):
            while not field_of(lanes, LANE_BUSY, lane) and run < len(runs):
                first = starts[min(run, len(starts) - 1)]
                scales = runs[run, runs.shape[1] - system.scales.size :]
                admitted = admit(
                    system, lanes, lane, run, inputs[run], seeds, first, scales
                )
                set_field(lanes, LANE_BUSY, lane, 1.0 * admitted)
                run += 1
            busy = busy or field_of(lanes, LANE_BUSY, lane) != 0
        if not busy:
            break
        left -= step_until_one_leaves(system, lanes, runs, left)
        if left == 0:
            left = patience
            handle_signals()
    keep_alive((memory, workspace))


def step_until_one_leaves(system: System, lanes: Lanes, runs: Floats, most: int) -> int:
    """Gives how many steps it took, which is at `most` so many."""
    for step in range(most):
        plan_in_lanes(system, lanes.memory)
        find_stages(system, lanes, 0)
        called, left = judge_in_lanes(system, lanes.memory), False
        for lane in range(LANES if len(system.guards) else 0):
            if has_moved(lanes, lane) and not is_clear(system, lanes, lane):
                set_field(lanes, LANE_BUSY, lane, 0.0)
                left = True
        left = (called and answer_calls(system, lanes, runs)) or left
        move_on_in_lanes(lanes)
        if left:
            return step + 1
    return most


@compiled(inline=True)
def find_stages(system: System, lanes: Lanes, dense: int) -> None:
    memory = lanes.memory
    call_at(
        lanes.address,
        0.0,
        memory,
        lanes.inputs,
        dense,
        memory,
        memory,
        memory,
        system.tables,
    )


@compiled(inline=True)
def has_moved(lanes: Lanes, lane: int) -> bool:
    return (
        field_of(lanes, LANE_BUSY, lane) != 0 and field_of(lanes, LANE_ERROR, lane) <= 1
    )


@compiled(inline=True)
def lead(system: System, lanes: Lanes, lane: int) -> float:
    """How far a member's accepted step goes beyond its next output, or -1. After the last, it is NaN."""
    beyond = field_of(lanes, LANE_END, lane) - field_of(lanes, LANE_DUE, lane)
    way = run_direction(system, system.times[-1])
    return way * beyond if has_moved(lanes, lane) else -1.0


def answer_calls(system: System, lanes: Lanes, runs: Floats) -> bool:
    """Gives whether any member has left."""
    left = dense = False
    for lane in range(LANES):
        if field_of(lanes, LANE_CALLS, lane) and lead(system, lanes, lane) > 0:
            progress_in(lanes.members[lane]).evaluations += 3
            dense = True
    if dense:
        record_in_lanes(system, lanes)
    for lane in range(LANES):
        if not field_of(lanes, LANE_CALLS, lane):
            continue
        while lead(system, lanes, lane) >= 0:
            record_member(system, lanes, lane, NEXT)
        stays = (
            field_of(lanes, LANE_BUSY, lane) != 0
            and field_of(lanes, LANE_ERROR, lane) < math.inf
        )
        if stays and progress_in(lanes.members[lane]).written == len(system.times):
            finish_member(system, lanes, lane, runs)
        elif stays and visit(system, lanes, lane):
            continue
        set_field(lanes, LANE_BUSY, lane, 0.0)
        left = True
    return left


def record_in_lanes(system: System, lanes: Lanes) -> None:
    """Record the outputs within the steps, one of each lane's at a time."""
    find_stages(system, lanes, 1)
    most = most_last_term(system) ** 2
    for lane in range(LANES):
        if (
            lead(system, lanes, lane) > 0
            and not field_of(lanes, LANE_LAST_TERM, lane) < most
        ):
            set_field(lanes, LANE_BUSY, lane, 0.0)
    due = True
    while due:
        memory = lanes.memory
        gone = load(memory, LANE_DUE * LANES) - load(memory, LANE_TIME * LANES)
        store(memory, LANE_SHARE * LANES, gone / load(memory, LANE_STEP * LANES))
        interpolate_in_lanes(lanes)
        due = False
        for lane in range(LANES):
            if lead(system, lanes, lane) > 0:
                record_member(system, lanes, lane, TRIAL)
                due = due or lead(system, lanes, lane) > 0


def record_member(system: System, lanes: Lanes, lane: int, vector: int) -> None:
    member, at = progress_in(lanes.members[lane]), lanes_at(lanes, vector) + lane
    written, total = member.written, 0.0
    line = system.out[member.run, written]
    line[0] = item(system.times, written)
    for k in range(lanes.length):
        value = line[np.uint64(k + 1)] = item(lanes.memory, at + k * LANES)
        total += abs(value)
    member.written = written = written + 1
    set_field(
        lanes,
        LANE_DUE,
        lane,
        system.times[written] if written < len(system.times) else math.nan,
    )
    set_field(lanes, LANE_BUSY, lane, 1.0 * (total < LARGEST_IN_LANES))


def finish_member(system: System, lanes: Lanes, lane: int, runs: Floats) -> None:
    member = progress_in(lanes.members[lane])
    attempts = int(field_of(lanes, LANE_ATTEMPTS, lane))
    lend_inputs(system, lanes, lane)
    lend(system, lanes, lane, NEXT, NOW)
    copy_scales(system, lanes.scales[lane], True)
    watch_member(system, lanes, lane, system.times[-1], NOW)
    judge_scales(system)
    member.misjudged = system.progress.misjudged
    member.status, member.time = DONE, system.times[-1]
    member.steps = int(field_of(lanes, LANE_STEPS, lane))
    member.rejected = attempts - member.steps
    member.evaluations += 12 * attempts
    saved = runs[member.run]
    copy_scales(system, saved[len(saved) - system.scales.size :], False)
    copy_numbers(saved, lanes.members[lane], PROGRESS)
    copy_numbers(saved[PROGRESS:], system.vectors[NOW], system.shape.starts[3])
