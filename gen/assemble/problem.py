"""The record of a whole problem."""

import math
from collections.abc import Sequence

from ..derive import Derivation
from ..derive.calculus.partials import Positive
from ..derive.data.forces import refusal
from ..derive.maps import map_formulas
from ..derive.methods.grid import (
    check_fixed_methods,
    fixed_methods,
    has_one_step_method,
    is_located,
)
from ..derive.methods.schemes import listed_schemes
from ..derive.tangent import Tangent, moved_jumps
from ..ir.problem import Error, Measure, Outputs, Problem, Queries, Table, ThirdOrder
from ..ir.systems import Grid
from ..model import Model
from ..model.schema.lookups import OfTable
from ..model.schema.records import Formula
from ..model.schema.terms import Floor, subexpressions
from .lags import lags_of
from .methods import design_of, grid_of, scheme_of, structure_of
from .programs import program_of
from .systems import system_of


def assembled(derivation: Derivation) -> Problem:
    model = derivation.model
    check_fixed_methods(model)
    system = system_of(derivation, on_grid=grid_of(derivation))
    cycles = model.discrete and model.order > 0
    return Problem(
        name=model.name,
        description=model.description,
        file=model.source.path.name if model.source else "",
        equations=_given_equations(model.as_given),
        definitions=_given_definitions(model.as_given),
        time=model.time,
        discrete=model.discrete,
        span=model.span,
        order=model.order,
        omit=model.omit,
        states=model.shown_states,
        hidden=model.hidden,
        arrays=model.arrays,
        constants=model.constants,
        starts={k: _start(model, k) for k in model.inputs[len(model.constants) :]},
        default_wrt=model.default_wrt,
        errors={
            name: Error(e.kind, e.size, e.sigma, e.state, e.intensity)
            for name, e in model.errors.items()
        },
        tables={
            name: Table(t.x, t.y, t.kind, t.outside, t.file, t.own)
            for name, t in model.tables.items()
        },
        system=system,
        outputs=_outputs(derivation, model.inputs, "the outputs"),
        queries=_queries(derivation) if model.queries else None,
        measures=() if "measures" in model.omit else _measures(derivation),
        methods=model.methods,
        fixed_step=tuple(fixed_methods(model)),
        schemes={name: scheme_of(name, model) for name in listed_schemes(model)},
        one_step=has_one_step_method(model),
        located=is_located(derivation),
        design=design_of(model) if "fowler" in model.methods else None,
        third=_third_order(derivation, system.on_grid) if model.order > 2 else None,
        lags=lags_of(model, derivation.sticking) if model.lags else None,
        structure=structure_of(model) if model.potential else None,
        piecewise_linear=cycles and derivation.piecewise_linear,
        map_formulas=map_formulas(derivation) if cycles and system.forced else None,
        no_forces=refusal(derivation) or "",
    )


def _given_equations(model: Model) -> tuple[str, ...]:
    """That of an array stands once."""
    texts = {("equations", k): e.text for k, e in enumerate(model.equations)}
    return tuple({model.places.get(k, k): text for k, text in texts.items()}.values())


def _given_definitions(model: Model) -> tuple[str, ...]:
    texts = [
        f"{model.places.get(('definitions', name), (name,))[-1]} = {formula.text}"
        for name, formula in model.definitions.items()
    ]
    texts += (
        f"{k}({', '.join(f.arguments)}) = {f.text}" for k, f in model.functions.items()
    )
    return tuple(dict.fromkeys(texts))


def _start(model: Model, name: str) -> float | None:
    if not (start := model.written.initial.get(name.removesuffix("(0)"))):
        return None
    return start.expr.p / start.expr.q if start.expr.is_Rational else math.nan


def _outputs(
    derivation: Derivation, inputs: Sequence[str], gives: str
) -> Outputs | None:
    model = derivation.model
    if not model.outputs or "outputs" in model.omit:
        return None
    program, parts = derivation.outputs, subexpressions(derivation.outputs.formulas())
    texts = (f"{name} = {formula.text}" for name, formula in model.outputs.items())
    notes = dict(zip(program.functions, texts, strict=True))
    return Outputs(
        tuple(model.outputs),
        program_of(program, gives, model, derivation.system.rows, inputs, notes),
        switched=any(isinstance(part, Positive | Floor | OfTable) for part in parts),
    )


def _queries(derivation: Derivation) -> Queries:
    model, program = derivation.model, derivation.queries
    rows = {
        label: derivation.query_rows[f.expr] if isinstance(f, Formula) else f
        for label, f in model.queries.items()
    }
    notes = {
        program.functions[row]: label
        for label, row in reversed(rows.items())
        if isinstance(row, int)
    }
    reads = derivation.system.rows, model.inputs
    return Queries(rows, program_of(program, "the queries", model, *reads, notes))


def _measures(derivation: Derivation) -> tuple[Measure, ...]:
    measure_formulas, measures = (
        derivation.system.measure_formulas,
        derivation.model.measures,
    )
    lines = {
        name: k
        for k, measured in enumerate(measure_formulas)
        for name in measured.measures
    }
    return tuple(Measure(k, m.kind, lines.get(k)) for k, m in measures.items())


def _third_order(derivation: Derivation, grid: Grid | None) -> ThirdOrder:
    model, tangent = derivation.model, Tangent(derivation)
    if grid:
        kicks = tuple(
            (at, row + k * len(model.states), number + k * len(model.inputs), logged)
            for at, row, number, logged in grid.kicks
            for k in range(2)
        )
        in_place = Tangent(Derivation(model, held=False))
        grid = Grid(system_of(in_place, in_place.inputs), grid.moving, kicks)
    return ThirdOrder(
        tangent.mark,
        system_of(tangent, tangent.inputs, grid),
        _outputs(tangent, tangent.inputs, "the outputs varied"),
        moved_jumps(derivation),
    )
