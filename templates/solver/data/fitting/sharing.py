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
from ...running.model import Model
from ...running.workers import Child, Executor, available_cores, remote_task
from .descent import Search
from .profiles import profile_side
from .study import Study

# The name of one of ERRANDS, and its arguments; all in plain types.
Errand = tuple[Any, ...]
Answered = tuple[Any, ...] | str  # its result and its count of trials, or why it failed
# Told what is counted, how many are done, and of how many.
Reporter = Callable[[str, int, int], None]
CHILD_DELAY = 1.5  # seconds; shorter work is over before another process could join in


def from_start(study: Study, x: Floats, trials: int, adjoint: bool) -> tuple[Any, ...]:
    def rough(first: Study, x: Floats) -> Floats:
        return Search(first, min(trials, 40)).minimum(x, adjoint).x

    return tuple(Search(study, trials).minimum(study.prepared(x, rough), adjoint))


ERRANDS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "start": from_start,
    "profile": profile_side,
}


def run_errand(study: Study, errand: Errand) -> Answered:
    before = study.evaluations
    try:
        return *ERRANDS[errand[0]](study, *errand[1:]), study.evaluations - before
    except (SolverError, ArithmeticError, ValueError) as error:
        return str(error)


def run_errand_anew(
    model: Model, recipe: dict[str, Any], limits: tuple[float, float], errand: Errand
) -> Answered:
    """With a study of its own, as a worker or a thread needs."""
    study = model.study(model, **recipe)
    study.options["max_steps"], study.allowance = limits
    return run_errand(study, errand)


def progress_bar(what: str, done: int, count: int) -> None:
    filled = 30 * done // count
    text = f"\r{what} [{'#' * filled}{'.' * (30 - filled)}] {done}/{count}"
    print(text, end="\n" * (done == count), file=sys.stderr, flush=True)


@dataclass
class Crew:
    """Runs errands. Ctrl-C ends them, and keeps the answers so far."""

    study: Study
    executor: Executor | None
    workers: int | None
    progress: Reporter | None
    interrupted: bool = False

    def run(self, what: str, errands: Sequence[Errand]) -> dict[int, Answered]:
        answers: dict[int, Answered] = {}

        def report() -> None:
            if self.progress and len(errands) > 1:
                self.progress(what, len(answers), len(errands))

        try:
            report()
            (self.on_executor if self.executor else self.on_cores)(
                errands, answers, report
            )
        except KeyboardInterrupt:
            self.interrupted = True
        return dict(sorted(answers.copy().items()))

    def arguments(self, errand: Errand) -> tuple[Any, ...]:
        return (
            self.study.recipe,
            (self.study.options["max_steps"], self.study.allowance),
            errand,
        )

    def on_executor(
        self,
        errands: Sequence[Errand],
        answers: dict[int, Answered],
        report: Callable[[], None],
    ) -> None:
        executor: Any = self.executor
        model, pending = self.study.model, {}
        try:
            for k, errand in enumerate(errands):
                pending[k] = executor.submit(
                    partial(run_errand_anew, model, *self.arguments(errand))
                    if isinstance(executor, ThreadPoolExecutor)
                    else remote_task(
                        model.files, "fit_remotely", *self.arguments(errand)
                    )
                )
            while pending:
                time.sleep(0.02)
                for k in [k for k, future in pending.items() if future.done()]:
                    try:
                        answers[k] = pending.pop(k).result()
                    # A worker that dies loses only its own errand.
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
        errands: Sequence[Errand],
        answers: dict[int, Answered],
        report: Callable[[], None],
    ) -> None:
        """This thread works too. Each other core has a process, as a search holds the interpreter's lock."""
        waiting = deque(enumerate(errands))
        over = threading.Event()
        model = self.study.model
        children = [
            Child()
            for _ in range(min(self.workers or available_cores(), len(errands)) - 1)
        ]

        def serve(child: Child) -> None:
            with suppress(IndexError):  # nothing is waiting
                while not over.wait(0 if child.started else CHILD_DELAY):
                    k, errand = waiting.popleft()
                    try:
                        answers[k] = child.run(
                            remote_task(
                                model.files, "fit_remotely", *self.arguments(errand)
                            )
                        )
                    except Exception:
                        waiting.appendleft((k, errand))
                        return

        try:
            for child in children:
                threading.Thread(target=serve, args=(child,), daemon=True).start()
            while len(answers) < len(errands):
                count = len(answers)
                try:
                    k, errand = waiting.popleft()
                except IndexError:
                    time.sleep(0.02)
                else:
                    answers[k] = run_errand(self.study, errand)
                if len(answers) > count:
                    report()
        finally:
            over.set()
            for child in children:
                child.stop()
