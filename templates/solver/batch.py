"""Solving many times, on all cores or on a cluster."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arguments import NOMINAL, finite_array, input_number, named_values, wrt_names
from .generated import PROBLEM
from .ideal import solve_rows
from .jobs import find_job
from .linking import IDENTITY, SOURCE
from .problem import Floats
from .results import Solution, SolverError
from .system import PROGRESS

# A worker may lack this file, so each task carries its text, and this loads it there.
WORKER = """
import sys, types
module = sys.modules.get(name)
if module is None:
    module = types.ModuleType(name)
    module.SOURCE = source
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    module = sys.modules.setdefault(name, module)
result = module.solve_share(*share)
"""


class Batch(Solution):
    """Many runs: a `Solution` whose x, dx and d2x have a first axis for the run.

    Attributes:
        ok: Whether each run succeeded.
        reached: The time that each got to. After a failure or a stop event it holds NaN.
        failures: The `SolverError` of each failed run, by its number.
    """

    ok: NDArray[np.bool_]
    failures: dict[int, SolverError]
    reached: Floats


def solve_batch(
    t: ArrayLike,
    values: Mapping[str, ArrayLike],
    order: int = 0,
    wrt: Iterable[str] | None = None,
    method: str = "auto",
    rtol: float = 1e-8,
    atol: ArrayLike = 1e-10,
    step: float | None = None,
    start: float | None = None,
    backend: str = "auto",
    executor: Any = None,
    *,
    workers: int | None = None,
    max_step: float | None = None,
    max_steps: float = 1_000_000,
    **options: float,
) -> Batch:
    """Solve once for each row of `values`. A run that fails does not stop the others.

    Args:
        values: For each input to change, an array with an entry for each run, or one
            number for them all.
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
    key = order, wrt_names(wrt), method, backend
    job = find_job(PROBLEM, *key)
    settings, times = job.settings(
        t, start, rtol, atol, step, max_step, max_steps, *options.items()
    )
    inputs = input_rows(values)
    out = np.empty((len(inputs), len(times), 1 + len(job.outputs)))
    workers = workers or available_cores()
    count = max(16 * workers, len(inputs) // 1000)
    size = max(1, min(-(-len(inputs) // count), 1_000_000 // job.layout.starts[3]))
    parts = [slice(first, first + size) for first in range(0, len(inputs), size)]

    def here(part: slice) -> Any:
        return solve_share(key, settings, times, inputs[part], out[part])

    def task(part: slice) -> Any:
        return remote_task((key, settings, times, inputs[part]))

    if executor is not None and not isinstance(executor, ThreadPoolExecutor):
        shares = collected([executor.submit(task(part)) for part in parts])
    elif executor is not None:
        shares = collected([executor.submit(here, part) for part in parts])
    elif job.backend == "numba":
        with ThreadPoolExecutor(workers) as pool:
            shares = collected([pool.submit(here, part) for part in parts])
    else:
        # NumPy holds the interpreter's lock, so long work goes to other processes.
        shares, began = [], time.perf_counter()
        while len(shares) < len(parts) and (
            workers == 1 or not SOURCE or time.perf_counter() < began + 0.3
        ):
            shares.append(here(parts[len(shares)]))
        rest = range(len(shares) * size, len(inputs))
        size = max(1, -(-len(rest) // workers))
        parts[len(shares) :] = [slice(first, first + size) for first in rest[::size]]
        with ThreadPoolExecutor(workers) as pool:
            shares += collected(
                [pool.submit(in_process, task(part)) for part in parts[len(shares) :]]
            )

    used = max((share[2] for share in shares), key=len, default=job.methods[:1])
    totals = sum((share[1] for share in shares), np.zeros(PROGRESS))
    batch = Batch(
        times.copy(), out, job.states, job.wrt, job.order, job.stats(totals, used)
    )
    batch.ok, batch.failures = np.ones(len(inputs), dtype=bool), {}
    batch.reached = np.full(len(inputs), times[-1])
    for part, (table, _, _, failures) in zip(parts, shares, strict=True):
        if table is not None:
            out[part] = table
        for run, (reached, cause) in failures.items():
            batch.reached[part.start + run] = reached
            if cause:
                batch.ok[part.start + run] = False
                batch.failures[part.start + run] = SolverError(reached, cause)
    return batch


def input_rows(values: Mapping[str, ArrayLike]) -> Floats:
    """The inputs, with a row for each run."""
    columns = {name: finite_array(value, name) for name, value in named_values(values)}
    shapes = {name: column.shape for name, column in columns.items() if column.ndim}
    if len(set(shapes.values())) > 1 or any(
        len(shape) > 1 for shape in shapes.values()
    ):
        raise ValueError(
            f"values must be flat arrays of one length, not of shapes {shapes}"
        )
    inputs = NOMINAL.repeat(max(shapes.values(), default=(1,))[0], axis=0)
    for name, column in columns.items():
        inputs[:, input_number(name)] = column
    return inputs


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def solve_share(
    key: Any, settings: Floats, times: Floats, inputs: Floats, out: Floats | None = None
) -> Any:
    """Solve some runs, and answer in types that can be unpickled without this file.

    Gives the output unless it went to `out`, then what `Job.rows` gives.
    """
    job = find_job(PROBLEM, *key)
    table = (
        np.empty((len(inputs), len(times), 1 + len(job.outputs)))
        if out is None
        else out
    )
    settings, times, inputs = (
        np.require(a, requirements=["C", "W"]) for a in (settings, times, inputs)
    )
    return table if out is None else None, *solve_rows(
        job, settings, times, inputs, table
    )


def remote_task(share: Any) -> Any:
    """A call to `solve_share`, made of built-in functions so that it pickles whole."""
    if not SOURCE:
        raise ValueError(
            "this module's source file is needed to send it to an executor"
        )
    path = solve_share.__code__.co_filename
    scope = {
        "worker": WORKER,
        "name": f"{IDENTITY}_worker",
        "source": SOURCE,
        "path": path,
    }
    return partial(eval, "exec(worker, globals()) or result", {**scope, "share": share})


def in_process(task: Any) -> Any:
    """Run a task in a new interpreter, which unlike multiprocessing needs no main guard."""
    code = (
        "import pickle as p, sys; p.dump(p.load(sys.stdin.buffer)(), sys.stdout.buffer)"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(task),
        stdout=subprocess.PIPE,
        check=True,
        env=environment,
    )
    return pickle.loads(done.stdout)


def collected(futures: list[Any]) -> list[Any]:
    """The results of some futures. An interruption cancels those that have not started."""
    try:
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise
