"""The covariance P and the bias b that noise adds. With A the Jacobian and Q the intensity,

    P' = A P + P A^T + Q,        b' = A b + (H : P) / 2.

Across a switch or an event, and over a step of a difference equation, the first and
second derivatives of that map take the place of A and H.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import cast

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import Values
from ..core.problem import BETA
from ..core.resolution import TINY
from ..core.results import Solution, SolverError
from ..running.model import Model
from .as_built import AsBuilt

# The bias (T, n) and the covariance (T, n, n) from each noise.
NoiseMoments = dict[str, tuple[Floats, Floats]]


class Moments:
    """The equations of (x, P, b) for one noise of unit intensity, in the free states."""

    def __init__(self, model: Model, state: str, values: Values) -> None:
        self.model = model
        self.free = model.problem.free_rows
        self.unknowns = list(model.problem.unknowns)
        self.values = values
        self.source = np.diag([float(model.states[row] == state) for row in self.free])
        second = model.problem.equations.second
        if manifold := model.problem.constraints:
            own = manifold.moved[manifold.moved[:, 0] == model.states.index(state), 1]
            held = np.isin(second[:, 0], [row for row, _ in manifold.equations])
            if (
                manifold.impulses
                and (held & np.isin(second[:, 1:], own).all(axis=1)).any()
            ):
                raise ValueError(
                    f"noise cannot act on {state}, in which a constraint is not linear; put it on a velocity"
                )
        self.curved = np.flatnonzero(
            second[:, 2] < len(model.problem.rows) - bool(model.problem.switches)
        )

    def begin(self, t: float, x: Floats, switches: Floats | float) -> None:
        self.point, self.inputs = self.model.solved_point(t, x, self.values, switches)

    def split(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        n = len(self.free)
        return z[:n], z[n:-n].reshape(n, n), z[-n:]

    def linearised(
        self, t: float, z: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The functions, their Jacobian and (H : P) / 2; then P and b for every row."""
        self.point[self.free], covariance, bias = self.split(z)
        unknowns = self.unknowns
        for _ in range(20):
            f, jac, hess = self.model.problem.equations(
                t, self.point, self.inputs, min(self.model.order, 2)
            )
            matrix = self.model.problem.by_rows(jac)
            inverse = (
                -np.linalg.inv(matrix[np.ix_(unknowns, unknowns)])
                if unknowns
                else np.zeros((0, 0))
            )
            change = inverse @ f[unknowns]
            if not unknowns or np.allclose(
                self.point[unknowns] + change, self.point[unknowns], 1e-13, 1e-15
            ):
                break
            self.point[unknowns] += change
        follow = np.eye(len(f))[:, self.free]
        follow[unknowns] = inverse @ matrix[np.ix_(unknowns, self.free)]
        covariance, bias = follow @ covariance @ follow.T, follow @ bias
        row, j, k = self.model.problem.equations.second[self.curved].T
        terms = np.where(
            covariance[j, k] != 0, hess[self.curved] * covariance[j, k], 0.0
        )
        drift = np.bincount(row, terms * np.where(j == k, 0.5, 1.0), len(f)).astype(
            float
        )
        bias[unknowns] += inverse @ drift[unknowns]
        if manifold := self.model.problem.constraints:
            states, moved = manifold.moved.T
            covariance[states], bias[states] = covariance[moved], bias[moved]
            covariance[:, states] = covariance[:, moved]
        return f[self.free], matrix[self.free], drift[self.free], covariance, bias

    def rates(self, t: float, z: Floats) -> Floats:
        f, matrix, drift, covariance, bias = self.linearised(t, z)
        half = matrix @ covariance[:, self.free]
        change = (
            matrix @ covariance @ matrix.T
            if self.model.problem.discrete
            else half + half.T
        )
        source = self.source
        if self.model.problem.constraints:
            # They take up the part of each kick that would break them.
            kept = self.model.problem.projector(t, self.point, self.inputs)
            source = kept @ source @ kept.T
        return np.concatenate([f, (change + source).ravel(), matrix @ bias + drift])

    def across(self, z: Floats, passage: Solution) -> Floats:
        """Carry `z` through a short solve that has derivatives by its first states."""
        (_, covariance, bias), jump = self.split(z), passage.dx[-1, self.free]
        bias = jump @ bias + (
            np.tensordot(passage.d2x[-1, self.free], covariance) / 2
            if self.model.order > 1
            else 0
        )
        return np.concatenate(
            [passage.x[-1, self.free], (jump @ covariance @ jump.T).ravel(), bias]
        )

    def recrossing(self, t: float, x: Floats, passage: Solution) -> Floats | float:
        """The bias from noise that takes the states to and fro across a switch.

        By Tanaka's formula it is (J - I) Q grad(tau) / (2 det J), for the jump's Jacobian
        J and its time tau. After a reset, or with hysteresis, there is no way back.
        """
        if self.model.order < 2 or any(
            event.kind != "switch" for event in passage.events
        ):
            return 0.0
        shift = np.array(list(passage.events[0].dt.values()))
        push = self.source @ shift
        if not push.any():
            return 0.0
        held = self.model.solved_point(t, x, self.values, passage.switches)[1][
            len(self.model.problem.inputs) :
        ]
        if (held[: len(self.model.problem.switches)] == passage.switches).all():
            return 0.0
        # det J is the ratio of the speeds. The passage's own would include stiff decay.
        before, after = (
            self.model.problem.rates(
                at, *self.model.solved_point(at, y, self.values, sides)
            )
            for at, y, sides in (
                (
                    t,
                    x,
                    self.inputs[len(self.model.problem.inputs) :][
                        : len(passage.switches)
                    ],
                ),
                (passage.t[-1], passage.x[-1], passage.switches),
            )
        )
        speedup = 1 - shift @ (after - before)[self.free]
        return np.asarray((passage.dx[-1, self.free] @ push - push) / (2 * speedup))

    def integrate(
        self, z: Floats, start: float, stop: float
    ) -> Callable[[float], Floats]:
        """The solution between two events, as a function of time."""
        from scipy.integrate import solve_ivp

        point = self.point.copy()
        atol = np.full(len(z), 1e-14 * abs(stop - start))
        matrix = self.linearised(start, z)[1]
        # LSODA is the quicker, but it fails on the stiffness that a tiny lag brings.
        quickest = np.abs(np.linalg.eigvals(np.nan_to_num(matrix[:, self.free])))
        stiff = quickest.max(initial=0) * abs(stop - start) > 1e7
        method, fine = ("Radau", 1e-8) if stiff else ("LSODA", 1e-11)
        # A rough pass finds each quantity's size, which sets the fine one's tolerance.
        for rtol in (1e-5, fine):
            self.point[:] = point
            found = solve_ivp(
                self.rates,
                (start, stop),
                z,
                method,
                dense_output=True,
                rtol=rtol,
                atol=atol,
                max_step=abs(stop - start) / 20,
            )
            if not (found.success and np.isfinite(found.y).all()):
                raise SolverError(
                    found.t[-1], "the equations of the noise cannot be integrated"
                )
            x, covariance, bias = self.split(np.abs(found.y).max(axis=1))
            spread = np.sqrt(covariance.diagonal())
            sizes = (
                x,
                np.outer(spread, spread).ravel(),
                bias + 1e-3 * spread**2 / (x + spread + TINY),
            )
            atol = (
                fine
                / 10
                * np.concatenate(
                    [np.maximum(size, 1e-10 * size.max() + 1e-100) for size in sizes]
                )
            )
        return cast(Callable[[float], Floats], found.sol)


def noise_moments(built: AsBuilt, solution: Solution) -> NoiseMoments:
    """The bias (T, n) and the covariance (T, n, n) from each noise, along a solution."""
    model, found, n = built.model, {}, len(built.model.states)
    follow = stepwise_moments if model.problem.discrete else continuous_moments
    for name, (kind, _, _, state, intensity) in model.errors.items():
        if kind == "noise" and intensity:
            moments = Moments(model, state, built.values)
            bias = np.zeros((len(solution.t), n))
            covariance = np.zeros((len(solution.t), n, n))
            for k, z in enumerate(follow(built, moments, solution)):
                _, whole, mean = moments.split(z)
                if moments.unknowns:
                    with suppress(SolverError):  # on a surface, the last side serves
                        moments.begin(solution.t[k], solution.x[k], 0.0)
                    z[: len(moments.free)] = solution.x[k, moments.free]
                    *_, whole, mean = moments.linearised(solution.t[k], z)
                bias[k], covariance[k] = intensity * mean[:n], intensity * whole[:n, :n]
            found[name] = bias, covariance
    return found


def stepwise_moments(
    built: AsBuilt, moments: Moments, solution: Solution
) -> list[Floats]:
    if built.model.problem.resets_states:
        raise ValueError(
            "noise in a difference equation cannot be carried through events that set states"
        )
    path, n = built.solve(np.arange(built.start, solution.t[-1] + 1)), len(moments.free)
    found = [np.zeros(n * (n + 2))]
    for t, x in zip(path.t[:-1], path.x, strict=False):
        moments.begin(t, x, 0.0)
        found.append(moments.rates(t, np.concatenate([x[moments.free], found[-1][n:]])))
    return [found[int(t - built.start)].copy() for t in solution.t]


def continuous_moments(
    built: AsBuilt, moments: Moments, solution: Solution
) -> list[Floats]:
    model, start, end, n = built.model, built.start, solution.t[-1], len(moments.free)
    options = {key: x for key, x in built.options.items() if key != "start"}
    # Noise gathers whichever way the time runs.
    moments.source *= np.sign(end - start)
    margin = 1e-9 * (end - start) * bool(model.problem.switches)
    # The moments are integrated between narrow windows, one around each group of events.
    windows = [[start, start + margin]]
    # Only a solve with the same steps as `path` is sure to put them inside the windows.
    for event in built.solve(end).events:
        if event.kind == "stick":
            raise ValueError(
                f"noise cannot be carried along a surface, and the solution sticks on that of {event.name!r} at t = {event.t:.6g}"
            )
        if abs(event.t - windows[-1][1]) > 2 * abs(margin):
            windows.append([event.t - margin, 0.0])
        windows[-1][1] = event.t + margin
    path = built.solve([start + margin, *(low for low, _ in windows[1:]), end])
    sides = built.solve(start + margin).switches
    # A fixed grid holds no switches. Those of beta errors need none.
    if not len(sides) and any(switch.kind != BETA for switch in model.problem.switches):
        raise ValueError(
            "noise cannot be carried across switches that a fixed-step method does not locate;"
            " use dop853 or radau"
        )
    moments.begin(start + margin, path.x[0], sides if len(sides) else 0.0)
    z = np.concatenate([path.x[0, moments.free], np.zeros(n * (n + 1))])
    found = np.tile(z, (len(solution.t), 1))
    for k, ((_, low), (high, after)) in enumerate(pairwise([*windows, [end, end]]), 1):
        later = np.flatnonzero((solution.t - low + margin) * (end - start) >= 0)
        if (high - low) * (end - start) <= 0:
            found[later] = z
            break
        between = moments.integrate(z, low, high)
        found[later] = between(high)
        for index in later[(solution.t[later] - high) * (end - start) < 0]:
            found[index] = between(np.clip(solution.t[index], *sorted((low, high))))
        if k < len(windows):
            passage = model.restarted(
                high, path.x[k], after, moments.values, min(model.order, 2), **options
            )
            if not passage.events:
                raise SolverError(
                    high,
                    "the noise cannot be carried across this switch, whose side is ambiguous",
                )
            z = (
                between(high)
                if passage.events[-1].kind == "stop"
                else moments.across(between(high), passage)
            )
            z[-n:] += moments.recrossing(high, path.x[k], passage)
            moments.begin(after, passage.x[-1], passage.switches if len(sides) else 0.0)
    return list(found)
