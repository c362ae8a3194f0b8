"""A solution and how far it can be trusted, from runs at two tolerances."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...model import Model
from .arithmetic import Vector, largest_ratio
from .equations import Equations
from .following import SWITCH, Happening, Run

WORK = 45_000_000  # operands for a trajectory: a few seconds at most
ROUGH, FINE = 1e-9, 1e-12
TRUSTED = 1e-4  # the largest doubt of a row that is kept
SENSITIVE = "rounding error grows too much"
# Uneven, so that they miss the round times at which events happen.
SHARES = (0.0013, 0.0057, *((k + 0.3931) / 24 for k in range(24)), 0.99973)

Doubted = dict[str, tuple[float, float]]  # a value and its doubt, for each name


class Row(NamedTuple):
    t: float
    states: Vector
    sizes: Vector  # the largest that each has been so far
    doubts: Vector  # how far the rougher run is from each

    @property
    def doubt(self) -> float:
        return largest_ratio(self.doubts, self.sizes)


@dataclass(frozen=True)
class TrustedTrajectory:
    """The rows that two runs agree on, and what happened up to the last of them."""

    inputs: Mapping[str, float]
    rows: list[Row] = field(default_factory=list)
    # And doubts.
    happenings: list[tuple[Happening, float]] = field(default_factory=list)
    obstacle: str = ""  # why it ends early, if it does
    stop: float | None = None  # when an event ends it
    # Each measure up to the last row, and how far the rougher run is from it.
    measures: Doubted = field(default_factory=dict)
    # Likewise the free states at the stop.
    last_states: Doubted = field(default_factory=dict)
    # The measures at the stop; or with none, those that are taken only after the last row.
    last_measures: Doubted = field(default_factory=dict)


def spread_times(model: Model, end: float, shares: Sequence[float]) -> list[float]:
    start = model.span[0]
    times = [start + (end - start) * share for share in shares]
    if model.discrete:
        times = [float(math.ceil(t)) for t in times]
    return list(dict.fromkeys(times))


def first_floors(equations: Equations, inputs: Mapping[str, float]) -> Vector:
    """A state that starts at 0 is taken to be like the others, until more is known."""
    starts = [abs(x) if math.isfinite(x) else 0.0 for x in equations.begin(inputs)]
    return [1e-3 * (x or max(starts) or 1.0) for x in starts]


def whole_trajectory(
    equations: Equations,
    inputs: Mapping[str, float],
    shares: Sequence[float] = SHARES,
    work: float = WORK,
) -> TrustedTrajectory:
    """The trajectory over the span, or over as much of it as there is."""
    model, floors = equations.model, first_floors(equations, inputs)
    times = spread_times(model, model.span[1], shares)
    rough = Run(equations, inputs, times, ROUGH, floors, work / 3)
    obstacle, ended = rough.obstacle, rough.stopped or rough.obstacle
    far = "too long" in obstacle and len(rough.rows) > 2
    if ended and not far and rough.t != model.span[0]:
        end = rough.t - model.discrete
        # An obstacle may be a singularity, near which no two runs agree.
        reach = 1.0 if rough.stopped else 0.99
        times = spread_times(model, end, [reach * share for share in shares])
        times += [model.span[1]] * rough.stopped
        rough = Run(equations, inputs, times, ROUGH, floors, work / 3)
        rough.obstacle = rough.obstacle or obstacle
    return _confirmed(rough, times, work)


def _confirmed(rough: Run, times: Sequence[float], work: float) -> TrustedTrajectory:
    equations, model, start = rough.equations, rough.model, rough.model.span[0]
    times = times if rough.stopped else times[: len(rough.rows)]
    if not times:
        return TrustedTrajectory(rough.inputs, obstacle=rough.obstacle)
    peaks = dict(zip(model.states, rough.peak, strict=True))
    # A state that stays far below its floor may be only the rounding error of others.
    floors = [
        min(floor, 1e-3 * peaks[name]) if peaks[name] > 1e-9 * floor else floor
        for name, floor in zip(equations.free, rough.floors, strict=True)
    ]
    fine = Run(equations, rough.inputs, times, FINE, floors, 2 * work / 3)
    lows = dict(zip(equations.free, floors, strict=True))
    length = abs(times[-1] - start) or 1.0
    happenings, horizon = _agreed(rough, fine, length)
    # Times far from 0 are coarse, and so is the place of each crossing.
    blur = 100 * math.ulp(start) / length * (not model.discrete)
    obstacle, rows = fine.obstacle or rough.obstacle, []
    for t, ours, theirs, peak in zip(
        times, fine.rows, rough.rows, fine.peaks, strict=False
    ):
        sizes = [
            max(x, lows.get(name, 1e-3 * (max(peak) or 1.0)))
            for name, x in zip(model.states, peak, strict=True)
        ]
        trios = zip(ours, theirs, sizes, strict=True)
        row = Row(t, ours, sizes, [abs(a - b) + blur * size for a, b, size in trios])
        if model.discrete or all(
            abs(t - at.t) > 1e-7 * length + 3 * doubt for at, doubt in happenings
        ):
            if row.doubt > TRUSTED or abs(t - start) >= horizon:
                obstacle = SENSITIVE
                break
            rows.append(row)
    if rough.stopped != fine.stopped:
        obstacle = obstacle or SENSITIVE
    stop = fine.t if fine.stopped and horizon == math.inf and not obstacle else None
    known = abs(rows[-1].t - start) if rows else -1.0
    kept = [
        pair
        for pair in happenings
        if stop is not None or abs(pair[0].t - start) <= known
    ]
    ends = [
        run.measures[list(times).index(rows[-1].t)] if rows else {}
        for run in (fine, rough)
    ]
    trajectory = TrustedTrajectory(
        rough.inputs, rows, kept, obstacle, stop, _doubted(*ends)
    )
    if stop is not None and fine.at_stop and rough.at_stop:
        states, measures = map(_doubted, fine.at_stop, rough.at_stop)
        return replace(trajectory, last_states=states, last_measures=measures)
    untaken = [name for name, (x, _) in trajectory.measures.items() if math.isnan(x)]
    if untaken and not obstacle and (ending := fine.finish(work / 3)):
        late = {name: ending.measures.get(name, math.nan) for name in untaken}
        taken = {name: (x, 0.0) for name, x in late.items() if not math.isnan(x)}
        return replace(trajectory, last_measures=taken)
    return trajectory


def _doubted(fine: Mapping[str, float], rough: Mapping[str, float]) -> Doubted:
    return {k: (x, abs(x - rough[k])) for k, x in fine.items() if k in rough}


def _agreed(
    rough: Run, fine: Run, length: float
) -> tuple[list[tuple[Happening, float]], float]:
    """What both runs met; and how long after the start their events first differ."""
    start, found, horizon = fine.model.span[0], [], math.inf
    for is_switch in (False, True):
        ours, theirs = (
            [at for at in run.happenings if (at.event == SWITCH) == is_switch]
            for run in (fine, rough)
        )
        count = 0
        for a, b in zip(ours, theirs, strict=False):
            doubt = abs(a.t - b.t)
            if a.event != b.event or doubt > (1e-7 if is_switch else 1e-5) * length:
                break
            found.append((a, doubt + 4 * math.ulp(a.t)))
            count += 1
        unmatched = [] if is_switch else ours[count:] + theirs[count:]
        horizon = min([horizon, *(abs(at.t - start) for at in unmatched)])
    return sorted(found, key=lambda pair: abs(pair[0].t - start)), horizon


def changed_inputs(equations: Equations) -> dict[str, float]:
    """A few inputs moved a little, and every beta error."""
    model, found = equations.model, {}
    starts = zip(equations.free, equations.begin(model.constants), strict=True)
    given = [*model.parameters.items(), *((f"{x}(0)", value) for x, value in starts)]
    given = [(name, value) for name, value in given if value and math.isfinite(value)]
    for k, (name, value) in enumerate(given[:: len(given) // 6 + 1]):
        # A time far from 0, or a count, may mean something else if it is changed so.
        if not (model.discrete and value % 1 == 0) and abs(
            value - model.span[0]
        ) > 0.1 * abs(value):
            found[name] = float(f"{value * (1.0031 + 0.0017 * k):.6g}")
    errors = [
        *list(model.errors_of("alpha").items())[:3],
        *model.errors_of("beta").items(),
    ]
    return found | {name: error.size or error.sigma or 1e-3 for name, error in errors}


def rates_at(
    equations: Equations, trajectory: TrustedTrajectory
) -> tuple[float, Vector, Vector] | None:
    """A time, some states near the trajectory, and the rates of the free ones there."""
    model = equations.model
    direct = any(drive.direct for drive in equations.contacts.drives.values())
    if (
        not trajectory.rows
        or direct
        or (equations.own_switches and any(b.unknowns for b in equations.blocks))
    ):
        return None  # a switch on an unknown may have two consistent values
    row = trajectory.rows[len(trajectory.rows) // 2]
    uneven = 3.1e-5 * equations.contacts.slid  # so as to leave any surface
    states = [
        float(f"{x + (1.37e-4 + uneven * k) * size:.8g}")
        for k, (x, size) in enumerate(zip(row.states, row.sizes, strict=True))
    ]
    equations.begin(trajectory.inputs)
    for name, x in zip(model.states, states, strict=True):
        equations.values[equations.places[name]] = x
    t, y = float(f"{row.t:.14g}"), equations.values[1 : 1 + len(equations.free)]
    formulas, guesses = equations.formulas, equations.values.copy()
    for _ in range(len(formulas.held) + 1):
        surfaces = enumerate(equations.surfaces(t, y))
        formulas.held[:] = [formulas.value_of(k, x) for k, x in surfaces]
    rates = equations.rates(t, y)
    if model.reduction and all(map(math.isfinite, rates)):
        rates = equations.rates(t, equations.projected(t, y))
        states = equations.states()
    if not all(map(math.isfinite, rates)) or equations.has_rival_root(guesses):
        return None
    return t, states, rates
