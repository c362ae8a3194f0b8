"""A map that mentions its step, and its Jacobian, in the few operations that a module can bound."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import sympy as sp

from ..ir.problem import MapFormulas
from ..model import Model
from ..model.schema import terms as fn
from ..model.schema.functions import SMOOTH
from .calculus.partials import Logistic, Positive, PowerDerivative, Select
from .calculus.tables import TablePiece
from .core.graph import Graph
from .core.system import System, first_order
from .derivation import Derivation

MOST_STATES, MOST_OPERATIONS = 60, 5000  # for the Jacobian to be written


# Written as switches, these three would lose their ranges.
class Magnitude(sp.Function):
    is_number = False

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Positive(self.args[0]) - Positive(-self.args[0])


class Maximum(sp.Function):
    is_number = False

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        first = Positive(self.args[0] - self.args[1])
        return first if argindex == 1 else 1 - first


class Modulo(sp.Function):
    is_number = False

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else -fn.Floor(self.args[0] / self.args[1])


KEPT: dict[type, Callable[..., sp.Expr]] = {
    fn.Abs: Magnitude,
    fn.Max: lambda *parts: reduce(Maximum, parts),
    fn.Min: lambda *parts: -reduce(Maximum, (-x for x in parts)),
    fn.Mod: Modulo,
}
NAMES = {
    sp.Add: "add",
    sp.Mul: "times",
    sp.Pow: "power",
    Select: "select",
    Positive: "positive",
    fn.Floor: "floor",
    Magnitude: "abs",
    Maximum: "max",
    Modulo: "mod",
    **{
        kind: kind.__name__
        for kind in (sp.exp, sp.log, sp.sin, sp.cos, sp.atan, sp.erf)
    },
}
_X, _Y = sp.symbols("x y", cls=sp.Dummy)
IDENTITIES = {
    **{
        kind: f.identity(*(_X, _Y)[: f.arity])
        for kind, f in SMOOTH.items()
        if f.identity
    },
    Logistic: 1 / (1 + sp.exp(-_X)),
}
WHOLE = {"add", "times", "select", "abs", "max", "mod"}  # these keep integers


class _TooLongError(Exception):
    """The Jacobian has too many operations."""


class _Listing:
    """Numbers the operations of some expressions, each once."""

    def __init__(self, graph: Graph, leaves: Mapping[sp.Symbol, str]) -> None:
        self.graph, self.leaves = graph, leaves
        self.operations: dict[tuple[str | int, ...], int] = {}
        self.numbers: dict[sp.Expr, int] = {}
        self.whole: set[int] = set()

    def __call__(self, root: sp.Expr) -> int:
        for name, formula in [*self.graph.needed([root]).items(), (root, root)]:
            self.numbers[name] = self._listed(formula, self.numbers)
        return self.numbers[root]

    def _listed(self, root: sp.Expr, known: dict[sp.Expr, int]) -> int:
        for expr in fn.subexpressions([root]) if root not in known else ():
            if expr not in known:
                known[expr] = self._new(expr, [known[a] for a in expr.args])
        return known[root]

    def _new(self, expr: sp.Expr, parts: list[int]) -> int:
        if expr.is_Symbol:
            return self._add(self.leaves[expr])
        if expr.is_Rational or expr.is_Float:
            return self._add(f"number:{sp.Rational(expr)}")
        if isinstance(expr, fn.Scale):
            return self(expr.value)
        if expr in (sp.pi, sp.E):
            return (
                self._add("pi") if expr == sp.pi else self._add("exp", self(sp.S.One))
            )
        if isinstance(expr, PowerDerivative):
            plain = PowerDerivative(_X, _Y, *expr.args[2:]).written_out()
            return self._listed(sp.expand_func(plain), {_X: parts[0], _Y: parts[1]})
        if expr.func in IDENTITIES:
            return self._listed(
                IDENTITIES[expr.func], dict(zip((_X, _Y), parts, strict=False))
            )
        if isinstance(expr, TablePiece):
            return self._add(f"table:{expr.table.number}:{expr.order}", parts[0])
        if expr.is_Add or expr.is_Mul:
            return reduce(lambda a, b: self._add(NAMES[expr.func], a, b), parts)
        if expr.is_Pow and parts[1] in self.whole and not expr.exp.is_Integer:
            return self._add("whole_power", *parts)
        return self._add(NAMES.get(expr.func, "other"), *(parts or [self(sp.S.Zero)]))

    def _add(self, name: str, *parts: int) -> int:
        number = self.operations.setdefault((name, *parts), len(self.operations))
        integer = name.startswith("number") and "/" not in name
        if (
            integer
            or name in ("step", "floor", "positive")
            or (name in WHOLE and self.whole.issuperset(parts))
        ):
            self.whole.add(number)
        return number


def map_formulas(derivation: Derivation) -> MapFormulas:
    model = derivation.model
    with fn.as_written():
        system = first_order(_with_ranges_kept(model), held=False)
        rows, step = [sp.Symbol(row) for row in system.rows], sp.Symbol(model.time)
        leaves = {
            sp.Symbol(name): f"input:{k}" for k, name in enumerate(model.constants)
        }
        leaves |= {row: f"row:{k}" for k, row in enumerate(rows)} | {step: "step"}
        graph, values = Graph(system.named), list(system.functions.values())
        # A switch on an unknown can give this system a row that the module's lacks.
        same = system.implicit.keys() == derivation.system.implicit.keys()
        if same and len(model.states) <= MOST_STATES:
            with suppress(_TooLongError):
                slopes, solved = _eliminated(
                    system, graph, graph.jacobian(values, rows)
                )
                listing = _Listing(graph, leaves)
                numbers = list(map(listing, values))
                entries = [(i, j, listing(x)) for (i, j), x in sorted(slopes.items())]
                extra = tuple(map(listing, solved))
                if len(listing.operations) <= MOST_OPERATIONS:
                    return MapFormulas(
                        list(listing.operations), numbers, entries, extra
                    )
        listing = _Listing(graph, leaves)
        numbers = sorted(
            set(map(listing, _coefficients(graph, values, set(rows), step)))
        )
        return MapFormulas(list(listing.operations), numbers)


def _with_ranges_kept(model: Model) -> Model:
    done: dict[sp.Expr, sp.Expr] = {}

    def kept(root: sp.Expr) -> sp.Expr:
        for expr in fn.subexpressions([root]):
            parts = [done[a] for a in expr.args]
            done[expr] = (
                KEPT[expr.func](*parts)
                if expr.func in KEPT
                else fn.rebuilt(expr, parts)
            )
        return done[root]

    return model.changed(
        omit=(),
        equations=tuple(
            replace(e, lhs=kept(e.lhs), rhs=kept(e.rhs)) for e in model.equations
        ),
        definitions={
            k: replace(f, expr=kept(f.expr)) for k, f in model.definitions.items()
        },
    )


def _eliminated(
    system: System, graph: Graph, matrix: dict[tuple[int, ...], sp.Expr]
) -> tuple[dict[tuple[int, int], sp.Expr], list[sp.Expr]]:
    """The Jacobian by the free states, and what solving for the unknowns multiplies by."""
    free = [k for k, row in enumerate(system.rows) if row not in system.implicit]
    solved = []
    for k in (k for k in range(len(system.rows)) if k not in free):
        inverse = graph.define(f"pivot {k}", sp.Pow(matrix.pop((k, k), 0), -1))
        row = {j: matrix.pop((i, j)) for i, j in list(matrix) if i == k}
        column = {i: matrix.pop((i, j)) for i, j in list(matrix) if j == k}
        row = {j: graph.define(f"ratio {k} {j}", inverse * x) for j, x in row.items()}
        if len(graph.named) + len(row) * len(column) > MOST_OPERATIONS:
            raise _TooLongError
        solved += [inverse, *row.values()]
        for i, factor in column.items():
            for j, ratio in row.items():
                matrix[i, j] = graph.define(
                    f"entry {i} {j}", matrix.get((i, j), 0) - factor * ratio
                )
    return {(free.index(i), free.index(j)): x for (i, j), x in matrix.items()}, solved


def _coefficients(
    graph: Graph, values: list[sp.Expr], rows: set[sp.Symbol], step: sp.Symbol
) -> list[sp.Expr]:
    """The largest parts of some formulas that have the step and no state."""
    parts = fn.subexpressions([*values, *graph.needed(values).values()])
    inner = (a for part in parts if graph.varies(part, rows) for a in part.args)
    return [
        a
        for a in (*values, *inner)
        if graph.varies(a, {step}) and not graph.varies(a, rows)
    ]
