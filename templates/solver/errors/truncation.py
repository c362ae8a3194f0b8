"""The truncation error of a fixed-step run: the computed solution minus the true one."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..backend.arrays import Floats
from ..core.results import SolverError
from ..running.model import Options
from .as_built import AsBuilt

Views = dict[str, Floats]  # the states, the outputs and the measures, each (T, n)
AGREEMENT = 0.05  # how far two estimates may differ, beside the error


def continued(run: AsBuilt, t: Floats) -> Floats:
    """The values at `t`, as if they went on straight through any event that stops them."""
    found = run.solve(t)
    if found.t[-1] == t[-1] or run.view == "measures":
        return run.states_at(t)
    stop = found.t[-1]
    late = (t - stop) * (t[-1] - stop) > 0
    back = 1e-5 * (stop - run.start)
    earlier, last = run.states_at(stop - back * np.array([2, 1]))
    slope = (last - earlier) / back if back else 0.0
    return np.asarray(run.states_at(t) + (late * (t - stop))[:, None] * slope)


def in_views(run: AsBuilt, t: Floats, views: list[str]) -> Views:
    run = run._replace(seen={})
    return {view: continued(run._replace(view=view), t) for view in views}


def adaptive_truth(run: AsBuilt, t: Floats, views: list[str]) -> Views | None:
    """By an adaptive method, if the model has one that can follow the solution."""
    if all(method.fixed for method in run.model.methods.values()):
        return None
    given = run.options
    options: Options = {
        key: given[key] for key in ("start", "backend", "max_step") if key in given
    }
    options["rtol"] = min(given["rtol"], 1e-12)
    options["atol"] = None
    with suppress(SolverError):
        return in_views(run._replace(options=options), t, views)
    return None


def refined_truths(
    run: AsBuilt, t: Floats, computed: Views, order: int
) -> Iterator[Views]:
    """By Richardson's extrapolation, from ever shorter steps."""
    coarse, most = computed, run.options.get("max_steps", 1_000_000)
    for parts in (4, 16, 64, 256):
        shorter = {"step": run.options["step"] / parts, "max_steps": most * parts}
        fine = in_views(run._replace(options=run.options | shorter), t, list(computed))
        yield {
            view: x + (x - coarse[view]) / (4**order - 1) for view, x in fine.items()
        }
        coarse = fine


def have_settled(computed: Floats, earlier: Floats, later: Floats) -> bool:
    error, change = (np.abs(x - later).max(axis=0) for x in (computed, earlier))
    floor = 1e-12 * np.abs(later).max(axis=0) + 1e-15 * np.abs(later).max()
    return bool((change <= AGREEMENT * error + floor).all())


def truncation_biases(
    run: AsBuilt, t: Floats, views: list[str], order: int
) -> tuple[Views, list[str]]:
    """Those of a method of some `order`, and why not to trust them."""
    computed, notes = in_views(run, t, views), []
    true = adaptive_truth(run, t, views)
    if true is None:
        earlier: Views | None
        try:
            for later in refined_truths(run, t, computed, order):
                earlier, true = true, later
                if earlier and have_settled(
                    computed["states"], earlier["states"], true["states"]
                ):
                    break
            else:
                notes.append(
                    "the truncation error is in doubt, as the solution has not settled"
                    " even at a step 256 times shorter"
                )
        except SolverError as error:
            true = None
            notes.append(f"the truncation error is NaN: at a shorter step it {error}")
    return {
        view: x - (true[view] if true else np.nan) for view, x in computed.items()
    }, notes
