"""Makes the first row of a run from the last row of an earlier one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..backend.arrays import Floats, Integers
from ..core.progress import PROGRESS, RESUMED, Progress, counts_of
from .endings import RunForm
from .jobs import Job
from .rescaling import scales_of

# These, and the counts, are the account of one call. The rest of a run's progress is carried on.
OF_ONE_CALL = (
    *("written", "logged", "crossings", "chores", "operations", "polled"),
    *("signs", "method_changes", "rounded_away"),
)


def packed_columns(old: RunForm, new: RunForm, fresh: frozenset[str]) -> list[Integers]:
    """For each order, the old column of each new derivative; or -1 if it starts at zero."""
    first = np.array(
        [old.wrt.index(k) if k in old.wrt and k not in fresh else -1 for k in new.wrt],
        dtype=int,
    )
    pairs = first[np.array(np.tril_indices(len(first)))]
    a, b = pairs.max(axis=0), pairs.min(axis=0)
    second = np.where((b >= 0) & (old.order > 1), a * (a + 1) // 2 + b, -1)
    return [np.zeros(1, dtype=int), first, second][: 1 + new.order * bool(new.wrt)]


def vector_block(form: RunForm, run: Floats, level: int) -> Floats:
    """A view of the states in a run, or of their derivatives of one order, with a line for each."""
    count, width = len(form.rows), form.widths[level]
    return run[PROGRESS + form.starts[level] :][: count * width].reshape(count, width)


def copy_columns(target: Floats, source: Floats, columns: Integers) -> None:
    found = np.flatnonzero(columns >= 0)
    target[:, found] = source[:, columns[found]]


@dataclass(frozen=True)
class Continuation:
    """A start, as `Job.run` takes one: where a run ended, with any changes."""

    form: RunForm
    last: Floats  # the earlier run's row
    time: float
    inputs: Mapping[int, float] = field(default_factory=dict)  # new values, by number
    # New values by name, each with the input that it is.
    states: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    fresh: frozenset[str] = frozenset()  # the inputs that have had no effect so far
    same_grid: bool = False

    def __call__(self, job: Job, run: Floats) -> None:
        """Fill a run's row, which has only the method's own part."""
        old, new, last = self.form, job.form, self.last
        if (old.rows, old.held.stop - old.held.start) != (
            new.rows,
            new.held.stop - new.held.start,
        ):
            raise ValueError(
                f"a run of {old.methods[0]!r} cannot be resumed by {new.methods[0]!r} here, as that solves other equations:"
                " keep to the same kind of method, and to the same lambda errors that are not zero"
            )
        run[:PROGRESS] = last[:PROGRESS]
        progress, counts_of(run)[:] = Progress(run), 0
        for name in OF_ONE_CALL:
            setattr(progress, name, 0)
        progress.status, progress.time, progress.jumped = RESUMED, self.time, True
        progress.displaced = min(progress.displaced, 1.0)
        first = PROGRESS + new.starts[3]
        run[first : new.kept.start] = last[PROGRESS + old.starts[3] : old.kept.start]
        columns = packed_columns(old, new, self.fresh)
        for level, own in enumerate(columns):
            copy_columns(
                vector_block(new, run, level), vector_block(old, last, level), own
            )
        if count := len(job.problem.moments):
            copy_measures(
                run[new.kept].reshape(count, -1),
                last[old.kept].reshape(count, -1),
                columns,
                len(old.wrt),
                len(new.wrt),
            )
        scales = scales_of(run[None], len(new.rows))[0]
        scales[:] = scales_of(last[None], len(new.rows))[0]
        for number, value in self.inputs.items():
            run[first + number] = value
        for name, (value, source) in self.states.items():
            row = new.rows.index(name)
            scales[:, row] = 0.0
            for level in range(len(columns)):
                vector_block(new, run, level)[row] = 0.0 if level else value
            if source in new.wrt:
                vector_block(new, run, 1)[row, new.wrt.index(source)] = 1.0
        unchanged = self.same_grid and old == new and not (self.inputs or self.states)
        if unchanged and job.method.steps > 1 and not job.problem.switches:
            # A multistep formula goes on with the points that it had.
            run[new.kept.stop :], progress.jumped = last[old.kept.stop :], False


def copy_measures(
    new: Floats, old: Floats, columns: list[Integers], had: int, has: int
) -> None:
    """A measure's line ends in a quantity and a time, each with its derivatives by so many inputs."""
    old_width, width = (1 + k + k * (k + 1) // 2 for k in (had, has))
    marks = new.shape[1] - 2 * width
    new[:, :marks] = old[:, :marks]
    for part in range(2):
        target, source = (
            new[:, marks + part * width :],
            old[:, marks + part * old_width :],
        )
        for own, at, old_at in zip(
            columns, (0, 1, 1 + has), (0, 1, 1 + had), strict=False
        ):
            copy_columns(target[:, at:], source[:, old_at:], own)
