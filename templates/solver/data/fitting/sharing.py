"""Shares the starts and the profiles of a fit among cores, or on an executor."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...backend.arrays import Floats
from ...core.results import SolverError
from ...running.model import Model, Options
from ...running.workers import Child, Executor, available_cores, remote_task
from .descent import Search
from .profiles import profile_side
from .study import Study

# The name of one of TASKS, and its arguments; all in plain types.
FitTask = tuple[Any, ...]
Reply = tuple[Any, ...]
Answered = Reply | str  # its result and its count of trials, or why it failed
# Told what is counted, how many are done, and of how many.
Reporter = Callable[[str, int, int], None]
CHILD_DELAY = 1.5  # seconds; shorter work is over before another process could join in


def from_start(study: Study, x: Floats, trials: int, adjoint: bool) -> Reply:
    def rough(first: Study, x: Floats) -> Floats:
        return Search(first, min(trials, 40)).minimum(x, adjoint).x

    return tuple(Search(study, trials).minimum(study.prepared(x, rough), adjoint))


TASKS: dict[str, Callable[..., Reply]] = {
    "start": from_start,
    "profile": profile_side,
}


def run_task(study: Study, task: FitTask) -> Answered:
    before = study.evaluations
    try:
        return *TASKS[task[0]](study, *task[1:]), study.evaluations - before
    except (SolverError, ArithmeticError, ValueError) as error:
        return str(error)


def run_task_anew(
    model: Model, recipe: Options, limits: tuple[float, float], task: FitTask
) -> Answered:
    """With a study of its own, as a worker or a thread needs."""
    study = model.study(model, **recipe)
    study.options["max_steps"], study.allowance = limits
    return run_task(study, task)


def progress_bar(what: str, done: int, count: int) -> None:
    filled = 30 * done // count
    text = f"\r{what} [{'#' * filled}{'.' * (30 - filled)}] {done}/{count}"
    print(text, end="\n" * (done == count), file=sys.stderr, flush=True)


@dataclass
class WorkerPool:
    """Runs tasks. Ctrl-C ends them, and keeps the answers so far."""

    study: Study
    executor: Executor | None
    workers: int | None
    progress: Reporter | None
    interrupted: bool = False

    def run(self, what: str, tasks: Sequence[FitTask]) -> dict[int, Answered]:
        answers: dict[int, Answered] = {}

        def report() -> None:
            if self.progress and len(tasks) > 1:
                self.progress(what, len(answers), len(tasks))

        try:
            report()
            (self.on_executor if self.executor else self.on_cores)(
                tasks, answers, report
            )
        except KeyboardInterrupt:
            self.interrupted = True
        return dict(sorted(answers.copy().items()))

    def arguments(self, task: FitTask) -> FitTask:
        return (
            self.study.recipe,
            (self.study.options["max_steps"], self.study.allowance),
            task,
        )

    def on_executor(
        self,
        tasks: Sequence[FitTask],
        answers: dict[int, Answered],
        report: Callable[[], None],
    ) -> None:
        executor: Any = self.executor
        model, pending = self.study.model, {}
        try:
            for k, task in enumerate(tasks):
                pending[k] = executor.submit(
                    partial(run_task_anew, model, *self.arguments(task))
                    if isinstance(executor, ThreadPoolExecutor)
                    else remote_task(model.files, "fit_remotely", *self.arguments(task))
                )
            while pending:
                time.sleep(0.02)
                for k in [k for k, future in pending.items() if future.done()]:
                    try:
                        answers[k] = pending.pop(k).result()
                    # A worker that dies loses only its own task.
                    except Exception as error:
                        answers[k] = (
                            f"its worker failed: {type(error).__name__}: {error}"
                        )
                    report()
        finally:
            for k, future in pending.items():
                if not future.cancel() and future.done():
                    with suppress(BaseException):
                        answers[k] = future.result()

    def on_cores(
        self,
        tasks: Sequence[FitTask],
        answers: dict[int, Answered],
        report: Callable[[], None],
    ) -> None:
        """This thread works too. Each other core has a process, as a search holds the interpreter's lock."""
        waiting = deque(enumerate(tasks))
        over = threading.Event()
        model = self.study.model
        children = [
            Child()
            for _ in range(min(self.workers or available_cores(), len(tasks)) - 1)
        ]

        def serve(child: Child) -> None:
            with suppress(IndexError):  # nothing is waiting
                while not over.wait(0 if child.started else CHILD_DELAY):
                    k, task = waiting.popleft()
                    try:
                        answers[k] = child.run(
                            remote_task(
                                model.files, "fit_remotely", *self.arguments(task)
                            )
                        )
                    except Exception:
                        waiting.appendleft((k, task))
                        return

        try:
            for child in children:
                threading.Thread(target=serve, args=(child,), daemon=True).start()
            while len(answers) < len(tasks):
                count = len(answers)
                try:
                    k, task = waiting.popleft()
                except IndexError:
                    time.sleep(0.02)
                else:
                    answers[k] = run_task(self.study, task)
                if len(answers) > count:
                    report()
        finally:
            over.set()
            for child in children:
                child.stop()
