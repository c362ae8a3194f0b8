"""Everything that is derived from a model, each part when it is first asked for."""

from functools import cached_property

import sympy as sp

from ..errors import ModelError
from ..model import Model
from ..model.display import notebook_latex
from ..model.schema.records import Formula
from ..model.schema.terms import as_written
from .calculus.chain import differentiate
from .calculus.program import Program, shared
from .constraints import reduced
from .core import symbolic
from .core.graph import Graph
from .core.solvability import Block, singular_block, singular_system
from .core.system import System, first_order, in_order, is_linear
from .errors.lags.indicial import Indicial, indicial
from .guards import StepGuard, guards
from .piecewise.lowering import Lowering
from .sliding.contacts import jumping
from .sliding.copies import with_copies
from .sliding.extension import with_sliding
from .stable import Formulas, stabilised

Stable = tuple[Formulas, Formulas]  # some names, and the functions that use them


class Derivation:
    """A model's derivatives: as programs for the emitter, and as SymPy for people.

    Attributes:
        model: The model, with its index reduced if it needs that.
        system: What the solver is given. With `sticking`, it has the sliding motion.
        crossing: The same while nothing is stuck on a surface, which is what people are shown.
    """

    def __init__(self, model: Model, held: bool = True, sticking: bool = True) -> None:
        self.sticking = sticking
        with as_written():
            self._derive(model, held)
            if names := self._jumping_results():
                self._derive(with_copies(self.model.as_given, names), held)

    def _derive(self, model: Model, held: bool) -> None:
        singular = self._try(model, held) if model.blocks else None
        if singular != () and not (model.discrete or model.reduction):
            singular = self._try(reduced(model), held)
        if singular:
            raise singular_system(self.model, singular)

    def _try(self, model: Model, held: bool) -> Block:
        """Derive a model's system as it stands. Gives any equations that do not determine their unknowns."""
        self.model, self.crossing = model, first_order(model, held)
        self.system: System = (
            with_sliding(model, self.crossing) if self.sticking else self.crossing
        )
        names = (*self.system.rows, *model.constants)
        self.variables = tuple(map(sp.Symbol, names))
        try:
            self.graph = self._differentiated(self.system.named, self.system.functions)
        except ModelError as error:
            raise model.mistake(error.cause, error.place) from None
        return singular_block(model, self.system, self.graph)

    def _jumping_results(self) -> list[str]:
        """The outputs and queries that are not known from the states alone while a contact is stuck."""
        model = self.model
        contacts = [s.sticking[0] for s in self.system.switches if s.sticking]
        results = {**model.queries, **model.outputs}.items() if contacts else ()
        formulas = {k: f.expr for k, f in results if isinstance(f, Formula)}
        return jumping(model, self.crossing, contacts, formulas) if formulas else []

    def _differentiated(self, named: Formulas, functions: Formulas) -> Program:
        # The solver needs the Jacobian whatever the order of the sensitivities.
        return differentiate(
            named, functions, self.variables, max(self.model.direct_order, 1)
        )

    @cached_property
    def crossing_graph(self) -> Program:
        if self.crossing is self.system:
            return self.graph
        system, names = self.crossing, (*self.crossing.rows, *self.model.constants)
        with as_written():
            variables, order = list(map(sp.Symbol, names)), len(self.graph.stages) - 1
            return differentiate(system.named, system.functions, variables, order)

    def _repr_latex_(self) -> str | None:
        return notebook_latex(self)

    @property
    def state_count(self) -> int:
        return len(self.model.states)

    @cached_property
    def equations(self) -> Program:
        """What `graph` gives, in stable forms and with shared subexpressions."""
        with as_written():
            stable = self.equation_formulas()
            same = stable == (self.system.named, self.system.functions)
            return shared(self.graph if same else self._differentiated(*stable))

    def equation_formulas(self) -> Stable:
        return stabilised(self.system.named, self.system.functions)

    @cached_property
    def starts(self) -> Program:
        """Each row's initial value or first guess, and its derivatives."""
        with as_written():
            order = self.model.direct_order
            return shared(differentiate(*self.start_formulas(), self.variables, order))

    def start_formulas(self) -> Stable:
        initial, lower = self.model.initial, Lowering(held=False)
        functions = {
            sp.Symbol(f"{row}(0)"): initial[row].expr if row in initial else sp.S.Zero
            for row in self.system.rows
        }
        named = self.model.definitions_for(functions.values())
        named, functions = (
            {name: lower(expr) for name, expr in part.items()}
            for part in (named, functions)
        )
        return stabilised(named, functions)

    @cached_property
    def switching(self) -> Program:
        """Each switch's surface, each event's condition, the states that events set, and what measures keep."""
        with as_written():
            return shared(self._differentiated(*self.switching_formulas()))

    def switching_formulas(self) -> Stable:
        switches, events = self.system.switches, self.system.events
        functions = {
            sp.Symbol(f"surface {k}"): s.surface for k, s in enumerate(switches, 1)
        }
        functions |= {
            sp.Symbol(f"condition {k}"): e.condition for k, e in enumerate(events, 1)
        }
        for k, event in enumerate(events, 1):
            functions |= {
                sp.Symbol(f"{state} after {k}"): expr
                for state, expr in event.resets.items()
            }
        for measured in self.system.measure_formulas:
            labels = (
                f"{measured.measures[0]}{part}"
                for part in (" so far", " watched", " rising")
            )
            functions |= dict(
                zip(map(sp.Symbol, labels), measured.formulas, strict=True)
            )
        return stabilised(self.system.named, functions)

    @cached_property
    def outputs(self) -> Program:
        """Each output, with its switches evaluated where they stand."""
        with as_written():
            return shared(self._differentiated(*self.output_formulas()))

    def output_formulas(self) -> Stable:
        model = self.model
        plain, lower = first_order(model, held=False), Lowering(held=False)
        formulas = [formula.expr for formula in model.outputs.values()]
        named = {k: lower(x) for k, x in model.definitions_for(formulas).items()}
        named |= {k: x for k, x in plain.functions.items() if k != x} | dict(
            plain.named
        )
        functions = {
            sp.Symbol(f"output {name}"): lower(formula.expr)
            for name, formula in model.outputs.items()
        }
        return stabilised(Graph(in_order(named)).needed(functions.values()), functions)

    @cached_property
    def query_rows(self) -> dict[sp.Expr, int]:
        """The row of each distinct formula among the queries."""
        formulas = self.model.queries.values()
        exprs = dict.fromkeys(f.expr for f in formulas if isinstance(f, Formula))
        return {expr: row for row, expr in enumerate(exprs)}

    @cached_property
    def queries(self) -> Program:
        """Those formulas, with their switches evaluated where they stand."""
        with as_written():
            lower = Lowering(held=False)
            named = self.model.definitions_for(self.query_rows)
            formulas = stabilised(
                {name: lower(expr) for name, expr in named.items()},
                {
                    sp.Symbol(f"query {row + 1}"): lower(expr)
                    for expr, row in self.query_rows.items()
                },
            )
            order = self.model.direct_order
            return shared(differentiate(*formulas, self.variables, order))

    @cached_property
    def features(self) -> list[StepGuard]:
        """The pulses, poles and kinks that a step must not pass over."""
        with as_written():
            time = sp.Symbol(self.model.time)
            return [] if self.model.discrete else guards(self.crossing, time)

    @cached_property
    def watching(self) -> Program:
        """What the solver watches of each guard."""
        functions = {
            sp.Symbol(f"{guard.kind.lower()} {k}"): guard.watched
            for k, guard in enumerate(self.features, 1)
        }
        with as_written():
            return shared(
                differentiate(self.system.named, functions, self.variables, 0)
            )

    @cached_property
    def rounding(self) -> Program | None:
        """A bound on each surface's rounding error, unless all are linear, when their slopes give it."""
        switches, rows = self.system.switches, self.variables[: len(self.system.rows)]
        if self.model.discrete or not switches:
            return None
        with as_written():
            named, functions = self.switching_formulas()
            graph, varying = Graph(named), set(rows)
            bounds = {
                sp.Symbol(f"rounding {k}"): (
                    graph.rounding(surface, varying)
                    if graph.degree(surface, varying) > 1 and not switch.sticking
                    else sp.S.Zero
                )
                for k, (switch, surface) in enumerate(
                    zip(switches, functions.values(), strict=False), 1
                )
            }
            if not any(bound != 0 for bound in bounds.values()):
                return None
            needed = graph.needed(bounds.values())
            return shared(differentiate(needed, bounds, self.variables, 0))

    @cached_property
    def requiring(self) -> Program:
        """Whether each of the events' requirements holds."""
        tests = [r.test for event in self.model.events for r in event.requirements]
        lower, given = Lowering(held=False), self.model.definitions_for(tests)
        named = {name: lower(expr) for name, expr in given.items()}
        functions = {
            sp.Symbol(f"requirement {k}"): lower(x) for k, x in enumerate(tests, 1)
        }
        with as_written():
            return shared(differentiate(named, functions, self.variables, 0))

    @cached_property
    def piecewise_linear(self) -> bool:
        """Whether the system is plainly linear in its rows, between any switches."""
        rows = set(self.variables[: len(self.system.rows)])
        return is_linear(list(self.system.functions.values()), self.system.named, rows)

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The states that have rates, in the order of the Jacobian's rows and columns."""
        implicit = self.system.implicit
        return tuple(
            sp.Symbol(name) for name in self.model.states if name not in implicit
        )

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """The derivatives of the rates by `states`, with the definitions written out."""
        return symbolic.jacobian(self.crossing, self.crossing_graph, self.states)

    @cached_property
    def input_jacobian(self) -> sp.Matrix:
        """The derivatives of the rates by the parameters, then the errors."""
        constants = self.variables[len(self.system.rows) :]
        return symbolic.jacobian(self.crossing, self.crossing_graph, constants)

    @cached_property
    def variational(self) -> symbolic.Equations:
        """The variational equations of some inputs, up to the model's order: ["k"], ["k", "x(0)"].

        Each is a list of `Eq`, in symbols that are named as quantities: dx/dk.
        """
        return symbolic.Equations(self.model, t_terms_only=False)

    @cached_property
    def t_terms(self) -> symbolic.Equations:
        """The T-terms of two inputs or more, as a list with one for each equation."""
        return symbolic.Equations(self.model, t_terms_only=True)

    @cached_property
    def indicial(self) -> Indicial | None:
        """The indicial polynomial and its roots, or None without lambda errors."""
        return indicial(self.model) if self.model.lags else None


def derive(model: Model) -> Derivation:
    """Derive a model's Jacobians, variational equations and T-terms."""
    if not isinstance(model, Model):
        raise TypeError(
            f"expected a Model, not {type(model).__name__}; see odesmith.load"
        )
    return Derivation(model)
