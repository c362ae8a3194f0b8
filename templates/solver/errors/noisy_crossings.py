"""Estimates what a switch or an event does when it lies within the spread of noise."""

from contextlib import suppress

import numpy as np

from ..backend.arrays import Floats
from ..core.consistency import consistent_point
from ..core.results import SolverError
from .gaps import SurfaceGaps
from .noise import NoiseMoments, noise_moments
from .noise_diagnostics import NoiseDiagnostics
from .probes import UNLIKELY, Doubt, nearest_surfaces, normal_tail
from .spread import WITHIN_SPREAD, Spread


class NoisyCrossings:
    """What the surfaces within the spread of noise do.

    The moments allow for one that the solution sweeps through, except at the times when
    it does. One that it lingers near, or just misses, leaves a lasting error.

    Attributes:
        std: That of each surface, (K, S).
        direct: The intensity of the noise that acts on it at once.
        renewal: How often the noise in it is renewed.
        bend: The size of its second derivative by the time.
        local: What is left out at each sample alone, (K, n).
        push, sources, kicks: The lasting forcings; see `NoiseDoubts.carried`.
    """

    def __init__(self, doubts: NoiseDiagnostics, gaps: SurfaceGaps) -> None:
        self.doubts, self.gaps, self.spread = doubts, gaps, doubts.spread
        self.problem, t = doubts.problem, doubts.spread.t
        self.toward = gaps.by_states @ doubts.cov
        variance = np.abs((self.toward * gaps.by_states).sum(axis=2, keepdims=True))
        # The other errors may help the noise to a surface that neither reaches alone.
        slopes = gaps.approaches(self.spread)[0]
        slopes *= (slopes**2).sum(axis=2, keepdims=True) < 50 * variance
        self.toward += slopes @ self.spread.first.swapaxes(1, 2)
        self.std = np.sqrt(variance[..., 0] + (slopes**2).sum(axis=2))
        turned = gaps.by_states @ doubts.matrices
        jitter = np.sqrt(np.abs((turned @ doubts.cov * turned).sum(axis=2)))
        self.direct = gaps.by_states**2 @ doubts.intensity
        self.renewal = jitter / self.std + self.direct / self.std**2
        self.bend, self.speed = np.zeros_like(self.std), np.abs(gaps.rates)
        self.bend[1:] = np.abs(np.diff(gaps.rates, axis=0) / np.diff(t)[:, None])
        self.bend[np.minimum(self.spread.before[:, None] + [1, 2], len(t) - 1)] = 0.0
        steady = self.speed**2 > 10 * np.nan_to_num(self.bend) * self.std
        self.sweeping = (self.speed > 3 * jitter) & steady & (not self.problem.discrete)
        self.spacing = np.gradient(self.spread.elapsed)
        self.push, self.local = np.zeros((2, *self.spread.x.shape))
        self.sources, self.kicks = np.zeros((2, *doubts.cov.shape))

    def other_side(
        self, k: int, shift: Floats, changes: list[tuple[int, float]], any_change: bool
    ) -> tuple[Floats, Floats, bool]:
        """What another value of a switch does to the rates and to the states; whether it stops them.

        That is the last of the `changes`; any others have been made already. An event
        counts if its condition turns true, or with `any_change` if it turns false.
        """
        problem, t, n = self.problem, self.spread.t[k], len(shift)
        count, sides = len(problem.switches), []
        for made in (changes[:-1], changes):
            point, inputs = (part.copy() for part in self.gaps.points[k])
            point[:n] += shift
            for switch, value in made:
                inputs[len(problem.inputs) + switch] = value
            if problem.unknowns:
                with suppress(SolverError):
                    point = consistent_point(
                        problem, self.doubts.model.implicit, t, point, inputs
                    )
            results = (problem.switching or problem.equations)(t, point, inputs, 0)[0]
            sides.append((problem.rates(t, point, inputs), point[:n], results[count:]))
        (rates, x, old), (new_rates, new_x, new) = sides
        jump, stop, first = new_x - x, False, len(problem.jumps)
        for number, event in enumerate(problem.jumps):
            if new[number] > old[number] or (any_change and new[number] != old[number]):
                jump[event.rows] = new[first : first + len(event.rows)] - x[event.rows]
                stop = stop or event.stop
            first += len(event.rows)
        return (
            self.doubts.way * np.nan_to_num(new_rates - rates),
            np.nan_to_num(jump),
            stop,
        )

    def sweep(
        self, k: int, switch: int, wait: float, rates: Floats, jump: Floats, stop: bool
    ) -> None:
        """Near a crossing, `wait` after the sample k, some runs are on its other side."""
        t, width = self.spread.t, self.std[k, switch] / self.speed[k, switch]
        apart = np.abs(t - t[k] - wait) / width
        for m in np.flatnonzero(apart < WITHIN_SPREAD).tolist():
            chance = normal_tail(apart[m])
            size = np.abs(jump) + np.abs(rates) * min(width, self.spread.elapsed[m])
            self.local[m] = np.maximum(self.local[m], np.sqrt(chance) * size)
            self.local[m] += np.inf if stop and chance > UNLIKELY else 0

    def add(self, k: int, switch: int, side: int, score: float) -> None:
        """Allow for one edge of a switch's cell, `score` standard deviations away."""
        gaps, at, way = self.gaps, (k, switch), 2 * side - 1
        value, std = way + (gaps.held[at] if gaps.floors[switch] else 0), self.std[at]
        # The mean of the states that lie beyond the surface.
        shift = way * (score + 1 / (1.25 + score)) * self.toward[at] / std
        rates, jump, stop = self.other_side(
            k, shift, [(switch, value)], not self.sweeping[at]
        )
        if self.sweeping[at]:
            wait = way * gaps.gaps[at][side] / gaps.rates[at]
            self.sweep(k, switch, wait, rates, jump, stop)
            if self.direct[at] > 0:
                # As a condition turns false, such noise surely makes it true again.
                _, either, ends = self.other_side(k, shift, [(switch, value)], True)
                self.kicks[k] += normal_tail(score) * np.outer(*[either - jump] * 2)
                self.local[k + 1 :] += np.inf if ends and not stop else 0
            return
        chance, tries = normal_tail(score), 1.0
        self.local[k] = np.maximum(self.local[k], np.sqrt(chance) * np.abs(jump))
        jump[np.isin(range(len(jump)), self.problem.unknowns)] = 0.0
        if self.problem.discrete:
            self.sources[k] += chance * np.outer(rates, rates)
        else:
            tries += (1 + score**2) * self.spacing[k] * self.renewal[at]
            # The solution may move away well before the next sample.
            stay = 2 / (self.speed[at] / std + np.sqrt(self.bend[at] / std))
            rates *= np.fmin(stay / self.spacing[k], 1.0)
        self.push[k] += chance * rates
        self.sources[k] += self.doubts.forcing(k, chance * np.outer(rates, shift))
        self.kicks[k] += min(chance * tries, 1.0) * np.outer(jump, jump)
        self.local[k:] += np.inf if stop and chance * tries > UNLIKELY else 0

    def overtake(self, k: int) -> None:
        """Allow for two crossings, just after the sample k, that may come in the other order."""
        gaps, zero = self.gaps, np.zeros(self.spread.x.shape[1])
        speeds = gaps.rates[k] * self.spread.way
        waits = (
            np.where(speeds > 0, gaps.gaps[k, :, 1], gaps.gaps[k, :, 0]) / self.speed[k]
        )
        values = np.sign(speeds) + gaps.held[k] * gaps.floors
        first = int(np.nan_to_num(waits, nan=np.inf).argmin())
        delays = gaps.by_states[k] / speeds[:, None]
        between = delays - delays[first]
        widths = np.sqrt(np.abs((between @ self.doubts.cov[k] * between).sum(axis=1)))
        scores = (waits - waits[first]) / widths
        for second in np.flatnonzero(scores < WITHIN_SPREAD).tolist():
            pair, ends, turns = [(s, values[s]) for s in (first, second)], [], []
            for one, other in (pair, pair[::-1]):
                rates, jump, _ = self.other_side(k, zero, [one], False)
                turns.append(rates)
                moved = jump + widths[second] * rates
                rates, jump, _ = self.other_side(k, moved, [one, other], False)
                ends.append(moved + jump + widths[second] * rates)
                turns.append(rates)
            size = np.abs(ends[0] - ends[1]) + widths[second] * np.abs(
                turns[0] - turns[3]
            )
            self.kicks[k] += normal_tail(scores[second]) * np.diag(size**2)

    def doubt(self) -> Doubt:
        gaps, doubts, spread = self.gaps, self.doubts, self.spread
        scores = gaps.scores(self.std)
        near = scores < WITHIN_SPREAD
        for k in [] if self.problem.discrete else spread.before.tolist():
            ahead = np.stack([-gaps.rates[k], gaps.rates[k]], axis=1) * spread.way > 0
            ahead &= gaps.next_crossed(k)[:, None] & np.isfinite(scores[k])
            near[k] |= ahead
            self.overtake(k)
            for switch in np.flatnonzero(ahead.any(axis=1) & self.sweeping[k]).tolist():
                # While it keeps up its pace, the way out is part of the same crossing.
                brisk = self.speed[k + 1 :, switch] > self.speed[k, switch] / 5
                leaving = brisk & near[k + 1 :, switch].any(axis=1)
                self.sweeping[k + 1 :][
                    : np.argmin(np.append(leaving, False)), switch
                ] = True
        for k, switch, side in np.argwhere(near).tolist():
            self.add(k, switch, side, scores[k, switch, side])
        bias, variances = doubts.carried(self.push, self.sources[:, None], self.kicks)
        lasting = 2 * np.hypot(bias, doubts.std_change(variances[:, 0]))
        # Runs that have gone astray may take any later jump in another way, and never return.
        std = np.sqrt(np.abs(doubts.cov.diagonal(axis1=1, axis2=2)))
        astray = np.fmax.accumulate(np.minimum(lasting / std, 1.0))
        reach = 10 * (np.abs(gaps.by_states) @ lasting[..., None])
        met = ((gaps.gaps < reach) & ~near).any(axis=2)
        met[1:] |= (gaps.held[1:] != gaps.held[:-1]) & (self.std[1:] > 0)
        resets = self.problem.resets_states
        met = met[:, [resets or not s.continuous for s in self.problem.switches]].any(
            axis=1
        )
        astray = np.fmax.accumulate(np.where(met[:, None], astray, 0.0))
        size = np.fmax(np.maximum(self.local, lasting), astray * std)
        least = np.where(near, np.minimum(scores, WITHIN_SPREAD - 1e-9), np.inf)
        return Doubt(size, nearest_surfaces(least.min(axis=2), gaps.names))


def noise_effects(
    spread: Spread, gaps: SurfaceGaps | None
) -> tuple[NoiseMoments, list[Doubt]]:
    """The moments of each noise at the samples, and what they leave out."""
    moments = noise_moments(spread.built, spread.solution)
    if not moments or len(spread.t) < 2:
        return moments, []
    doubts = NoiseDiagnostics(
        spread, gaps, np.sum([cov for _, cov in moments.values()], axis=0)
    )
    return moments, [
        doubts.curvature(),
        *([NoisyCrossings(doubts, gaps).doubt()] if gaps else []),
    ]
