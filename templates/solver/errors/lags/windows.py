"""Follows perturbed minus ideal from one layer to the next.

A layer is set off at the start and at each event. It may be large and nonlinear, so there
the perturbed system's own equations are followed for a few of its fast time constants, a *window*,
which takes the same steps whatever the lag. The rest is in `SlowPart` and `Layer`.
"""

from collections import Counter

import numpy as np

from ...backend.arrays import Booleans, Floats
from .layers import FastModes, Layer, fast_modes, nonlinear_effects
from .outer import InseparableError, SlowPart
from .paths import IdealPath, JetCurve, LagOptions, perturbed_states
from .perturbed import Lagged, PerturbedSystem
from .roots import FrozenRoots
from .surfaces import SurfaceWatch

SHORTEST_INTERVAL = 8  # in fast time constants
WINDOW_DECAYS, WINDOW_RADIANS = 14, 200  # a window ends at the first of these
LAYER_TOLERANCE = 2e-4  # of a step of the layer, beside the whole difference
TURNING_STEP = 1e-3  # of the shortest interval: for the rate at which the modes turn


class Splitter:
    """Goes through the output `times`, and fills in `total` and `slow` with a row for each jet."""

    def __init__(
        self,
        model: Lagged,
        perturbed: PerturbedSystem,
        inputs: Floats,
        path: IdealPath,
        times: Floats,
        options: LagOptions,
        roots: FrozenRoots,
    ) -> None:
        self.model = model
        self.perturbed, self.inputs, self.path, self.times = (
            perturbed,
            inputs,
            path,
            times,
        )
        self.way = path.way
        self.options = options._replace(backend="numpy")
        self.shortest, self.window = time_scales(roots)
        self.unstable = bool(roots.unstable.any())
        self.part = SlowPart(model, path, inputs, self.shortest)
        self.watch = (
            SurfaceWatch(model, perturbed, path, inputs)
            if perturbed.problem.switches
            else None
        )
        self.own = np.flatnonzero(model.rises(perturbed.orders) < 0)
        self.total, self.slow = np.zeros((2, len(model.jets), len(times)))
        self.events = [
            event
            for event in path.events
            if event.kind != "beta" or inputs[model.problem.input_numbers[event.name]]
        ]

    def within(self, first: float, last: float) -> Booleans:
        return np.asarray(
            ((self.times - first) * self.way >= 0)
            & ((last - self.times) * self.way >= 0)
        )

    def run(self, reach: float) -> None:
        """The perturbed system may meet an event early, so those up to `reach` past the end count too."""
        end, start = self.times[-1], self.options.start
        margin = self.shortest * any(
            switch.reported for switch in self.model.problem.switches
        )
        slow, layer = self.through_window(start, start, margin, None)
        margin = self.shortest
        while (end - layer.t) * self.way > 0:
            if not self.events or (self.events[0].t - end) * self.way > reach:
                stop = layer.t + self.way * max(abs(end - layer.t), self.shortest)
                self.follow(self.part(layer.t, stop, slow), layer, end)
                return
            # The perturbed system meets a surface a little sooner or later than the ideal solution does.
            for attempt in range(5):
                try:
                    slow, layer = self.past_event(slow, layer, margin)
                    break
                except InseparableError:
                    margin *= 4
                    if attempt == 4:
                        raise

    def follow(self, curve: JetCurve, layer: Layer, end: float) -> Layer:
        """Fill in the outputs from the layer's time to `end`, and give the layer there."""
        rows = np.flatnonzero(self.within(layer.t, end))
        self.total[:, rows] = self.slow[:, rows] = curve(self.times[rows])
        stops = np.concatenate([self.path.edges, self.times[rows], [end]]) * self.way
        stops = np.unique(
            stops[(stops >= layer.t * self.way) & (stops <= end * self.way)]
        )
        layers = [layer]
        for t in stops * self.way:
            # Where a root turns unstable, a layer returns from however little is left.
            if not (layers[-1].alive or self.unstable):
                break
            self.carry(layers, curve, t)
            self.total[:, rows[self.times[rows] == t]] += layers[-1].value()[:, None]
        if self.watch:
            self.watch.check(curve, layers, end)
        return layers[-1]

    def modes_on(self, curve: JetCurve, t: float) -> FastModes:
        times = np.array([t, t + self.way * TURNING_STEP * self.shortest])
        jets = self.path(times) + curve(times)
        return fast_modes(self.model, self.perturbed, times, jets, self.inputs)

    def carry(self, layers: list[Layer], curve: JetCurve, end: float) -> None:
        """Add to `layers` up to `end`, in steps of their own: the ideal solution's ignore the fast roots."""

        def step(layer: Layer, t: float, last: FastModes) -> Layer:
            return layer.advanced(t, self.modes_on(curve, (layer.t + t) / 2), last)

        ahead = [end] * bool(end != layers[-1].t)
        while ahead:
            layer, t = layers[-1], ahead[-1]
            found = step(layer, t, self.modes_on(curve, t))
            weight = 1.0 if self.unstable else self.weight(found)
            if weight > LAYER_TOLERANCE and abs(found.size) < 700:
                # Off centre, so that no period of the coefficients hides from both.
                between = layer.t + 0.41 * (t - layer.t)
                finer = step(
                    step(layer, between, self.modes_on(curve, between)), t, found.modes
                )
                rough = weight * finer.distance(found) > LAYER_TOLERANCE
                brief = abs(t - layer.t) < self.shortest / SHORTEST_INTERVAL
                if (rough and brief) or self.weight(found) * found.haste(layer) > 0.02:
                    raise InseparableError(
                        f"the fast roots change too quickly near t = {t:.6g}"
                    )
                if rough:
                    ahead.append(between)
                    continue
                found = finer
            self.check_linear(curve, found)
            layers.append(found)
            ahead.pop()

    def weight(self, layer: Layer) -> float:
        """The layer's share of the difference so far, in the state where that is greatest."""
        reach = (
            np.exp(np.minimum(layer.log_envelope()[self.part.shown], 300)) * layer.alive
        )
        return float(
            (reach / (reach + self.part.peaks + 1e-12 * self.part.sizes)).max()
        )

    def past_event(
        self, slow: Floats, layer: Layer, margin: float
    ) -> tuple[Floats, Layer]:
        """Go on to the next event, and through a window from `margin` before it."""
        t = self.events[0].t
        opens = layer.t + self.way * max(abs(t - layer.t) - margin, self.shortest)
        curve = self.part(layer.t, opens, slow)
        layer = self.follow(curve, layer, opens)
        first = (self.path(opens) + curve(opens))[:, 0] + layer.value()
        if not np.isfinite(first).all():
            raise InseparableError(f"the layer has overflowed by t = {opens:.6g}")
        found = self.through_window(opens, t, margin, first)
        self.extend(curve, opens, -self.way, self.within(opens, t) & (self.times != t))
        return found

    def through_window(
        self, opens: float, t: float, margin: float, first: Floats | None
    ) -> tuple[Floats, Layer]:
        """Follow the perturbed system past `t` and any events close behind. Gives the slow states and the layer."""
        met: list[str] = []
        for event in self.events:
            if (event.t - t) * self.way > self.window + 2 * (margin + self.shortest):
                break
            t, met, margin = event.t, [*met, event.name], max(margin, self.shortest)
        clear = t + self.way * margin
        closes = clear + self.way * self.window
        if (self.path.edges[-1] - closes) * self.way < self.shortest:
            raise InseparableError(
                f"the ideal solution ends within the layer that begins at t = {t:.6g}"
            )
        rows = self.within(opens, closes)
        times = np.append(self.times[rows], closes)
        found = perturbed_states(
            self.model,
            self.perturbed,
            self.inputs,
            times,
            self.options._replace(start=opens),
            first,
        )
        if found.t[-1] != closes or Counter(met) - Counter(
            event.name for event in found.events
        ):
            raise InseparableError(
                f"the perturbed system does not meet the same events near t = {t:.6g}"
            )
        change = np.zeros((len(self.model.jets), len(times)))
        known = self.model.find(found.states)
        change[known] = found.x.T - self.path(times)[known]
        self.total[:, rows] = self.slow[:, rows] = change[:, :-1]
        curve, layer = self.parted(closes, change[:, -1])
        slow, rows = curve(closes)[self.part.states, 0], self.within(clear, closes)
        curve = self.part(closes, clear, slow) if self.window else curve
        self.slow[:, rows] = curve(self.times[rows])
        self.extend(curve, clear, self.way, self.within(t, clear))
        del self.events[: len(met)]
        return slow, layer

    def extend(
        self, curve: JetCurve, edge: float, inward: float, rows: Booleans
    ) -> None:
        """Continue the slow part in a straight line, since near a surface it cannot be solved for."""
        step = inward * self.shortest / 4
        value, inner = np.hsplit(curve([edge, edge + step]), 2)
        self.slow[:, rows] = value + (inner - value) * (self.times[rows] - edge) / step

    def parted(self, t: float, change: Floats) -> tuple[JetCurve, Layer]:
        """Divide the difference in the perturbed system's states into a slow part and fast modes."""
        first = change[self.part.states]
        for _ in range(4):
            curve = self.part(t, t + self.way * self.shortest, first)
            modes = self.modes_on(curve, t)
            layer = Layer(t, modes, modes.left @ (change - curve(t)[:, 0])[self.own])
            first = (change - layer.value())[self.part.states]
        self.check_linear(curve, layer)
        return curve, layer

    def check_linear(self, curve: JetCurve, layer: Layer) -> None:
        """A large layer may move its own roots, drive the slow states or end on another branch."""
        t, shown, weight = layer.t, self.part.shown, self.weight(layer)
        if weight < LAYER_TOLERANCE:
            return
        jets = self.path(t) + curve(t)
        duration = abs(self.times[-1] - t) + self.shortest
        change, drift = nonlinear_effects(
            self.model, self.perturbed, layer, jets, self.inputs, duration
        )
        sizes = np.exp(np.minimum(layer.log_envelope()[shown], 300))
        sizes += self.part.peaks + 1e-12 * self.part.sizes
        if not (weight * change < 1e-2 and (drift[shown] < 5e-3 * sizes).all()):
            raise InseparableError(
                f"the layer is still large and nonlinear at t = {t:.6g}"
            )


def time_scales(roots: FrozenRoots) -> tuple[float, float]:
    """The shortest interval for the slow part, and the length of a window."""
    constant = 1 / np.abs(roots.fast).min()
    if roots.unstable[0]:
        return SHORTEST_INTERVAL * constant, 0.0
    decay = -roots.fast[~roots.unstable].real.max()
    # The slow part is traced back through a window, which its own decay must not spoil.
    limit = max(
        decay / WINDOW_DECAYS,
        1 / (WINDOW_RADIANS * constant),
        np.abs(roots.slow).max(initial=0) / 3,
    )
    return SHORTEST_INTERVAL * constant, max(1 / limit, SHORTEST_INTERVAL * constant)
