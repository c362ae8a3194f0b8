"""Gathers what the templates of a plain module's harness print."""

import math
from hashlib import sha256
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...ir import Expected, Problem
from ...ir.expected import Trajectory
from ..python.progressions import names_text
from .module import Values, error_values, name_values, system_sources
from .schemes import scheme_sources
from .source import filled, finished
from .stored import claims, formulas_source, number_table, sample_values

MOST_VARIED = 8  # of the inputs in a delta test, and of its states


def harness_text(problem: Problem, expected: Expected) -> str:
    has, layout, systems = system_sources(problem)
    has.loops = problem.system.equations.loops
    runs = [run for run in expected.trajectories if run.rows]
    start, end = problem.span
    first_time = (
        runs[0].rows[0].t
        if runs
        else start + (1 if problem.discrete else (end - start) / 1000)
    )
    short_step = float(f"{(end - start) / 997:.3g}")
    solves = not problem.needs_step
    values = name_values(problem, has) | error_values(problem)
    values |= sample_values(problem, expected, has, systems[0]) | claims(
        problem, expected
    )
    values |= {
        "order": problem.direct_order,
        "small_order": int(has.first and not (has.refusals and not solves)),
        "solves": solves,
        "way": 1 if end > start else -1,
        "fine": ", rtol=1e-11" * has.adaptive,
        "loose": f", step={short_step}" * (not solves),
        "first_time": first_time,
        "own_start": _own_start(problem, has),
        "short_step": short_step,
        "whole_span": bool(runs and not (runs[0].obstacle or runs[0].last_states))
        and solves,
        "table_digests": {
            name: _digest(t.x, t.y) for name, t in problem.tables.items()
        },
        "beyond": _beyond(problem, expected.trajectories[0], has),
        "rates": _rates(problem, expected, has),
    }
    values |= _solutions(problem, expected, runs) | _deltas(
        problem, runs, has, short_step
    )
    values |= _noise(problem, has) | _lags(problem, expected)
    if has.fixed:
        values |= _schemes(problem, runs, has, scheme_sources(problem, layout))
    docstring = filled("harness_docstring.py.jinja", problem=problem)
    return finished(
        docstring, filled("harness.py.jinja", problem=problem, has=has, **values)
    )


def _own_start(problem: Problem, has: SimpleNamespace) -> str:
    """A state whose initial value has a formula, if the run starts from exactly that."""
    if has.projection or has.switches:
        return ""
    starts = {name: problem.starts.get(f"{name}(0)") for name in problem.states}
    return next((name for name, x in starts.items() if x and np.isnan(x)), "")


def _digest(*columns: tuple[float, ...]) -> str:
    return sha256(np.array(columns, "<f8").tobytes()).hexdigest()[:16]


def _checked(problem: Problem, run: Trajectory) -> list[str]:
    names = *problem.states, *problem.hidden
    return [names[k] for k in run.columns or range(len(names))]


def _solutions(problem: Problem, expected: Expected, runs: list[Trajectory]) -> Values:
    if not runs:
        return {"stored": [], "ending": {}}
    betas, first = len(problem.errors_of("beta")), runs[0]
    reach = abs(first.rows[-1].t - problem.span[0])
    events = [
        (count, expected.jumps[betas + number][0], t, _rough(doubt))
        for count, number, t, doubt in first.events
        if abs(t - problem.span[0]) <= reach
    ]
    names, checked = (*problem.states, *problem.hidden), _checked(problem, first)
    sizes = {
        name: size
        for name, (_, size) in zip(checked, first.rows[-1].states, strict=True)
    }
    last = {names[int(k)]: pair for k, pair in first.last_states.items()} | dict(
        first.last_measures
    )
    return {
        "stored": [_table(run) for run in runs],
        "changes": dict(runs[-1].values),
        "events": events,
        "counted": len(events) == len(first.events),
        "crossings": [
            t for t in first.crossings if 0 < abs(t - problem.span[0]) <= reach
        ],
        "measures": {
            name: (x, _rough(doubt)) for name, (x, doubt) in first.measures.items()
        },
        "checked": (
            "STATES" if checked == list(problem.states) else repr(tuple(checked))
        ),
        "ending": {
            name: (x, _rough(doubt), _rough(max(abs(x), sizes.get(name, 1e-9))))
            for name, (x, doubt) in last.items()
            if math.isfinite(x) and not problem.needs_step
        },
    }


def _table(run: Trajectory) -> str:
    return number_table(
        [
            row.t,
            _rough(row.doubt),
            *(
                x
                for value, size in row.states
                for x in (float(f"{value:.13g}"), _rough(size))
            ),
        ]
        for row in run.rows
    )


def _rough(number: float) -> float:
    return float(f"{number:.2g}") if number > 1e-300 else 0.0


def _beyond(
    problem: Problem, run: Trajectory, has: SimpleNamespace
) -> dict[str, object] | None:
    """What is done about a part of the span that has no stored solution."""
    if not run.obstacle:
        return None
    reached = run.rows[-1].t if run.rows else problem.span[0]
    smooth = has.adaptive and not (
        has.switched_equations or has.jumps or has.shown_algebraic or problem.hidden
    )
    return {
        "by_scipy": smooth and any(x in run.obstacle for x in ("states", "too long")),
        "longest": _rough(
            min((min(np.diff(t.x)) for t in problem.tables.values()), default=0)
        ),
        "text": f"the span after {problem.time} = {reached:.4g}, as {run.obstacle}",
    }


def _rates(
    problem: Problem, expected: Expected, has: SimpleNamespace
) -> dict[str, object] | None:
    if not expected.rates or has.set_parameters or problem.hidden or has.projection:
        return None
    t, states, rates = expected.rates
    rows = [k for k in range(len(states)) if k not in problem.system.unknowns]
    if len(rows) != len(rates):
        return None
    return {
        "t": t,
        "table": number_table([[*states, ";", *rates]]),
        "rows": rows if rows != [*range(len(states))] else [],
    }


def _deltas(
    problem: Problem, runs: list[Trajectory], has: SimpleNamespace, short_step: float
) -> Values:
    """The inputs that the stored solution changes are those that are safe to move."""
    numbers = {**problem.constants, **problem.starts}
    direction = dict(runs[-1].values) if runs else {}
    direction = {
        k: x for k, x in direction.items() if k in numbers and numbers[k] == numbers[k]
    }
    if not direction:
        direction = {
            k: x for k, x in numbers.items() if x and x == x and not problem.discrete
        }
    direction = dict(list(direction.items())[:MOST_VARIED])
    start, end = problem.span
    times = [row.t for row in runs[0].rows if row.doubt < 1e-6][1::2] if runs else []
    times = times or [
        (
            float(round(start + (end - start) / 7 + 1))
            if problem.discrete
            else start + (end - start) / 7
        )
    ]
    times = [
        x if problem.discrete else start + float(f"{(x - start) * 0.9:.5g}")
        for x in times
    ]
    fine: dict[str, Any] = {}
    orders = range(1, problem.direct_order + 1)
    cases = {f"order {k}": (k, fine) for k in orders if not problem.needs_step}
    if problem.lags and has.first:
        cases["lagged"] = 1, {"t": [start + 3 * short_step]}
    highest = min([problem.direct_order, *(x.order - 1 for x in _unlocated(problem))])
    for name in problem.fixed_step if highest else ():
        if name != "fowler":  # whose sensitivities are not those of its step
            cases[name] = highest, {
                "t": [start + 13.3 * short_step],
                "method": name,
                "step": short_step,
            }
    outputs = problem.outputs.names if problem.outputs else ()
    varied = [
        *problem.states[:: len(problem.states) // MOST_VARIED + 1],
        *outputs[:: len(outputs) // MOST_VARIED + 1],
        *(
            m.name
            for m in problem.measures
            if runs and math.isfinite(runs[0].measures.get(m.name, (math.nan,))[0])
        ),
    ]
    return {
        "direction": direction if cases else {},
        "delta_cases": cases,
        "delta_times": times,
        "varied": "STATES" if varied == list(problem.states) else repr(tuple(varied)),
    }


def _unlocated(problem: Problem) -> tuple[Any, ...]:
    grid = problem.system.on_grid.moving if problem.system.on_grid else ()
    return *grid, *(problem.structure.moving if problem.structure else ())


def _noise(problem: Problem, has: SimpleNamespace) -> Values:
    """Lyapunov's equation on `rhs` holds only if that is all that moves the states."""
    kicks = any(problem.errors[name].size for name in problem.errors_of("beta"))
    plain = not (
        has.switched_equations
        or kicks
        or any(not jump.beta for jump in problem.system.jumps)
        or has.lags
        or has.shown_algebraic
        or has.projection
        or problem.hidden
    )
    errors = problem.errors.items()
    found = {
        name: (problem.states.index(e.state), e.intensity)
        for name, e in errors
        if e.kind == "noise" and plain
    }
    return {"lyapunov": found}


def _lags(problem: Problem, expected: Expected) -> Values:
    if not (problem.lags and expected.lagged_residuals):
        return {}
    lags, starts = problem.lags, {
        x: problem.starts[f"{x}(0)"] for x in problem.lags.states
    }
    return {
        "derivative_names": names_text(lags.residuals.rows, {}),
        "residuals": formulas_source(
            problem, expected.lagged_residuals, lags.residuals.rows, lagged=True
        ),
        "root_count": sum(lags.systems[0].orders.orders) - len(problem.hidden),
        "lag_starts": {name: x for name, x in starts.items() if x == x},
        "pace": _rough(1 / abs(problem.span[1] - problem.span[0])),
    }


def _schemes(
    problem: Problem, runs: list[Trajectory], has: SimpleNamespace, schemes: list[Any]
) -> Values:
    """A method keeps its order only up to a switch that it does not locate."""
    start, design = problem.span[0], problem.design
    rows = runs[0].rows[:2] if runs else []
    crossings = (
        [abs(t - start) for t in runs[0].crossings] if runs and has.in_place else []
    )
    smooth = sum(abs(row.t - start) < min(crossings, default=math.inf) for row in rows)
    matrix = ""
    if design and design.system:
        matrix = f"m.design_jacobian({design.time!r}, x.tolist(), m.Run(None).p)"
    elif design:
        matrix = f"m.jacobian({design.time!r}, x)[m.MOVING][:, m.MOVING]"
    return {
        "scheme_orders": {s.name: s.order if smooth else 1 for s in schemes},
        "smooth_rows": smooth or 1,
        "one_step_methods": tuple(s.name for s in schemes if s.steps == 1),
        "exponential": "exponential" in problem.methods
        and not (has.switches or has.shown_algebraic or problem.hidden),
        "design_jacobian": matrix,
        "design_states": (
            [(problem.states.index(k), x) for k, x in design.states.items()]
            if design
            else []
        ),
    }
