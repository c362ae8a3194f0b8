"""How well the measurements fix the parameters at a minimum, and the reasons to doubt that."""

import numpy as np

from ...backend.arrays import Floats
from ...core.results import SolverError
from .descent import Search, scaled_svd
from .likelihood import likelihood_terms
from .parameters import scale_slopes
from .profiles import first_steps, profile_side
from .study import Study

# An input whose share in a change that the data cannot see is below this, beside the largest share,
# may only be drawn along for as far as the others can go. Its profile tells, within so many points.
SLIGHT_SHARE, SETTLING_POINTS = 0.1, 10


class Estimates:
    """From the expected information at `x`. `cov` and `std` are on the parameters' scales.

    Some more `trials` may be spent on inputs that this information leaves open.
    """

    def __init__(self, study: Study, x: Floats, trials: int = 0) -> None:
        from scipy.special import ndtri, stdtrit

        self.study, self.x, measured = study, x, study.measured
        self.values, count = study.parameters.values(x), len(measured.t)
        self.slopes = scale_slopes(self.values, study.parameters.units)
        self.prediction = study.at(x).prediction
        self.residuals = likelihood_terms(measured, self.prediction).residuals
        self.chi2 = float(self.residuals @ self.residuals)
        movable = study.parameters.movable
        slopes = study.scored(self.values, self.prediction, True).slopes * movable
        # Each measurement is used up by its leverage on the predictions, whatever it says of the noise.
        of_scales = slice(count, count + measured.estimated.sum())
        u = scaled_svd(np.delete(slopes, of_scales, axis=0), study.resolution)[0]
        self.dof = dof = count - round(float((u[:count] ** 2).sum()))
        self.noisy = study.unscaled or bool(measured.estimated.any())
        self.quantile = float(
            stdtrit(dof, 0.975) if self.noisy and dof else ndtri(0.975)
        )
        # The likeliest size of noise is too small, as the fit has taken up some of it.
        widening = (self.chi2 if study.unscaled else count) / dof if dof else np.inf
        _, singular, vt, norms = scaled_svd(slopes, study.resolution)
        root = vt / singular[:, None] / norms * movable
        cov, unseen = root.T @ root, np.diag(movable) - vt.T @ vt
        self.groups = tangled_groups(unseen)
        with np.errstate(all="ignore"):
            std = np.sqrt(cov.diagonal())
            self.corr = cov / np.outer(std, std)
            self.std = std * np.where(movable & self.noisy, np.sqrt(widening), 1.0)
        self.evaluations = 0
        self.settle(unseen.diagonal(), trials if dof else 0)
        lost = [k for group in self.groups for k in group]
        self.std[lost] = np.inf
        self.corr[lost] = self.corr[:, lost] = np.nan
        with np.errstate(all="ignore"):
            self.cov = np.where(
                np.outer(movable, movable),
                self.corr * np.outer(self.std, self.std),
                0.0,
            )
        self.cov[lost, lost] = np.inf

    def settle(self, shares: Floats, trials: int) -> None:
        """Take out of the groups each input whose profile closes, and give it the error that covers that."""
        study, x = self.study, self.x
        most, limit = study.spent + trials, self.limit + (100 * study.floor) ** 2
        # Only the ends are wanted, so go most of the way at once.
        steps = 3 * first_steps(study.parameters, x, self.std)

        def reach(k: int, step: float) -> float:
            if study.spent >= most:
                return np.inf
            before = study.evaluations
            _, rises, end = profile_side(study, x, k, step, limit, SETTLING_POINTS)
            self.evaluations += study.evaluations - before
            return abs(end - x[k]) if rises[-1] >= limit else np.inf

        for group in self.groups:
            slight = np.compress(
                shares[group] < SLIGHT_SHARE * shares[group].max(), group
            )
            for k in slight.tolist():
                if (below := reach(k, -steps[k])) < np.inf and (
                    above := reach(k, steps[k])
                ) < np.inf:
                    self.std[k] = max(below, above) / self.quantile
                    group.remove(k)

    @property
    def is_exact(self) -> bool:
        """Whether the fit misses the data by no more than the solver's own error."""
        study, measured = self.study, self.study.measured.values
        misses = np.abs(self.prediction.values - measured)
        return bool(
            np.sqrt(self.chi2) <= 100 * study.floor
            or (misses <= study.resolution * np.abs(measured)).all()
        )

    @property
    def limit(self) -> float:
        """The rise of the cost at the ends of a 95% interval. It is exact for a linear model."""
        share = self.quantile**2 / max(self.dof, 1)
        if self.study.unscaled:
            return self.chi2 / 2 * share
        return float(
            len(self.residuals) / 2 * np.log1p(share)
            if self.noisy
            else self.quantile**2 / 2
        )

    def parameter_notes(self) -> list[str]:
        parameters, notes = self.study.parameters, []
        names = parameters.names[: len(parameters.names) - parameters.sizes]
        for *others, last in self.indistinct:
            joint = f"the data cannot tell {', '.join(others)} and {last} apart"
            notes.append(joint if others else f"the data do not depend on {last}")
        vague = self.std * self.slopes > np.abs(self.values)
        for a, b in np.argwhere(
            np.triu(np.abs(self.corr) > 0.999, 1) & np.outer(vague, vague)
        ):
            notes += (
                [f"the data can barely tell {names[a]} and {names[b]} apart"]
                if b < len(names)
                else []
            )
        held = np.flatnonzero(parameters.movable)[Search(self.study, 0).held(self.x)]
        for k in held[held < len(names)]:
            notes.append(
                f"{names[k]} is at a bound, where a standard error is only a guide"
            )
        # Each measurement that a size of noise alone explains, with no miss, adds 1 to the slope by its logarithm.
        _, residuals, slopes, _ = self.study.at(self.x)
        gradient = residuals @ slopes
        for k in [] if self.is_exact else held[held >= len(names)]:
            if gradient[k] > 0.5:
                notes.append(
                    f"{parameters.names[k]} falls to nothing, as some measurements are met exactly,"
                    " so nll has no least value; make gaps of those, such as zeros before a dose"
                )
        return notes

    @property
    def indistinct(self) -> list[tuple[str, ...]]:
        names = self.study.parameters.names
        count = len(self.x) - self.study.parameters.sizes
        return [
            tuple(names[k] for k in group) for group in self.groups if group[0] < count
        ]

    def residual_notes(self) -> list[str]:
        """Signs that the residuals are not the noise that the standard errors assume."""
        from scipy.special import chdtrc

        study, measured, dof = self.study, self.study.measured, self.dof
        if not dof:
            return ["no data are left over to show the noise"] * self.noisy
        if self.is_exact:
            return []
        notes, spreads, patterned = [], [], []
        if not (self.noisy or measured.laplace.any()) and chdtrc(dof, self.chi2) < 1e-4:
            notes.append(
                f"the residuals are {np.sqrt(self.chi2 / dof):.3g} times as large as sigma says"
            )
        order = np.lexsort((measured.t, measured.experiments))
        for k, name in enumerate(measured.names):
            if (
                len(r := self.residuals[order][measured.quantities[order] == k]) >= 10
                and r.any()
            ):
                spreads.append(np.sqrt(r @ r / len(r)))
                if r[1:] @ r[:-1] / (r @ r) > max(0.5, 4 / np.sqrt(len(r))):
                    patterned.append(name)
        if patterned:
            notes.append(
                f"the residuals of {', '.join(patterned[:6])} follow a pattern: this may"
                " be a false minimum or the wrong model, and the errors too small"
            )
        if study.unscaled and spreads and max(spreads) > 3 * min(spreads):
            notes.append("the states scatter by different amounts; give each a sigma")
        return notes

    def step_notes(self) -> list[str]:
        """Whether a fixed step is too long for the values, or for their standard errors."""
        study, x = self.study, self.x
        if (step := study.options.get("step")) is None:
            return []
        halved = type(study)(study.model, **study.recipe)
        halved.options |= {"step": step / 2, "max_steps": np.inf}
        try:
            own, finer = study.at(x), halved.at(x)
        except SolverError as error:
            return [f"the step is too long: at half of it, the solve {error}"]
        shift = np.abs(np.linalg.lstsq(own.slopes, own.residuals - finer.residuals)[0])
        changes, sizes = np.linalg.norm([finer.slopes - own.slopes, own.slopes], axis=1)
        moved = (shift > 0.5 * self.std) & (shift > study.resolution * np.abs(x))
        names = np.array(study.parameters.names)[moved | (changes > 0.05 * sizes)]
        return [
            f"the step is too long: halving it changes the value or the standard error of {', '.join(names)}"
        ] * bool(len(names))


def tangled_groups(unseen: Floats) -> list[list[int]]:
    """The groups of inputs that can change together, from the projector onto the changes that are unseen."""
    from scipy.sparse.csgraph import connected_components

    linked = np.abs(unseen) > 1e-8
    lost = np.flatnonzero(linked.diagonal())
    count, labels = connected_components(linked[np.ix_(lost, lost)])
    return [lost[labels == label].tolist() for label in range(count)]
