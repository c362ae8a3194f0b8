"""Fitting inputs to measurements."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arguments import Values, named_values, wrt_names
from ...running.model import Model
from ...running.workers import Executor
from ..readings import counting_number, measured_times
from .calibration import Calibration
from .experiments import Experiments
from .freeing import Bounds, Priors
from .noise import Noise
from .results import Fit
from .sharing import Reporter
from .tables import Sigma


def plain_mapping(given: Any) -> Any:
    """A data frame or any other mapping as a dict, which a worker can unpickle."""
    if not hasattr(given, "keys"):
        return given
    columns = {name: given[name] for name in list(given.keys())}
    return {
        name: x.to_numpy() if hasattr(x, "to_numpy") else x
        for name, x in columns.items()
    }


def fit_for(
    model: Model,
    /,
    t: ArrayLike,
    data: Mapping[str, ArrayLike],
    free: Iterable[str] | Mapping[str, float],
    values: Values = None,
    sigma: Sigma = None,
    bounds: Bounds = None,
    *,
    by: str | ArrayLike | None = None,
    each: Iterable[str] = (),
    log: Iterable[str] | bool = (),
    noise: Noise = None,
    prior: Priors = None,
    starts: int = 1,
    profile: Iterable[str] | bool = False,
    seed: int = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Reporter | bool | None = None,
    sensitivities: str = "auto",
    max_evaluations: int = 300,
    **options: Any,
) -> Fit:
    """Find the inputs that make some measurements most likely.

    Args:
        t: The times, in any order and at any spacing. They may repeat.
        data: For some states and outputs, by name, a value at each time. NaN is a gap. A
            column that is named like an input sets that input in its experiment.
        free: The inputs to fit, or a mapping from them to first guesses.
        values: Inputs to change from INPUTS. For a free one, this is the first guess.
        sigma: The standard deviation of a measurement: one number, or for each quantity
            a number or an array. The default is one number, found from the residuals.
        bounds: The lowest and highest value of some free inputs. None is no limit.
        by: The column of `data` that labels the experiments, or a label for each time.
        each: Inputs that have a value of their own in each experiment, named like V[label].
        log: The inputs to search for on their logarithms, or True for all.
        noise: "additive", "proportional", "combined" or "lognormal": for all quantities, or
            by name. Its sizes are estimated.
        prior: The mean and the standard deviation of a normal prior, for some free inputs.
        starts: How many searches to make. All but the first begin at random within the bounds.
        profile: Whether to take the intervals from profile likelihoods; or for which inputs.
        seed: Of the random starts.
        executor, workers: Where the starts and the profiles run, as in `solve_batch`.
        progress: Whether to show a bar; by default, on a terminal. Or a function to call
            with what is counted, how many are done, and of how many.
        sensitivities: "forward", "adjoint", or "auto" for the cheaper.
        max_evaluations: How many trials a search makes before giving up.
        options: For `solve`, such as `start`, `method`, `rtol` and `backend`.

    Raises:
        ValueError: An argument is wrong.
        SolverError: The model cannot be solved at the first guess, or at any of several.
    """
    count = counting_number(starts, "starts")
    guesses = plain_mapping(free) if hasattr(free, "keys") else {}
    if isinstance(options.get("events"), Iterable) and not isinstance(
        options["events"], Mapping | str
    ):
        options["events"] = list(options["events"])
    study = Experiments(
        model,
        measured_times(t),
        plain_mapping(data),
        free=wrt_names(free),
        values=dict(named_values({} if values is None else values)) | guesses,
        sigma=plain_mapping(sigma),
        bounds=bounds,
        by=by if by is None or isinstance(by, str) else np.asarray(by, dtype=object),
        each=wrt_names(each),
        log=log if isinstance(log, bool) else wrt_names(log),
        noise=noise,
        prior=prior,
        options=options,
    )
    parameters = study.parameters
    first = np.clip(parameters.guess, parameters.low, parameters.high)
    points = (
        np.vstack([first, *parameters.starts(count - 1, seed)])
        if count > 1
        else first[None]
    )
    calibration = Calibration(
        study, max_evaluations, sensitivities, executor, workers, progress
    )
    return calibration.fit(points, profile)
