"""The slow part of perturbed minus ideal, by collocation on intervals much longer than the lag.

On an interval the difference is a polynomial, and only the ideal problem's states carry
over from the last. Its higher derivatives are those of the polynomial, so no fast mode
can arise, stable or not. The result is the slow series to the polynomial's degree, summed.
"""

import numpy as np
from numpy.polynomial import legendre

from ...backend.arrays import Floats
from ...core.resolution import TINY
from .paths import PATH_DEGREE, PATH_RATE, IdealPath, JetCurve
from .perturbed import Lagged, without_lags
from .roots import residuals_at

# Radau's nodes, so that a stiff ideal problem does no harm.
OUTER_NODES = (
    np.append(legendre.legroots([0] * (PATH_DEGREE - 1) + [-1, 1]).real[:-1], 1) + 1
) / 2
OUTER_VALUES = legendre.legvander(2 * OUTER_NODES - 1, PATH_DEGREE)
OUTER_FIT = np.vstack([np.linalg.inv(OUTER_VALUES[:, :-1]), np.zeros(PATH_DEGREE)])
OUTER_INTEGRAL = legendre.legint(OUTER_FIT[:-1], lbnd=-1, scl=0.5)
# The most that the last two terms of a series may be, beside the whole.
OUTER_TAIL = 1e-4


class InseparableError(ArithmeticError):
    """The difference has no slow part that can be told from its layer."""


class SlowPart:
    """Follows the slow part along an ideal path, on intervals no shorter than `shortest`."""

    def __init__(
        self, model: Lagged, path: IdealPath, inputs: Floats, shortest: float
    ) -> None:
        self.model = model
        self.path, self.shortest, self.lags = path, shortest, inputs[model.lag_columns]
        self.rises, self.shown = model.rises(model.orders), model.find(model.states)
        self.states = np.flatnonzero(self.rises < 0)
        sizes = path.sizes[self.shown]
        self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.peaks = np.zeros(len(sizes))
        # The equations are evaluated at the ideal solution, half way, and at the perturbed system's.
        ideal = without_lags(model, inputs)
        stages = np.column_stack([ideal, (ideal + inputs) / 2, inputs])
        self.inputs = stages.repeat(PATH_DEGREE, axis=1)
        self.row, self.column = model.residuals.first.T
        # A jet's series from the nodal values of its variable's highest ideal derivative.
        to_series = {0: OUTER_FIT}
        for rise in range(1, self.rises.max() + 1):
            to_series[rise] = PATH_RATE @ to_series[rise - 1]
        for rise in range(-1, self.rises.min() - 1, -1):
            to_series[rise] = OUTER_INTEGRAL @ OUTER_VALUES @ to_series[rise + 1]
        self.to_series = np.array([to_series[rise] for rise in self.rises])
        self.own = self.column < len(self.rises)
        nodes = np.arange(PATH_DEGREE)
        rows = PATH_DEGREE * self.row[self.own, None, None] + nodes[:, None]
        columns = (
            PATH_DEGREE * model.variables[self.column[self.own], None, None] + nodes
        )
        self.places = tuple(part.ravel() for part in np.broadcast_arrays(rows, columns))

    def summed(self, terms: Floats) -> Floats:
        """For each equation, the sum of some terms, one for each entry of `jac`."""
        total = np.zeros((self.model.residuals.size, PATH_DEGREE))
        np.add.at(total, self.row, terms)
        return total

    def defect(self, t: Floats, ideal: Floats, change: Floats) -> tuple[Floats, Floats]:
        """The perturbed system's residuals minus the ideal problem's, and the perturbed system's `jac`."""
        points = np.hstack([ideal, ideal + change / 2, ideal + change])
        f, jac = (
            np.hsplit(part, 3)
            for part in residuals_at(self.model, np.tile(t, 3), points, self.inputs)
        )
        lags = self.lags[:, None].repeat(len(t), axis=1)
        # For a small change the midpoint rule keeps the digits that subtraction loses.
        midpoint = self.summed(jac[1] * np.vstack([change, lags])[self.column])
        rounding = 1e-14 * self.summed(
            np.abs(jac[2] * np.vstack([ideal, lags])[self.column])
        )
        exact = f[2] - f[0]
        rounding += 1e-14 * (np.abs(f[2]) + np.abs(f[0]))
        small = np.abs(change[self.shown]).max(axis=1) < 1e-7 * self.sizes
        close = np.abs(exact - midpoint) <= rounding
        return (
            np.where(close | (small.all() & np.isfinite(midpoint)), midpoint, exact),
            jac[2],
        )

    def interval(self, t: float, h: float, first: Floats) -> tuple[Floats, float]:
        """The jets' series from the states `first`, and the size of its last terms."""
        times = t + h * OUTER_NODES
        # The last node belongs to this interval, not to whatever an event there begins.
        times[-1] = np.nextafter(t + h, t)
        ideal = self.path(times)
        series = np.zeros((len(self.rises), PATH_DEGREE + 1))
        series[self.states, 0] = first
        for rise in range(-2, self.rises.min() - 1, -1):
            jets = np.flatnonzero(self.rises == rise)
            series[jets] += h * series[jets + 1] @ (OUTER_INTEGRAL @ OUTER_VALUES).T
        to_series = self.to_series * h ** -self.rises[:, None, None].astype(float)
        to_values = (OUTER_VALUES @ to_series)[self.column[self.own]]
        for _ in range(8):
            defect, jac = self.defect(times, ideal, series @ OUTER_VALUES.T)
            entries = (jac[self.own, :, None] * to_values).ravel()
            if not (np.isfinite(defect).all() and np.isfinite(entries).all()):
                break
            step = self.solved(entries, -defect.ravel()).reshape(-1, PATH_DEGREE)
            correction = np.einsum("jdp,jp->jd", to_series, step[self.model.variables])
            series = series + correction
            scale = np.maximum(self.peaks, np.abs(series[self.shown]).max(axis=1))
            scale += self.sizes * (1e-4 * (scale / self.sizes).max()) + TINY
            if (np.abs(correction[self.shown]).max(axis=1) < 1e-5 * scale).all():
                return (
                    series,
                    (np.abs(series[self.shown, -2:]).sum(axis=1) / scale).max(),
                )
        return series, np.inf

    def solved(self, entries: Floats, right: Floats) -> Floats:
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import spsolve

        matrix = coo_array((entries, self.places), shape=(len(right), len(right)))
        try:
            if len(right) > 200:
                return np.asarray(spsolve(matrix.tocsc(), right))
            return np.linalg.solve(matrix.toarray(), right)
        except np.linalg.LinAlgError:
            return right * np.nan

    def __call__(self, t: float, end: float, first: Floats) -> JetCurve:
        """The slow part from `t` to `end`, between which there is no event."""
        way, edges, found = np.sign(end - t), [t], []
        ahead = [t]
        for edge in sorted(self.path.edges.tolist(), reverse=bool(way < 0)):
            if min((edge - ahead[-1]) * way, (end - edge) * way) > self.shortest:
                ahead.append(edge)
        ahead = [end, *ahead[:0:-1]]
        while ahead:
            h = ahead[-1] - edges[-1]
            series, tail = self.interval(edges[-1], h, first)
            if tail > OUTER_TAIL and abs(h) > 2 * self.shortest:
                ahead.append(edges[-1] + h / 2)
                continue
            if tail > 30 * OUTER_TAIL:
                raise InseparableError(
                    f"the slow part changes as fast as the layer near t = {edges[-1]:.6g}"
                )
            self.peaks = np.maximum(self.peaks, np.abs(series[self.shown]).max(axis=1))
            first = series[self.states].sum(axis=1)
            edges.append(ahead.pop())
            found.append(series)
        return JetCurve(edges, found)
