"""The switching surfaces, and the crossings that were found."""

import numpy as np

from ..core.records import Floats
from ..core.samples import check_samples
from ..core.subject import Subject
from ..core.survey import accurate, survey
from ..core.verdict import Verdict, does_not_apply


def state_of_switches(subject: Subject, t: float, x: Floats, held: Floats) -> Floats:
    """Each switch's value, then each event's condition, from the state. Updates `held`."""
    problem = subject.problem
    point, inputs = subject.model.solved_point(t, x, None, held)
    results = problem.switching(t, point, inputs, 0)[0]
    held[:] = inputs[len(subject.inputs) :][: len(problem.switches)]
    clear = np.abs(results[: len(held)]) > 1e-9 * np.abs(survey(subject).sizes).min()
    return np.concatenate(
        [np.where(clear, held, np.nan), results[len(held) :][: len(problem.jumps)]]
    )


def check_no_crossing_is_missed(subject: Subject, verdict: Verdict) -> None:
    """Crossings against a scan of the solution."""
    problem = subject.problem
    solution = accurate(
        subject, np.linspace(subject.start, survey(subject).early, 1001)[1:]
    )
    held = accurate(subject, solution.t[0]).switches
    held[problem.latches] = 0.0  # on its surface a stuck contact is not judged
    found = np.array(
        [
            state_of_switches(subject, t, x, held)
            for t, x in zip(solution.t, solution.x, strict=True)
        ]
    )
    changes = np.diff(found, axis=0)
    changed = np.abs(changes) > 0
    changed[:, len(problem.switches) :] = changes[:, len(problem.switches) :] > 0
    changed[:, : len(problem.switches)] &= np.array(
        [switch.reported for switch in problem.switches]
    )
    times = np.array([event.t for event in solution.events])
    for k in np.flatnonzero(changed.any(axis=1)):
        low, high = sorted(solution.t[k : k + 2])
        margin = 1e-9 * (high - low)
        logged = ((times >= low - margin) & (times <= high + margin)).any()
        verdict.compare(
            f"the count of crossings between {low:.6g} and {high:.6g}",
            int(logged),
            1,
            1,
            0.5,
        )
    if not verdict.count:
        does_not_apply("no switch changes between the points of the scan")


def check_surfaces(subject: Subject, verdict: Verdict) -> None:
    """Surfaces, conditions and resets."""
    for order in range(max(subject.order, 1) + 1):
        check_samples(subject, "switching", order, verdict)
