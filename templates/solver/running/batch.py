"""Solving many times, on all cores or on a cluster."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Booleans, Floats
from ..backend.interpreter import NUMPY
from ..backend.lanes import LANES
from ..core.arguments import (
    DEFAULT_RTOL,
    arrays_first,
    input_places,
    input_values,
    named_values,
    with_starts,
    wrt_names,
)
from ..core.problem import Problem
from ..core.progress import COUNTS
from ..core.results import Solution, SolverError
from ..core.system import CANCELLING, START
from .binding import AccuracyWarning, warn_caller
from .diagnostics import step_doubt
from .jobs import Job, Outcome
from .model import Model, Options
from .workers import (
    Answer,
    Child,
    Executor,
    Task,
    available_cores,
    collected,
    remote_task,
)


class Batch(Solution):
    """Many runs: a `Solution` whose states and sensitivities have a first axis for the run.

    Attributes:
        ok: Whether each run succeeded.
        reached: The time that each got to. After a failure or a stop event it holds NaN.
        failures: The `SolverError` of each failed run, by its number.
    """

    ok: Booleans
    failures: dict[int, SolverError]
    reached: Floats


def solve_batch_for(
    model: Model,
    /,
    t: ArrayLike,
    values: Mapping[str, ArrayLike] | None = None,
    order: int = 0,
    wrt: Iterable[str] | None = None,
    method: str = "auto",
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    step: float | None = None,
    start: float | None = None,
    backend: str = "auto",
    executor: Executor | None = None,
    *,
    workers: int | None = None,
    max_step: float | None = None,
    max_steps: float = 1_000_000,
    x0: ArrayLike | None = None,
    tables: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
    events: Iterable[Mapping[str, object]] | None = None,
    **options: float,
) -> Batch:
    """Solve once for each row of `values`. A run that fails does not stop the others.

    Args:
        values: For each input to change, an array with an entry for each run, or one
            number for them all. An array such as K likewise has a first axis, or its own shape.
        x0: The initial values, with or without a row for each run.
        executor: A `concurrent.futures` executor or a Dask client to run on. Its workers
            need NumPy and SciPy, but not this file.
        workers: How many cores to share the runs among. The default is all of this
            machine's. The results do not depend on it.

    The other arguments are those of `solve`.
    """
    if t is None:
        raise ValueError("solve_batch needs output times t, the same for every run")
    if workers is not None and not (
        isinstance(workers, int | np.integer) and workers > 0
    ):
        raise ValueError(f"workers must be a positive whole number, not {workers!r}")
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must have a submit method, unlike {executor!r}")
    events = list(events) if isinstance(events, Iterator) else events
    if order == 3 and model.third:
        shared: Options = {
            "method": method,
            "rtol": rtol,
            "step": step,
            "start": start,
            "backend": backend,
        }
        shared |= {
            "executor": executor,
            "workers": workers,
            "tables": tables,
            "events": events,
        }
        shared |= {"max_step": max_step, "max_steps": max_steps, **options}
        again: Callable[..., Batch] = partial(solve_batch_for, **shared)
        lower = again(model, t, values, 2, wrt, atol=atol, x0=x0)
        values = (
            values if x0 is None else with_starts(model.problem, values, x0, many=True)
        )
        model.third.attach(
            model, lower, again, input_rows(model.problem, values or {}), atol
        )
        return lower
    call = tables, events, start, bool(model.origin)
    model = model.adapted(*call)
    if x0 is not None:
        values = with_starts(model.problem, values, x0, many=True)
    elif values is None:
        raise ValueError("solve_batch needs values or x0, with an entry for each run")
    key = order, model.default_wrt if wrt is None else wrt_names(wrt), method, backend
    job = model.job(model.problem, *key)
    settings, times = job.settings(
        t, start, rtol, atol, step, max_step, max_steps, *options.items()
    )
    inputs = input_rows(model.problem, values)

    def solved(settings: Floats) -> Batch:
        return distributed(
            model, key, call, settings.copy(), times, inputs, executor, workers
        )

    batch = solved(settings)
    if job.method.erratic and job.wrt:
        step_doubt(job, settings, inputs, batch, solved)
    if model.present:
        failed = list(batch.failures)
        return cast(
            Batch, model.present(model, batch, inputs, settings[START], False, failed)
        )
    return batch


def distributed(
    model: Model,
    key: tuple[int, tuple[str, ...], str, str],
    call: tuple[object, ...],
    settings: Floats,
    times: Floats,
    inputs: Floats,
    executor: Executor | None,
    workers: int | None,
) -> Batch:
    """Share the runs among threads, processes or an executor. `settings` is spent."""
    job = model.job(model.problem, *key)
    out = np.empty((len(inputs), len(times), job.width))
    workers = workers or available_cores()
    count = max(16 * workers, len(inputs) // 1000)
    size = max(1, min(-(-len(inputs) // count), 1_000_000 // job.engine.size))
    parts = [slice(first, first + size) for first in range(0, len(inputs), size)]
    children: list[Child] = []

    def here(part: slice) -> Outcome:
        return model.solve_rows(job, settings, times, inputs[part], out[part])

    def task(part: slice) -> Task:
        return remote_task(
            model.files, "solve_remotely", key, call, settings, times, inputs[part]
        )

    def received(part: slice, answer: Answer) -> Outcome:
        out[part] = answer[0]
        return Outcome._make(answer[1])

    def in_child(part: slice) -> Outcome:
        children.append(child := Child())
        try:
            return received(part, child.run(task(part)))
        except OSError:
            return here(part)

    def on_threads(
        solve: Callable[[slice], Outcome], chosen: list[slice]
    ) -> list[Outcome]:
        pool = ThreadPoolExecutor(workers)
        try:
            return collected([pool.submit(solve, part) for part in chosen])
        finally:
            pool.shutdown(wait=False)

    try:
        if isinstance(executor, ThreadPoolExecutor):
            outcomes = collected([executor.submit(here, part) for part in parts])
        elif executor is not None:
            answers = collected([executor.submit(task(part)) for part in parts])
            outcomes = list(map(received, parts, answers))
        elif job.engine.backend is not NUMPY:
            # Compile where Ctrl-C is heard.
            job.rows(settings, times, inputs[:0], out[:0])
            first = parts[: bool(job.lockstep) and size > LANES]
            outcomes = [*map(here, first), *on_threads(here, parts[len(first) :])]
        else:
            # NumPy holds the interpreter's lock, so long work goes to other processes.
            outcomes, began = [], time.perf_counter()
            while len(outcomes) < len(parts) and (
                workers == 1 or time.perf_counter() < began + 0.3 or not model.files()
            ):
                outcomes.append(here(parts[len(outcomes)]))
            rest = range(len(outcomes) * size, len(inputs))
            size = max(1, -(-len(rest) // workers))
            parts[len(outcomes) :] = [
                slice(first, first + size) for first in rest[::size]
            ]
            outcomes += on_threads(in_child, parts[len(outcomes) :])
    finally:  # after an interruption, this stops whatever is still running
        settings[CANCELLING] = True
        for child in children:
            child.stop()
    return gathered(job, times, out, parts, outcomes)


def gathered(
    job: Job, times: Floats, out: Floats, parts: list[slice], outcomes: list[Outcome]
) -> Batch:
    used = max((found.methods for found in outcomes), key=len, default=[])
    others = {name for found in outcomes for name in found.methods} - set(used)
    if others or not used:
        used = list(job.methods)[: 1 + len(others)]
    totals = sum((found.counts for found in outcomes), np.zeros(COUNTS, int))
    backend = outcomes[-1].backend if outcomes else job.engine.backend.name
    stats = job.stats(totals, used, backend)
    batch = Batch(times.copy(), out, job.states, job.wrt, job.order, stats, job.name)
    batch.ok, batch.failures = np.ones(len(out), dtype=bool), {}
    batch.kept = np.concatenate(
        [found.kept for found in outcomes] or [np.zeros((0, job.memory))]
    )
    batch.reached = np.full(len(out), times[-1])
    for part, outcome in zip(parts, outcomes, strict=True):
        for run, (reached, cause) in outcome.endings.items():
            batch.reached[part.start + run] = reached
            if cause:
                batch.ok[part.start + run] = False
                batch.failures[part.start + run] = SolverError(reached, cause)
    for note in dict.fromkeys(note for found in outcomes for note in found.notes):
        warn_caller(note, RuntimeWarning)
    for note in dict.fromkeys(
        note for found in outcomes for note in found.inaccuracies
    ):
        warn_caller(note, AccuracyWarning)
    return batch


def input_rows(problem: Problem, values: Mapping[str, ArrayLike]) -> Floats:
    """The inputs, with a row for each run."""
    columns = {
        name: input_values(problem, name, value) for name, value in named_values(values)
    }
    places = {name: input_places(problem, name) for name in columns}
    shapes = {
        name: column.shape
        for name, column in columns.items()
        if column.shape not in ((), places[name].shape)
    }
    counts = {shape[0] for shape in shapes.values()}
    if len(counts) > 1 or any(
        shape[1:] != places[name].shape for name, shape in shapes.items()
    ):
        raise ValueError(
            f"values must be flat arrays of one length, or for an array have one more axis; not of shapes {shapes}"
        )
    inputs = problem.nominal.repeat(max(counts, default=1), axis=0)
    for name in arrays_first(places):
        inputs[:, places[name]] = columns[name]
    return inputs
