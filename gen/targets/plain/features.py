"""What a model calls for, which decides the parts that its plain module has."""

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from math import isnan
from types import SimpleNamespace

from ...ir import Problem
from ...ir.programs import Call, parts_of
from ...ir.systems import System
from ..python.inputs import nominal_inputs
from .functions import is_partial, rows_of
from .inlining import needed
from .systems import guard_kinds, has_roots

# Beyond so many rows, or entries of the Hessians, the derivatives are sparse.
MOST_DENSE_ROWS, MOST_DENSE_ENTRIES = 100, 300_000
_ARITHMETIC = "add", "mul", "select", "positive"  # which never raise


def features(problem: Problem, systems: Sequence[System]) -> SimpleNamespace:
    """Each is a truth value, or a set that may be empty."""
    has = SimpleNamespace()
    _of_equations(has, problem, systems)
    _of_switches(has, problem, systems)
    _of_methods(has, problem)
    _of_results(has, problem, systems)
    return has


def _has_feedback(system: System) -> bool:
    """Whether a state's rate depends on itself, even through others. If none does, none is stiff or can grow."""
    uses = defaultdict(list)
    for row, column in system.equations.stages[1].results:
        uses[row].append(column)
    try:
        TopologicalSorter(uses).prepare()
    except CycleError:
        return True
    return False


def _of_equations(
    has: SimpleNamespace, problem: Problem, systems: Sequence[System]
) -> None:
    ideal, count = problem.system, max(len(system.rows) for system in systems)
    has.first, has.second = problem.order > 0, problem.order > 1
    has.discrete, has.arrays, has.lags = (
        problem.discrete,
        bool(problem.arrays),
        bool(problem.lags),
    )
    has.starter = bool(problem.lags and problem.lags.starter)
    entries = count * (count + len(problem.constants)) ** 2 * has.second
    has.large = count > MOST_DENSE_ROWS or entries > MOST_DENSE_ENTRIES
    has.implicit = any(system.unknowns for system in systems)
    has.linear = has.implicit and all(system.linear for system in systems)
    has.guesses = has.implicit and not has.linear
    has.projection = any(system.constraints for system in systems)
    has.shown_algebraic = any(row < len(problem.states) for row in ideal.unknowns)
    has.sparse_jacobian = has.large and not has.implicit
    has.forced = ideal.forced and not has.discrete
    has.unclocked = has.forced and not ideal.switches
    has.roots = not has.large and any(has_roots(s.equations) for s in systems)
    has.roots |= bool(
        problem.outputs and not has.large and has_roots(problem.outputs.program)
    )
    has.singular = has.implicit or any(
        is_partial(part) for system in systems for part in system.equations.parts
    )
    has.raising = has.singular or any(
        isinstance(part, Call) and part.operation not in _ARITHMETIC
        for system in systems
        for part in system.equations.parts
    )
    has.t_terms = has.second and any(s.equations.stages[2].results for s in systems)
    has.feedback = has.implicit or any(map(_has_feedback, systems))
    has.guards = {kind for system in systems for kind in guard_kinds(system)}
    has.tables = {
        x for table in problem.tables.values() for x in (table.kind, table.outside)
    }
    has.corners = bool(ideal.corners)
    has.cells = any(
        isinstance(part, Call) and part.operation == "table_position"
        for part in (ideal.switching.parts if ideal.switching else ())
    )


def _of_switches(
    has: SimpleNamespace, problem: Problem, systems: Sequence[System]
) -> None:
    switches, jumps = problem.system.switches, problem.system.jumps
    has.switches = any(system.switches for system in systems)
    has.several = any(system.switches[1:] for system in systems)
    has.crossings = has.switches and not has.discrete
    has.floors = any(switch.kind == "whole" for switch in switches)
    has.switched_equations = any(x.reported for s in systems for x in s.switches)
    has.jumps, has.betas = bool(jumps), any(jump.beta for jump in jumps)
    has.resets = not has.discrete and any(j.rows and not j.beta for j in jumps)
    has.stops = any(jump.stop and not jump.failure for jump in jumps)
    has.stops |= any(not jump.rows for jump in jumps)
    has.failures = any(jump.failure for jump in jumps)
    has.at_start = any(jump.at_start for jump in jumps) or (has.betas and has.discrete)
    has.set_parameters = any(
        row >= len(problem.states) for j in jumps for row in j.rows
    )
    has.wild_resets = bool(
        problem.system.switching
        and any(map(is_partial, problem.system.switching.parts))
    )
    has.requirements = bool(problem.system.requirements)
    causes = len(jumps) + sum(switch.reported for switch in switches)
    has.ties = has.crossings and has.first and has.several and causes > 1
    switching = problem.system.switching
    surfaces = (
        [*rows_of(switching.stages[0].results, range(len(switches))).values()]
        if switching
        else []
    )
    surfaces += (
        [step.expr for step in needed(switching.steps, surfaces)] if switching else []
    )
    has.wild_surfaces = has.singular or any(map(is_partial, parts_of(surfaces)))
    # One switch that only fires events needs no iteration, and rhs does not need it at all.
    alone = not (has.several or has.switched_equations or has.discrete or has.lags)
    has.completed = has.implicit or (has.switches and not alone)


def _of_methods(has: SimpleNamespace, problem: Problem) -> None:
    schemes = problem.schemes.values()
    has.explicit, has.stiff = "dop853" in problem.methods, "radau" in problem.methods
    has.adaptive = (has.explicit or has.stiff) and not has.discrete
    has.fixed, has.one_step = bool(problem.fixed_step), problem.one_step
    has.energy = bool(problem.structure and problem.structure.methods)
    has.multistep = any(
        s.summed
        or (
            s.multistep and max(len(s.multistep.values), len(s.multistep.rates) - 1) > 1
        )
        for s in schemes
    )
    has.implicit_schemes = has.multistep or any(
        s.multistep and s.multistep.rates[0] and not s.stages for s in schemes
    )
    has.newton = has.guesses or has.implicit_schemes or has.energy
    has.in_place = has.fixed and has.switched_equations and not problem.located
    has.refusals = has.in_place and has.first
    if not has.adaptive:
        has.guards, has.corners = set(), False
    has.kinks = "kink" in has.guards and has.first
    has.probed = has.kinks or "pole" in has.guards  # whether a guard needs the rates
    has.way = has.crossings or has.corners
    has.scales = has.adaptive or has.crossings
    has.feedback &= has.adaptive
    has.edges = has.adaptive and has.singular and has.switched_equations
    has.fallible = (
        has.singular or has.fixed or has.discrete or (has.switches and has.raising)
    )
    has.fallible |= has.requirements or has.wild_surfaces or has.wild_resets


def _of_results(
    has: SimpleNamespace, problem: Problem, systems: Sequence[System]
) -> None:
    has.outputs, has.measures = bool(problem.outputs), bool(problem.measures)
    has.moments = has.measures and bool(problem.system.moments)
    has.peaks = (
        has.crossings
        and has.wild_surfaces
        and any(m.kind.endswith("imum") for m in problem.measures)
    )
    has.firsts = any(measure.kind == "value" for measure in problem.measures)
    has.budget = bool(problem.errors) and has.first and "budget" not in problem.omit
    has.budget &= has.adaptive or has.discrete
    has.noise = has.budget and bool(problem.errors_of("noise"))
    has.perturbed = has.lags or any(error.size for error in problem.errors.values())
    has.copies = has.ties or (has.noise and has.crossings)
    has.dense_kept = bool(has.crossings or has.guards or has.implicit or has.noise)
    has.rows = has.lags or problem.system.rows != problem.states
    has.named_rows = has.outputs or has.lags or bool(problem.hidden)
    # Whether these can magnify what is left of a state that has decayed.
    has.heeds_outputs = has.feedback and has.outputs and not has.lags
    has.heeds_resets = has.feedback and has.resets
    has.unset_starts = any(map(isnan, nominal_inputs(problem).values()))
    # An algebraic variable has no initial value, and a lag adds some.
    each = [f"{state}(0)" for state in problem.states]
    has.starts_by_name = has.lags or list(problem.starts) != each
    has.formulas_at_start = has.unset_starts or has.rows or has.starts_by_name
    has.needs_point = (
        has.lags or has.implicit or has.switched_equations or bool(problem.hidden)
    )
    has.chain = has.formulas_at_start or has.outputs or has.energy
