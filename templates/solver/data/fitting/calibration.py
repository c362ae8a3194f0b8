"""A whole fit: its starts, the best of them, its profiles and its notes."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ...backend.arrays import Floats
from ...core.arguments import unknown_name
from ...core.resolution import TINY
from ...core.results import SolverError
from ...running.adjoint.gradient import check_sensitivities
from ...running.binding import warn_caller
from ...running.workers import Executor
from ..readings import counting_number
from .descent import Minimum
from .estimates import Estimates
from .likelihood import Prediction
from .optima import preferred, rival_notes
from .profiles import Profile, first_steps
from .results import Fit, Start
from .sharing import Answered, Reporter, WorkerPool, progress_bar
from .study import Study

# Gauss-Newton needs far fewer trials than a search by gradients, so for a whole fit the adjoint is
# the cheaper only with more inputs than this in a solve.
ADJOINT_SEARCH = 400
SPARE_SEARCHES = 5  # as much work as this may go to errors that would be infinite
SAME_MINIMUM = 0.01  # of the rise of the cost that bounds an interval


class Calibration:
    """The arguments are those of `fit`."""

    def __init__(
        self,
        study: Study,
        max_evaluations: int = 300,
        sensitivities: str = "auto",
        executor: Executor | None = None,
        workers: int | None = None,
        progress: Reporter | bool | None = None,
    ) -> None:
        check_sensitivities(sensitivities)
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must have a submit method, unlike {executor!r}")
        self.study = study
        self.trials = counting_number(max_evaluations, "max_evaluations")
        self.adjoint = sensitivities == "adjoint" or (
            sensitivities == "auto" and study.widest > ADJOINT_SEARCH
        )
        shown = (
            bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress
        )
        cores = None if workers is None else counting_number(workers, "workers")
        self.pool = WorkerPool(
            study,
            executor,
            cores,
            shown if callable(shown) else progress_bar if shown else None,
        )
        self.names = study.parameters.names[
            : len(study.parameters.names) - study.parameters.sizes
        ]
        self.evaluations, self.notes = 0, list[str]()
        self.minima: list[Minimum] = []  # where the starts ended

    def fit(self, guesses: Floats, profile: bool | Iterable[str] = False) -> Fit:
        chosen = self.profiled(profile)
        self.try_guess(alone=len(guesses) == 1)
        answers = self.pool.run(
            "starts", [("start", x, self.trials, self.adjoint) for x in guesses]
        )
        best = self.best_of(answers, len(guesses))
        estimates = self.estimates_at(best)
        sides: dict[int, list[Any]] = {}
        for again in (
            (True, True, False) if chosen and not self.pool.interrupted else ()
        ):
            sides = self.profile_sides(estimates, chosen)
            found = [side for pair in sides.values() for side in pair]
            flat = np.zeros((1, 0)), np.zeros(1)
            points, rises = min(found, key=lambda side: side[1].min(), default=flat)[:2]
            if not rises.min() < -SAME_MINIMUM * estimates.limit:
                break
            if self.pool.interrupted or not again:
                self.notes.append(
                    "a profile passes through a better fit than this one; try more starts"
                )
                break
            task = "start", points[rises.argmin()], self.trials, False
            if (
                isinstance(better := self.pool.run("starts", [task]).get(0), tuple)
                and better[1] < best.cost
            ):
                best = Minimum(*better[:3])
                estimates = self.estimates_at(best)
        return self.result(
            best, estimates, self.described_starts(guesses, answers, estimates), sides
        )

    def profiled(self, profile: bool | Iterable[str]) -> list[int]:
        if not isinstance(profile, Iterable):
            profile = self.names if profile else ()
        names = [profile] if isinstance(profile, str) else list(profile)
        for name in set(names) - set(self.names):
            raise ValueError(
                "in profile: " + unknown_name("free input", name, self.names)
            )
        numbers = map(self.names.index, dict.fromkeys(names))
        return [k for k in numbers if self.study.parameters.movable[k]]

    def try_guess(self, alone: bool) -> None:
        """Compile, raise any mistake in the options, and limit the steps of wild trials."""
        study, parameters = self.study, self.study.parameters
        guess = np.clip(parameters.guess, parameters.low, parameters.high)
        before = study.effort.steps
        with suppress(*[SolverError] * (not alone)):
            found = study.predict(parameters.values(guess), int(not self.adjoint))
            if (
                alone
                and not max(
                    np.abs(part).max(initial=0.0)
                    for part in (found.values, found.slopes)
                )
                < 1e150
            ):
                raise ValueError(
                    "at the first guess, the solution is too far from the data to fit; check the"
                    f" guess, and that the times count from t = {study.start:g}"
                )
        longest, steps = study.effort.longest, study.effort.steps - before
        study.options.setdefault(
            "max_steps", 10_000 + 100 * longest if alone else 3000 + 20 * longest
        )
        study.allowance = np.inf if alone else 500 + 2 * steps

    def best_of(self, answers: dict[int, Answered], count: int) -> Minimum:
        found = [answer for answer in answers.values() if isinstance(answer, tuple)]
        failures = [answer for answer in answers.values() if isinstance(answer, str)]
        if not found:
            if self.pool.interrupted:
                raise KeyboardInterrupt
            first = failures[0]
            cause = first.partition(": ")[2] if first.startswith("stopped") else first
            raise SolverError(
                self.study.start,
                (
                    f"the search cannot go on from its first guess: {cause}. Try another guess, or more starts"
                    if count == 1
                    else f"all {count} starts failed. The first: {first}"
                ),
            )
        self.evaluations += sum(answer[-1] for answer in found)
        if len(answers) < count:
            self.notes.append(
                f"interrupted: this is the best of the {len(answers)} starts that finished, of {count}"
            )
        self.minima = [Minimum(*answer[:3]) for answer in found]
        return preferred(self.study, self.minima)

    def estimates_at(self, best: Minimum) -> Estimates:
        searches = SPARE_SEARCHES * (best.converged and not self.pool.interrupted)
        found = Estimates(self.study, best.x, searches * self.trials)
        self.evaluations += found.evaluations
        return found

    def by_name(self, numbers: Floats) -> dict[str, Any]:
        return dict(zip(self.names, numbers.tolist(), strict=False))

    def in_nll(self, rise: Any, estimates: Estimates) -> Any:
        """A rise of the cost, as one of the negative log-likelihood."""
        if not self.study.unscaled:
            return rise
        return (
            len(estimates.residuals) / 2 * np.log1p(2 * rise / (estimates.chi2 + TINY))
        )

    def described_starts(
        self, guesses: Floats, answers: dict[int, Answered], estimates: Estimates
    ) -> list[Start]:
        study, values, found = self.study, self.study.parameters.values, []
        least, scales = study.at(estimates.x).cost, estimates.prediction.scales
        base = (
            study.nll_of(estimates.prediction)
            if study.unscaled
            else least + study.measured.constant(scales)
        )
        for k, answer in answers.items():
            guess = self.by_name(values(guesses[k]))
            if isinstance(answer, str):
                found.append(Start(guess, {}, np.inf, False, 0, answer))
            else:
                with np.errstate(all="ignore"):
                    nll = float(base + self.in_nll(answer[1] - least, estimates))
                ended = self.by_name(values(answer[0]))
                found.append(Start(guess, ended, nll, answer[2], answer[3], ""))
        return sorted(found, key=lambda start: start.nll)

    def profile_sides(
        self, estimates: Estimates, chosen: list[int]
    ) -> dict[int, list[Any]]:
        """For each parameter whose profile is finished, the answers below and above."""
        parameters, x = self.study.parameters, estimates.x
        steps = first_steps(parameters, x, estimates.std)
        limit = estimates.limit + self.study.floor**2
        tasks = [
            ("profile", x, k, way * steps[k], limit) for k in chosen for way in (-1, 1)
        ]
        answers = self.pool.run("profiles", tasks)
        self.evaluations += sum(
            answer[-1] for answer in answers.values() if isinstance(answer, tuple)
        )
        pairs = {
            k: [answers.get(2 * place), answers.get(2 * place + 1)]
            for place, k in enumerate(chosen)
        }
        sides = {
            k: pair
            for k, pair in pairs.items()
            if all(isinstance(side, tuple) for side in pair)
        }
        if missing := ", ".join(self.names[k] for k in chosen if k not in sides):
            cause = next(
                (answer for answer in answers.values() if isinstance(answer, str)),
                "interrupted",
            )
            self.notes.append(f"{cause}: there is no profile of {missing}")
        return sides

    def intervals(
        self, estimates: Estimates, sides: dict[int, list[Any]]
    ) -> tuple[Floats, dict[str, Profile]]:
        parameters, profiles = self.study.parameters, {}
        ends = estimates.x + np.outer([-1, 1], estimates.quantile * estimates.std)
        ends = np.clip(ends, parameters.low, parameters.high)
        for k, (below, above) in sides.items():
            name, ends[:, k] = self.names[k], (below[2], above[2])
            points, rises = (
                np.concatenate([below[part][:0:-1], above[part]]) for part in (0, 1)
            )
            profiles[name] = Profile(
                parameters.values(points)[:, k],
                self.in_nll(rises, estimates),
                float(self.in_nll(estimates.limit, estimates)),
            )
            for way, end, bound in zip(
                ("below", "above"),
                ends[:, k],
                (parameters.low, parameters.high),
                strict=True,
            ):
                if np.isnan(end):
                    self.notes.append(
                        f"the profile of {name} could not be followed to its end {way}"
                    )
                elif end == bound[k]:
                    self.notes.append(
                        f"the data do not limit {name} from {way}"
                        + ", within its bounds" * bool(np.isfinite(end))
                    )
        return parameters.values(ends), profiles

    def result(
        self,
        best: Minimum,
        estimates: Estimates,
        starts: list[Start],
        sides: dict[int, list[Any]],
    ) -> Fit:
        study, own = self.study, slice(len(self.names))
        ends, profiles = self.intervals(estimates, sides)
        notes = [
            f"the fit did not converge in {self.evaluations} trials, so these values are"
            " not a best fit; try a nearer first guess, or bounds"
        ] * (not best.converged)
        fitted, residuals = study.tables(estimates.values, estimates.prediction)
        notes += study.data_notes(fitted, estimates.is_exact)
        notes += self.notes + estimates.parameter_notes()
        if best.converged:
            notes += rival_notes(estimates, self.minima, ends[:, own])
            notes += estimates.residual_notes() + estimates.step_notes()
        limit = float(self.in_nll(estimates.limit, estimates))
        if len(starts) >= 10 and starts[1].nll > starts[0].nll + 0.1 * limit:
            notes.append(
                f"only one of {len(starts)} starts reached this fit, so there may be a better one"
            )
        for note in notes:
            warn_caller(note, RuntimeWarning)
        with np.errstate(all="ignore"):
            cov = estimates.cov * np.outer(estimates.slopes, estimates.slopes)
        return Fit(
            values=self.by_name(estimates.values),
            std=self.by_name(np.sqrt(cov.diagonal())),
            intervals={
                name: (low, high) for name, (low, high) in self.by_name(ends.T).items()
            },
            cov=cov[own, own],
            corr=estimates.corr[own, own],
            x=best.x[own],
            free=self.names,
            noise=study.noise_sizes(estimates.values),
            residuals=residuals,
            fitted=fitted,
            chi2=estimates.chi2,
            nll=study.nll_of(estimates.prediction),
            dof=estimates.dof,
            converged=best.converged,
            evaluations=self.evaluations,
            indistinct=estimates.indistinct,
            starts=starts,
            profiles=profiles,
            interrupted=self.pool.interrupted,
            sensitivities="adjoint" if self.adjoint else "forward",
            measurements=study.measured,
            prediction=Prediction(*estimates.prediction[:2]),
            notes=notes,
        )
