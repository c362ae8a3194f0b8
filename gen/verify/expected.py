"""Gathers what a harness expects of a module, from the model as it was written."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from ..assemble.programs import formulas_of
from ..derive import Derivation
from ..derive.calculus.precise import Evaluator
from ..derive.core.points import original_starts
from ..derive.core.probing import scattered
from ..derive.tangent import moved_jumps
from ..ir.expected import ClosedForms, Expected, Row, Samples, Trajectory, Values
from ..ir.programs import Formulas, parts_of
from ..model import Model
from ..model.schema.terms import as_written
from .claims import tried_claims
from .closed_forms import closed_form_values, sound_times
from .reference.equations import Equations
from .reference.following import SWITCH
from .reference.trajectory import (
    SENSITIVE,
    WORK,
    Doubted,
    TrustedTrajectory,
    changed_inputs,
    rates_at,
    whole_trajectory,
)
from .samples import original_equations, original_switching, samples_of

# How much a harness stores, so that it stays short.
MOST_STORED, MOST_ROWS, MOST_CROSSINGS = (
    24,
    7,
    8,
)  # the first is of states, and of events
MOST_RATES, MOST_RESIDUALS = 300, 200
LONGEST_FORMULAS = 2000  # parts of the closed forms, for a harness to spell them out
SCALE = 1.01  # of the tables' y, where the inputs are changed
QUICK = WORK // 10  # a run that takes no more is followed to its end a second time
T = TypeVar("T")


def expectations(derivation: Derivation) -> Expected:
    model, samples = derivation.model, _samples(derivation)
    equations = Equations(model)
    nominal = whole_trajectory(equations, model.constants)
    sticks = bool(equations.contacts.slid)
    reach = 1.0 if equations.work < QUICK else 0.03
    findings, untried = tried_claims(equations, nominal)
    changes = changed_inputs(equations)
    scaled = "tables" not in model.omit and any(t.own for t in model.tables.values())
    changed = _changed_run(equations, changes, SCALE if scaled else 1.0, reach)
    trajectories = [_trajectory(model, nominal, {}, 1.0)]
    if changes and changed.rows:
        trajectories.append(
            _trajectory(model, changed, changes, SCALE if scaled else 1.0)
        )
    rates = rates_at(equations, changed if trajectories[1:] else nominal)
    solves = not model.needs_step  # accurately, so that claims can be held to it
    claimed = model.exact or model.invariants or (model.reference and not solves)
    exact = _values(model, third=model.order > 2 and not moved_jumps(derivation))
    reference = [
        (r.t, r.rtol, {str(q): x for q, x in r.values.items()}) for r in model.reference
    ]
    invariants = formulas_of(model, [f.expr for f in model.invariants.values()])
    projected = model.reduction and model.reduction.projected
    return Expected(
        samples=samples,
        jumps=[(name, [e.state], False) for name, e in model.errors_of("beta").items()]
        + [(event.name, list(event.resets), event.stop) for event in model.events],
        trajectories=trajectories,
        sticks=sticks,
        rates=rates if len(model.states) <= MOST_RATES else None,
        findings=findings if claimed else None,
        untried=untried,
        exact=exact if solves else {},
        closed_forms=_closed_forms(model, exact) if solves else None,
        reference=reference if solves else [],
        invariants=(
            (invariants, tuple(model.invariants))
            if solves and model.invariants
            else None
        ),
        constraints=_residuals(model.as_given, MOST_RESIDUALS) if projected else None,
        lagged_residuals=_residuals(model.machine()) if model.lags else None,
        lagged_exact=_values(model, lagged=True) if model.lags else {},
        potentials=_potentials(model),
    )


def _samples(derivation: Derivation) -> dict[str, Samples]:
    model, system = derivation.model, derivation.system
    originals = {
        "equations": (original_equations(model, system), derivation.equations),
        "starts": (original_starts(model, system.rows), derivation.starts),
    }
    if system.switches:
        originals["switching"] = original_switching(system), derivation.switching
    if model.outputs and "outputs" not in model.omit:
        formulas = [formula.expr for formula in model.outputs.values()]
        originals["outputs"] = formulas, derivation.outputs
    if derivation.query_rows:
        originals["queries"] = list(derivation.query_rows), derivation.queries
    found = {key: samples_of(derivation, *pair) for key, pair in originals.items()}
    if not found["equations"].samples:
        cause = "the equations are not real and finite anywhere near the initial values"
        raise model.mistake(cause, ("equations",))
    return found


def _values(model: Model, lagged: bool = False, third: bool = False) -> Values:
    return {str(q): x for q, x in closed_form_values(model, lagged, third).items()}


def _closed_forms(model: Model, exact: Values) -> ClosedForms | None:
    forms = {str(q): f.expr for q, f in model.exact.items() if len(q.by) <= 2}
    times = sound_times(model, forms, exact) if forms else []
    if not times:
        return None
    with as_written():
        formulas = formulas_of(model, list(forms.values()))
    short = len(forms) <= MOST_STORED and size_of(formulas) <= LONGEST_FORMULAS
    return ClosedForms(formulas, tuple(forms), times) if short else None


def size_of(formulas: Formulas) -> int:
    return sum(1 for _ in parts_of([*formulas.definitions.values(), *formulas.results]))


def _residuals(model: Model, most: int | None = None) -> Formulas:
    """All, or `most` of the model's own."""
    equations = [e for e in model.equations if not (most and e.beyond)][:most]
    with as_written():
        return formulas_of(model, [equation.residual for equation in equations])


def _potentials(model: Model) -> list[list[float]]:
    """Some positions, each followed by the potential as written, at the nominal inputs."""
    if not model.potential:
        return []
    roots, found = [model.potential.expr], []
    measure = Evaluator(roots, model.definitions_for(roots))
    for point in scattered(model)[:5]:
        position = {name: float(f"{float(point[name]):.6g}") for name in model.orders}
        (value,) = measure(model.constants | position, lenient=True)
        if value is not None and abs(value) < 1e100:
            found.append([*position.values(), float(value)])
    return found


def _changed_run(
    equations: Equations, changes: Mapping[str, float], scale: float, reach: float
) -> TrustedTrajectory:
    """A few rows with other inputs and tables, over the share `reach` of the span."""
    model, tables = equations.model, equations.formulas.tables
    tables[:] = [
        replace(t, y=tuple(scale * y for y in t.y)) if t.own else t for t in tables
    ]
    shares = [reach * share for share in (0.0171, 0.3931, 0.9973)]
    found = whole_trajectory(
        equations, {**model.constants, **changes}, shares, 2 * QUICK
    )
    tables[:] = model.tables.values()
    return TrustedTrajectory(found.inputs, found.rows)


def _some(items: list[T], count: int) -> list[T]:
    """At most `count`, evenly from the first to the last."""
    last = len(items) - 1
    chosen = dict.fromkeys(k * last // (count - 1) for k in range(count))
    return [items[k] for k in chosen] if items else []


def _trajectory(
    model: Model,
    trajectory: TrustedTrajectory,
    changes: Mapping[str, float],
    scale: float,
) -> Trajectory:
    def stored(found: Doubted, omitted: bool = False) -> Doubted:
        return {} if omitted else dict(_some(list(found.items()), MOST_STORED))

    columns = _some(list(range(len(model.states))), MOST_STORED)
    stopped = {str(model.states.index(k)): x for k, x in trajectory.last_states.items()}
    # The events are counted from the start, so that one lost anywhere shows in a later one.
    fired = (pair for pair in trajectory.happenings if pair[0].event != SWITCH)
    events = [(k, at.event, at.t, doubt) for k, (at, doubt) in enumerate(fired)]
    crossings = [at.t for at, _ in trajectory.happenings if at.event == SWITCH]
    return Trajectory(
        rows=[
            Row(row.t, row.doubt, [(row.states[k], row.sizes[k]) for k in columns])
            for row in _some(trajectory.rows, MOST_ROWS)
        ],
        columns=columns if len(columns) < len(model.states) else None,
        values=changes,
        scale=scale,
        measures=stored(trajectory.measures, "measures" in model.omit),
        last_measures=stored(trajectory.last_measures, "measures" in model.omit),
        last_states=stored(stopped),
        events=_some(events, MOST_STORED),
        crossings=_some(crossings, MOST_CROSSINGS),
        obstacle=trajectory.obstacle,
        sensitive=trajectory.obstacle == SENSITIVE,
    )
