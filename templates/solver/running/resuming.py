"""Going on from the end of a solution: checks the call, and says what it changes."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import (
    Values,
    input_names,
    input_row,
    output_times,
    with_starts,
    wrt_names,
)
from ..core.progress import STOPPED, Progress
from ..core.results import Solution, SolverError
from ..core.system import FIXED_STEP, START
from .continuing import Continuation
from .endings import CallOptions, Ending
from .model import Model, Options
from .parts import carried
from .solving import solved

Quantities = dict[str, tuple[float, str]]  # see `Continuation.states`


def ending_of(model: Model, earlier: Solution) -> Ending:
    run = getattr(earlier, "_run", None)
    if run and Progress(run[1][0]).status > STOPPED:
        raise ValueError("a run that has failed cannot be resumed")
    if not (run and earlier._call):
        raise ValueError(
            f"resume must be a Solution that solve gave in this release, not {type(earlier).__name__!r}"
            " or a part of one"
        )
    ending = Ending(*earlier._run, *earlier._call)
    if ending.source.fingerprint != model.fingerprint:
        raise ValueError(
            f"resume has a Solution of another model, or of another version of it: {earlier.name!r}"
        )
    return ending


def inherited(ending: Ending, given: Options) -> Options:
    """The options of a call. Those that it leaves out are the earlier call's, where they suit the method."""
    method, rtol, atol, step, max_step, own = ending.options
    earlier = {"method": method, "rtol": rtol, "atol": atol, "max_step": max_step}
    same = given["method"] in (None, method)
    earlier |= {"step": step, **own} if same else {"step": None}
    return earlier | {key: value for key, value in given.items() if value is not None}


def changed_inputs(model: Model, ending: Ending, values: Values) -> dict[int, float]:
    """The parameters in `values`, by their numbers. It may repeat the initial values, but not change them."""
    problem, row = model.problem, input_row(model.problem, values)[0]
    found = {}
    for name in input_names(problem, values or ()):
        number = problem.input_numbers[name]
        if not name.endswith("(0)"):
            found[number] = row.item(number)
        elif row[number] != ending.inputs[0, number] and not np.isnan(row[number]):
            raise ValueError(
                f"a resumed run is past its initial values, so {name} cannot change; x0 replaces the states"
            )
    return found


def changed_states(
    model: Model, inputs: Mapping[int, float], x0: ArrayLike | None
) -> Quantities:
    """Those in `x0`, and those that hold one of the parameters."""
    problem, names = model.problem, list(model.problem.inputs)
    found = {
        problem.rows[model.held_rows[names[number]]]: (value, names[number])
        for number, value in inputs.items()
        if names[number] in model.held_rows
    }
    if x0 is not None:
        with_starts(problem, None, x0)
        for state, value in zip(model.states, np.ravel(x0).tolist(), strict=False):
            found[state] = float(value), f"{state}(0)"
    return found


def check_derivatives(
    model: Model, earlier: Solution, order: int, wrt: Iterable[str], x0: bool
) -> None:
    """Only those that the earlier run has can go on; or those that x0 starts afresh."""
    problem = model.problem
    forgets = not (problem.hidden or problem.moments or model.lags)
    for name in wrt if order else ():
        afresh = x0 and (forgets or name.endswith("(0)"))
        if not afresh and (order > earlier.order or name not in earlier.wrt):
            raise ValueError(
                f"the solution to resume has no derivatives of order {order} by {name!r}; ask for them from the first run on"
            )
    if order == 3 and (x0 or tuple(wrt) != earlier.wrt):
        raise ValueError(
            "third derivatives can be resumed only with the same wrt, and without x0"
        )


def origin_of(model: Model, ending: Ending, now: float, t: ArrayLike | None) -> float:
    """The time that the run counts from, for its grid and its rounding: its first start, unless it turns back."""
    problem, origin = model.problem, ending.settings.item(START)
    end = output_times(t, origin if t is None else now, problem.span).item(-1)
    way = (now - origin) or (problem.span_length if problem.switches else end - now)
    if t is None and (end - now) * (way or 1.0) <= 0:
        raise ValueError(
            f"the run has reached {now:g}, so none of the span is left; give the times t"
        )
    if (end - now) * way >= 0:
        return origin
    if problem.is_located or problem.jumps or problem.latches or model.schedule:
        raise ValueError(
            f"t must go on from {now:g}: a run with events, measures or contacts cannot turn back"
        )
    return now


def check_stop(model: Model, earlier: Solution, settle: Callable[[], Solution]) -> None:
    """A run stops before the consequences of its event. They would lack the derivatives of its time."""
    reported = [switch.reported for switch in model.problem.switches]
    with suppress(SolverError):
        settled = settle()
        if not (
            settled.events or (earlier.switches != settled.switches)[reported].any()
        ):
            return
    raise ValueError(
        "the sensitivities cannot be resumed after this stop: an input moves it, and it changes a switch or a"
        " contact, or sets off another event. Resume with order=0, or solve without the stop"
    )


def resumed(
    model: Model,
    earlier: Solution,
    t: ArrayLike | None,
    values: Values,
    order: int | None,
    wrt: Iterable[str] | None,
    x0: ArrayLike | None,
    tables: Mapping[str, tuple[ArrayLike, ArrayLike]] | None,
    events: Iterable[Mapping[str, object]] | None,
    given: Options,
) -> Solution:
    """`solve`, from the end of the `earlier` solution. The other options are `given`."""
    ending = ending_of(model, earlier)
    if given.pop("start") is not None:
        raise ValueError("a resumed run starts where the other ended; leave out start")
    if given.pop("estimate_error"):
        raise ValueError(
            "estimate_error cannot be used with resume, as it would miss the earlier error; solve in one piece"
        )
    options, run = inherited(ending, given), ending.runs[0]
    progress = Progress(run)
    stopped = progress.status == STOPPED
    now = float(earlier.t[-1] if stopped else progress.time)
    order = earlier.order if order is None else order
    names = (
        (earlier.wrt if earlier.order else model.default_wrt) if wrt is None else wrt
    )
    names = input_names(model.problem, wrt_names(names))
    changed = changed_inputs(model, ending, values)

    if ending.source.tables and (tables is None or isinstance(tables, Mapping)):
        tables = {**ending.source.tables, **(tables or {})}
    model = model.adapted(tables, events, ending.settings.item(START))
    if ending.source.schedule or model.schedule:
        schedule = carried(model.schedules).continued(
            ending.source.schedule,
            ending.log[: progress.logged, 1],
            model.schedule,
            now,
            {list(model.problem.inputs)[number] for number in changed},
            model.problem.inputs,
        )
        model = replace(model, schedule=schedule)
    going = partial(solve_onward, origin_of(model, ending, now, t), options)
    # The order is checked as the job is made.
    lowered = 2 if order == 3 and model.third else order
    model.job(model.problem, lowered, names, options["method"], options["backend"])
    check_derivatives(model, earlier, order, names, x0 is not None)
    stops = [event for event in earlier.events if event.kind == "stop"]
    if stopped and order and any(any(stop.dt.values()) for stop in stops):
        start = Continuation(ending.form, run, now)
        check_stop(
            model, earlier, partial(going, ending, start, model, [now], lowered, names)
        )
    states = changed_states(model, changed, x0)
    fresh = frozenset(name for _, name in states.values() if name.endswith("(0)"))
    start = Continuation(ending.form, run, now, changed, states, fresh)
    found = going(ending, start, model, t, lowered, names)
    if order != lowered:
        carried(model.third).resume(model, earlier, found, start, going, t is None)
    return found


def solve_onward(
    origin: float,
    options: Options,
    ending: Ending,
    start: Continuation,
    model: Model,
    t: ArrayLike | None,
    order: int,
    wrt: tuple[str, ...],
    **changes: Any,
) -> Solution:
    """Solve from a `start`, with some `changes` to the options."""
    own = options | changes
    backend, max_steps = own.pop("backend"), own.pop("max_steps")
    method, *limits = (
        own.pop(key) for key in ("method", "rtol", "atol", "step", "max_step")
    )
    job = model.job(model.problem, order, wrt, method, backend)
    settings, times = job.settings(t, origin, *limits, max_steps, *own.items())
    inputs: Floats = ending.inputs.copy()
    inputs[0, list(start.inputs)] = list(start.inputs.values())
    call = cast(CallOptions, (method, *limits, own))
    grids = (
        (s[FIXED_STEP], s[START], o[-1])
        for s, o in ((settings, call), (ending.settings, ending.options))
    )
    start = replace(start, same_grid=next(grids) == next(grids))
    if abs(times[-1] - start.time) <= 4 * np.spacing(abs(start.time)):
        start = replace(start, time=times.item(-1))  # no step could be so short
    return solved(model, job, settings, times, inputs, False, start, call)
