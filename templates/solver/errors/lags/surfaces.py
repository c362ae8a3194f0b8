"""Watches for an event or a kink that the perturbed system meets where the ideal solution meets none."""

from typing import NamedTuple, cast

import numpy as np

from ...backend.arrays import Booleans, Floats
from ...core.problem import WHOLE
from ...core.program import Program
from .layers import Layer
from .outer import InseparableError
from .paths import IdealPath, JetCurve
from .perturbed import Lagged, PerturbedSystem, without_lags

MOST_SURFACE_SAMPLES = 50_000


class SurfaceSamples(NamedTuple):
    """A perturbed system's surfaces, a row for each, with a column for each time."""

    values: Floats
    held: Floats  # the switch, which keeps its value while the surface is in doubt
    clearance: Floats  # how far it is from changing
    doubt: Floats
    slopes: Floats  # the sizes of the entries of `jac` by the jets


class SurfaceWatch:
    """Evaluates a perturbed system's surfaces along its slow part."""

    def __init__(
        self, model: Lagged, perturbed: PerturbedSystem, path: IdealPath, inputs: Floats
    ) -> None:
        self.problem = problem = perturbed.problem
        self.path, self.inputs, self.ideal = path, inputs, without_lags(model, inputs)
        self.program = cast(Program, problem.switching)
        self.count = len(problem.switches)
        self.rows, first = np.array(model.find(problem.rows[:-1])), self.program.first
        self.entries = (first[:, 0] < self.count) & (first[:, 1] < len(self.rows))
        self.switch = first[self.entries, 0]
        self.jet = self.rows[first[self.entries, 1]]
        self.floors = np.array([[s.kind == WHOLE] for s in problem.switches])
        self.moving = np.isin(np.arange(self.count), self.switch)[:, None]

    def evaluated(
        self, t: Floats, jets: Floats, inputs: Floats, held: Floats
    ) -> tuple[Floats, Floats]:
        """The surfaces and then the events' conditions; and `jac`."""
        rest = np.zeros((self.problem.memory - self.count, len(t)))
        given = np.vstack([inputs[:, None].repeat(len(t), axis=1), held, rest])
        f, jac, _ = self.program.columns(t, np.vstack([jets[self.rows], t]), given, 1)
        return np.nan_to_num(f), np.nan_to_num(jac, posinf=0, neginf=0)

    def spread(self, slopes: Floats, jets: Floats) -> Floats:
        """The most that changes of some sizes in the jets move each surface."""
        total = np.zeros((self.count, slopes.shape[1]))
        np.add.at(total, self.switch, slopes * jets[self.jet])
        return total

    def sampled(
        self, t: Floats, jets: Floats, inputs: Floats, doubt: Floats
    ) -> SurfaceSamples:
        held = np.zeros((self.count, len(t)))
        for _ in range(self.count + 1):  # a surface may read other switches
            f, jac = self.evaluated(t, jets, inputs, held)
            values, last = f[: self.count], held
            held = np.where(self.floors, np.floor(values), np.sign(values))
            if np.array_equal(held, last):
                break
        slopes = np.abs(jac[self.entries])
        clearance = np.abs(values - np.round(values) * self.floors)
        band = self.spread(slopes, doubt[:, None])
        held[:, :1] *= self.floors | (clearance >= band)[:, :1]
        latest = np.maximum.accumulate((clearance >= band) * np.arange(len(t)), axis=1)
        return SurfaceSamples(
            values, np.take_along_axis(held, latest, 1), clearance, band, slopes
        )

    def meetings(
        self, t: Floats, jets: Floats, inputs: Floats, held: Floats
    ) -> Booleans:
        """Between each two times: whether each switch acts, then whether each event fires."""
        changed, jumps = np.diff(held) != 0, self.problem.jumps
        on = np.where(changed & ~self.floors, 0.0, held[:, 1:])
        conditions = slice(self.count, self.count + len(jumps))
        clear = self.evaluated(t, jets, inputs, held)[0][conditions] > 0
        passing = self.evaluated(t[1:], jets[:, 1:], inputs, on)[0][conditions] > 0
        fires = (passing & ~clear[:, :-1]) | (clear[:, 1:] & ~passing)
        # An event that stops the ideal solution may stop the perturbed system a little sooner.
        start, end = self.path.edges[[0, -1]]
        late = (t[1:] - start) / (end - start) > 0.9
        fires[[jump.name in self.path.stops for jump in jumps]] &= ~late
        acting = self.floors | [[switch.reported] for switch in self.problem.switches]
        return np.vstack([changed & acting, fires])

    def check(self, curve: JetCurve, layers: list[Layer], end: float) -> None:
        """Raise `InseparableError` if the slow part or the `layers` on it meet anything new."""
        way, start = self.path.way, layers[0].t
        edges = np.concatenate(
            [self.path.edges, curve.edges, [layer.t for layer in layers]]
        )
        edges = way * np.unique(np.clip(way * edges, way * start, way * end))
        if len(edges) < 2:
            return
        t = np.interp(np.arange(8 * len(edges) - 7) / 8, np.arange(len(edges)), edges)
        doubt = 1e-10 * self.path.sizes + 1e-6 * np.abs(curve(t)).max(axis=1)
        extra = t[:0]
        for _ in range(30):
            t = way * np.unique(way * np.append(t, extra))
            jets = self.path(t) + curve(t)
            found = self.sampled(t, jets, self.inputs, doubt)
            extra = self.between(t, found)
            if not len(extra) or len(t) > MOST_SURFACE_SAMPLES:
                break
        ideal = self.path(t)
        met = self.meetings(t, jets, self.inputs, found.held)
        shared = self.meetings(
            t, ideal, self.ideal, self.sampled(t, ideal, self.ideal, doubt).held
        )
        met[met.sum(axis=1) <= shared.sum(axis=1)] = False
        # A layer that rings or grows may reach a surface anywhere within its envelope.
        room = np.minimum(found.clearance[:, 1:], found.clearance[:, :-1])
        room = room * (np.diff(found.held) == 0) + found.doubt[:, 1:]
        reach = self.spread(found.slopes, lasting_envelope(layers, t, way))
        met[: self.count] |= np.maximum(reach[:, 1:], reach[:, :-1]) > room
        if met.any():
            k, row = np.argwhere(met.T)[0]
            name = [part.name for part in self.problem.switches] + [
                j.name for j in self.problem.jumps
            ]
            raise InseparableError(
                f"near t = {t[k + 1]:.6g} the perturbed system comes to {name[row]!r} without the ideal solution"
            )

    def between(self, t: Floats, found: SurfaceSamples) -> Floats:
        """More times, wherever a surface bends enough to cross and return unseen."""
        h = np.diff(t)
        if len(h) < 2:
            return h[:0]
        bend = np.abs(np.diff(np.diff(found.values) / h) / (h[1:] + h[:-1]))
        bend = np.pad(bend, ((0, 0), (1, 1)))
        sag = np.maximum(bend[:, 1:], bend[:, :-1]) * h**2
        room = found.clearance + found.doubt
        close = (sag > np.minimum(room[:, 1:], room[:, :-1])) & (
            np.diff(found.held) == 0
        )
        return np.asarray((t[:-1] + h / 2)[(close & self.moving).any(axis=0)])


def lasting_envelope(layers: list[Layer], t: Floats, way: float) -> Floats:
    """The most that the modes which ring or grow add to each jet, with a column for each time."""
    roots = [way * layer.modes.rates.diagonal() for layer in layers]
    logs = np.array(
        [
            layer.log_envelope(z.real > -0.2 * np.abs(z))
            for layer, z in zip(layers, roots, strict=True)
        ]
    )
    times = [way * layer.t for layer in layers]
    found = np.array([np.interp(way * t, times, row) for row in logs.T])
    return np.asarray(np.exp(np.minimum(found, 300)) * (found > -300))
