"""Outputs, queries and measures: their values, and their sensitivities against changed inputs."""

import copy
from collections.abc import Callable

import numpy as np

from ..core.records import Floats, Options, Point, Solved
from ..core.samples import check_samples
from ..core.subject import Subject
from ..core.survey import COARSE, FINE, attempt, survey, switches_at
from ..core.trial import trial
from ..core.verdict import Verdict
from .spans import compare_along

MOST_FIXED_STEPS = 4000  # of a run to the end


def compare_derivatives(
    subject: Subject,
    verdict: Verdict,
    t: Floats,
    part: Callable[[Solved], Solved],
    what: str,
    given: Options | None = None,
) -> None:
    """Those of the `part` of a solution that holds some quantities in place of the states."""
    base, options = trial(subject).solution, given or trial(subject).options
    if not base.order or np.isnan([subject.inputs[name] for name in base.wrt]).all():
        return

    unsound: list[int] = []
    untaken: list[int] = []  # measures whose conditions never hold

    def solve(values: Point, order: int, rough: bool = False) -> Solved:
        own = options | {"order": order, "wrt": base.wrt, "t": t, "values": values}
        if rough and subject.needs_step:
            own["step"] = 2 * options["step"]
        elif rough:
            own |= {"rtol": COARSE, "atol": options["atol"] * COARSE / FINE}
        whole, failure = attempt(subject, **own)
        if failure and not values:
            raise AssertionError(f"{what} cannot be found: the module {failure}")
        found: Solved = copy.copy(part(whole) if len(whole.t) else whole)
        found.events = whole.events
        if not values:
            untaken[:] = np.flatnonzero(np.isnan(found.x).any(axis=0)).tolist()
        for block in (found.x, found.dx, found.d2x)[: order + 1]:
            block[:, unsound + untaken if len(whole.t) else []] = 0.0
        return found

    first = solve({}, base.order)
    peaks = np.abs(first.x).max(axis=0)
    sizes = np.where(peaks > 1e-140, peaks, peaks.max() or 1.0)
    # Derivatives that the module itself warns of are not held against it.
    doubts = {
        k: first.doubts[name]
        for k, name in enumerate(first.states)
        if name in first.doubts
    }
    verdict.note("; ".join(text for _, text in doubts.values()))
    lowest = {order - 1 for order, _ in doubts.values() if 1 < order <= base.order}
    for order in (base.order, *lowest):
        unsound[:] = [k for k, doubt in doubts.items() if doubt[0] <= order]
        fine = solve({}, order) if doubts else first
        if not compare_along(
            subject, verdict, fine, solve({}, order, True), solve, sizes
        ):
            verdict.leave_out(
                f"the sensitivities of {what} (accurate solves do not agree on them)"
            )


def check_outputs(subject: Subject, verdict: Verdict) -> None:
    """Outputs, and their sensitivities."""
    for order in range(max(subject.order, 1) + 1):
        check_samples(subject, "outputs", order, verdict)
    base, names = trial(subject).solution, subject.module.OUTPUTS
    for row, (t, x) in enumerate(zip(base.t, base.x, strict=True)):
        expected = subject.model.outputs.program(
            t, *subject.model.solved_point(t, x, None, switches_at(subject, t)), 0
        )[0]
        got = np.array([base[name][row] for name in names])
        sizes = (
            np.abs(base.outputs.x).max(axis=0) + 1e-9 * np.abs(base.x).max() + 1e-290
        )
        verdict.compare(
            lambda k, t=t: f"{names[k]} at t = {t:.6g}", got, expected, sizes, 1e-7
        )
    compare_derivatives(
        subject, verdict, base.t, lambda solution: solution.outputs, "the outputs"
    )


def check_queries(subject: Subject, verdict: Verdict) -> None:
    """Queries, and their sensitivities."""
    for order in range(subject.order + 1):
        check_samples(subject, "queries", order, verdict)
    words, base = subject.queries.split(), trial(subject).solution
    listed = dict(zip(words[::2], words[1::2], strict=True))
    verdict.same(
        "QUERIES", {k: str(x) for k, x in subject.module.QUERIES.items()}, listed
    )
    program = subject.model.queries.outputs.program
    values = np.array(
        [
            program(
                t, *subject.model.solved_point(t, x, None, switches_at(subject, t)), 0
            )[0]
            for t, x in zip(base.t, base.x, strict=True)
        ]
    )
    finite = np.isfinite(values).all(axis=0)
    names = [k for k, row in listed.items() if row.isdigit() and finite[int(row)]]
    for name in names:
        expected = values[:, int(listed[name])]
        size = np.abs(expected).max() + 1e-9 * np.abs(base.x).max() + 1e-290
        verdict.compare(name, base[name], expected, size, 1e-7)
    # The rest is the chain rule, which is the same for all.
    if own := [k for k in names if "(" in k][:4]:
        compare_derivatives(
            subject,
            verdict,
            base.t,
            lambda solution: solution.queries.answered(own),
            "the queries",
        )


def compare_measures(
    subject: Subject, verdict: Verdict, table: str, end: float, length: float
) -> None:
    """Some stored measures, against those of a solve that is asked to go to `end`."""
    base, options, _, _ = trial(subject)
    doubt = subject.trajectories[0].path(len(subject.states)).doubt[-1]
    runs = (
        [{"step": length / count} for count in (MOST_FIXED_STEPS, MOST_FIXED_STEPS / 2)]
        if subject.needs_step
        else [options]
    )
    solutions = [subject.module.solve(end, **own) for own in runs]
    found, other, words = solutions[0].measures, solutions[-1].measures, table.split()
    for name, *figures in zip(words[::3], words[1::3], words[2::3], strict=True):
        what = f"{name} up to t = {solutions[0].t[-1]:.6g}"
        expected, off = np.nan_to_num(np.array(figures, dtype=float))
        verdict.same(
            f"whether {what} is NaN", bool(np.isnan(found[name])), figures[0] == "nan"
        )
        got, rougher = np.nan_to_num([found[name], other[name]])
        size = abs(expected) + 1e-3 * np.abs(base.x).max()
        allowed = 1e-7 + doubt + 3 * (off + abs(got - rougher)) / size
        verdict.compare(what, got, expected, size, allowed)


def leave_out_unstored(subject: Subject, verdict: Verdict, names: list[str]) -> None:
    """Name the measures that the module takes only after the stored solution has ended."""
    stored = subject.trajectories[0]
    t = stored.path(len(subject.states)).t
    if not len(t):
        verdict.leave_out(f"the measures ({stored.obstacle})")
    elif stored.obstacle and not subject.needs_step and not survey(subject).shortfall:
        early = subject.module.solve(t[-1]).measures
        late = survey(subject).pilot.measures
        for name in names:
            if np.isnan(early[name]) and not np.isnan(late[name]):
                verdict.leave_out(f"the measure {name} ({stored.obstacle})")


def check_measures(subject: Subject, verdict: Verdict) -> None:
    """Measures against the stored solution, and their sensitivities."""
    stored, (base, options, _, _) = subject.trajectories[0], trial(subject)
    t, end = stored.path(len(subject.states)).t, base.t[-1]
    if len(t):
        length = t[-1] - subject.start
        if not stored.last_states:  # or else those at the stop cover them
            compare_measures(subject, verdict, stored.measures, t[-1], length)
        if stored.last_measures:
            end = subject.span[1]
            compare_measures(subject, verdict, stored.last_measures, end, length)
    if subject.needs_step and stored.last_measures:
        count = np.clip(length / options["step"], 100, MOST_FIXED_STEPS)
        options = options | {"step": length / count}
    elif not subject.needs_step and not stored.last_measures:
        end = subject.start + 0.9973 * (survey(subject).end - subject.start)
        end = np.ceil(end) if subject.problem.discrete else end
    whole = subject.module.solve(end, **options)
    for measure in subject.module.MEASURES:
        if measure.kind == "integral":
            got, expected = whole.measures[measure.name], whole[measure.name][-1]
            verdict.compare(
                f"the integral {measure.name}",
                got,
                expected,
                abs(expected) or 1.0,
                1e-12,
            )
    if others := [m.name for m in subject.module.MEASURES if m.kind != "integral"]:
        leave_out_unstored(subject, verdict, others)

    def table(solution: Solved) -> Solved:
        """A changed input moves a stop, and the measures of both runs are still compared."""
        found: Solved = copy.copy(solution.measures.table)
        if any(event.kind == "stop" for event in solution.events):
            found.t = np.array([end])
        return found

    compare_derivatives(subject, verdict, end, table, "the measures", options)
