"""Judges whether the last stretch of a run is a rest that lasts."""

from functools import cached_property

import numpy as np

from ...backend.arrays import Booleans, Floats, Integers
from ...core.results import PREFIXES, Solution
from ..model import Model
from .outlook import FARTHEST, Outlook, is_timeless
from .snapshot import Snapshot

# The shares of a run at which it is judged. Uneven, so that a periodic solution is not seen at one phase.
LATE_SHARES = np.array([0.3931, 0.6491, 0.8867, 1.0])
REST_TOLERANCES = 100  # tolerances, by which a quantity at rest may still change
# With no atol, it is this share of rtol times the quantity's peak.
PEAK_SHARE = 0.01


class LateStretch:
    """The late part of a solution, in the `rows` that must rest. `peaks` has each block's largest sizes."""

    def __init__(
        self,
        model: Model,
        found: Solution,
        inputs: Floats,
        rows: Integers,
        start: float,
        rtol: float,
        atol: Floats | None,
        peaks: list[Floats],
    ) -> None:
        self.model, self.found, self.inputs, self.rows = model, found, inputs, rows
        self.rtol, self.atol, self.peaks = rtol, atol, peaks
        elapsed = np.abs(found.t - start)
        self.length = float(elapsed[-1])
        self.first = int(np.argmax(elapsed >= 0.99 * LATE_SHARES[0] * self.length))
        self.window = self.length - float(elapsed[self.first])
        numbers = [model.problem.input_numbers[name] for name in found.wrt]
        sizes = np.nan_to_num(np.abs(inputs[numbers]))
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.outlook: Outlook | None = None

    @cached_property
    def now(self) -> Snapshot:
        found = self.found
        return Snapshot(
            self.model, found.t[-1], found.x[-1], found.switches, self.inputs
        )

    @cached_property
    def firing(self) -> set[str]:
        """The model's events that go on setting states."""
        found, jumps = self.found, self.model.problem.jumps
        late = [e.name for e in found.events if abs(found.t[-1] - e.t) <= self.window]
        return {jump.name for jump in jumps if jump.rows and late.count(jump.name) > 1}

    @cached_property
    def allowed(self) -> list[Floats]:
        """How far each entry of each block may change."""
        scale = self.rtol * np.abs(self.found.x[self.first :]).max(axis=0)
        if self.atol is None:
            scale += PEAK_SHARE * self.rtol * self.peaks[0]
            scale += self.now.state_errors(self.length) / REST_TOLERANCES
        else:
            scale += self.atol
        found = []
        for block, peak in zip(self.found.blocks, self.peaks, strict=False):
            own = np.abs(block[-1]) + PEAK_SHARE * peak * (self.atol is None)
            found.append(REST_TOLERANCES * (self.rtol * own + scale))
            scale = scale[..., None] / self.sizes
        return found

    def moving(self, level: int) -> Booleans:
        block = self.found.blocks[level][self.first :, self.rows]
        return np.asarray(
            np.abs(block - block[-1]).max(axis=0) > self.allowed[level][self.rows]
        )

    def has_settled(self) -> bool:
        return not any(self.moving(level).any() for level in range(len(self.allowed)))

    def is_dying_out(self) -> bool:
        """Where events close a loop, the Jacobian does not have its modes. What motion is left must shrink."""
        t, x = self.found.t[self.first :], self.found.x[self.first :, self.rows]
        middle = np.argmax(np.abs(t - t[0]) >= self.window / 2)
        early, late = np.ptp(x[: middle + 1], axis=0), np.ptp(x[middle:], axis=0)
        return bool(
            (late <= early / 2 + self.allowed[0][self.rows] / REST_TOLERANCES).all()
        )

    def lasts(self) -> bool:
        """Whether it has settled, every mode has had time to show, and nothing is to come."""
        if not self.has_settled():
            return False
        problem, now, allowed = self.model.problem, self.now, self.allowed[0]
        if not self.firing and now.has_slower_mode(self.length):
            return False
        rates = problem.equations(now.t, now.point, now.inputs, 0)[0]
        timed = problem.forced or problem.switches
        if timed and not is_timeless(now, self.length, self.found.wrt):
            outlook = self.outlook = Outlook(now, self.length)
            if (
                outlook.period > self.window
                or outlook.last_mark(self.found.x[self.first :], self.rows)
                or outlook.disturbed(allowed, self.rows, self.firing).any()
                or outlook.disturbs_sensitivities(
                    self.found,
                    self.sizes,
                    self.allowed[-1 if len(self.allowed) < 2 else 1],
                    self.rows,
                )
            ):
                return False
            rates = outlook.rates[:, -1]
        if self.firing:
            return self.is_dying_out()
        return not now.hides_motion(self.length, FARTHEST * self.length, rates, allowed)

    def unsettled(self) -> str:
        """What is not at rest, in words."""
        found = self.found
        for level in range(len(self.allowed)):
            if not len(places := np.argwhere(self.moving(level))):
                continue
            row, *by = places[0]
            row = self.rows[row]
            name = "/d".join(
                [PREFIXES[level] + found.states[row], *(found.wrt[k] for k in by)]
            )
            sizes = np.abs(found.blocks[level][self.first :, row, *by])
            grows = (np.diff(sizes) >= 0).all()
            return (
                "the states rest, but " * bool(level)
                + name
                + (" grows without bound" if grows else " never stops changing")
            )
        return "an input or a very slow mode would still move the solution"
