"""The Jacobian and the variational equations in closed form, for people to read.

With G the left side of an equation minus its right, and z all of its variables, the equation of
any order is Faà di Bruno's formula. Each has the same homogeneous part:

    G_z z_a + G_a = 0,        G_z z_ab + T_ab + G_ab = 0,        G_z z_abc + T_abc + G_abc = 0.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, permutations
from math import comb
from typing import NamedTuple

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from ...model import Model
from ...model.schema.records import Quantity
from ...model.schema.terms import symbols_in
from ..calculus.chain import differentiate
from ..calculus.partials import gradient, written_out
from ..calculus.program import Program
from ..piecewise.lowering import Lowering
from .system import System

Key = tuple[int, ...]


def expanded(program: Program, order: int) -> dict[Key, sp.Expr]:
    """A program's results of one order, with every intermediate name written out."""
    known: dict[sp.Symbol, sp.Expr] = {}
    for stage in program.stages[: order + 1]:
        for step in stage.steps:
            known[step.symbol] = written_out(step.expr).xreplace(known)
    results = program.stages[order].results
    return {key: written_out(expr).xreplace(known) for key, expr in results.items()}


def jacobian(system: System, program: Program, by: Sequence[sp.Symbol]) -> sp.Matrix:
    """The derivatives of the rates, with any implicit unknowns eliminated."""
    full = sp.SparseMatrix(
        len(system.rows), len(program.variables), expanded(program, 1)
    )
    columns = [program.variables.index(symbol) for symbol in by]
    unknowns = [k for k, row in enumerate(system.rows) if row in system.implicit]
    rates = [k for k, row in enumerate(system.rows) if row not in system.implicit][
        : -1 if system.switches else None
    ]
    result = sp.Matrix(full.extract(rates, columns))
    if unknowns and columns:
        coupling = sp.Matrix(full.extract(unknowns, unknowns))
        change = coupling.LUsolve(sp.Matrix(full.extract(unknowns, columns)))
        result -= sp.Matrix(full.extract(rates, unknowns)) * change
    return result.xreplace({switch.symbol: switch.value for switch in system.switches})


def residual_program(model: Model, order: int) -> Program:
    """The equations' residuals, differentiated by their variables and then the inputs."""
    residuals = {
        sp.Symbol(f"equation {k}"): e.residual for k, e in enumerate(model.equations, 1)
    }
    names = dict.fromkeys([*model.states, *model.unknowns, *model.constants])
    named = model.definitions_for(residuals.values())
    lower = Lowering(held=False)
    named, residuals = (
        {name: lower(expr) for name, expr in part.items()}
        for part in (named, residuals)
    )
    return differentiate(named, residuals, [sp.Symbol(name) for name in names], order)


class Variation(NamedTuple):
    """A formula G, differentiated by some inputs: the sum of these parts."""

    linear: sp.Expr  # G_z z_ab
    t_term: sp.Expr
    direct: sp.Expr  # G_ab

    @property
    def whole(self) -> sp.Expr:
        return sp.Add(*self)


def variation(
    expr: sp.Expr,
    by: Sequence[str],
    moving: Container[sp.Symbol],
    inputs: Container[sp.Symbol],
    change: Callable[[sp.Symbol, tuple[str, ...]], sp.Expr],
) -> Variation:
    """Differentiate `expr` once by each of `by`, through the symbols that are `moving`.

    `change` gives a symbol's derivative by some of `by`. The `inputs` have first derivatives only.
    """
    linear = t_term = direct = sp.S.Zero
    partials: dict[tuple[sp.Symbol, ...], sp.Expr] = {(): expr}
    for order in range(1, len(by) + 1):
        partials = {
            (*key, u): slope
            for key, partial in partials.items()
            for u, slope in gradient(partial, moving).items()
            if not key or key[-1].name <= u.name
        }
        splits = [
            [tuple(by[k] for k in block) for block in split]
            for split in multiset_partitions(len(by), order)
        ]
        for key, partial in partials.items():
            term = written_out(partial) * sp.Add(
                *(
                    sp.Mul(*map(change, symbols, blocks))
                    for blocks in splits
                    for symbols in set(permutations(key))
                    if not any(
                        u in inputs and block[1:]
                        for u, block in zip(symbols, blocks, strict=True)
                    )
                )
            )
            if all(u in inputs for u in key):
                direct += term
            elif order == 1:
                linear += term
            else:
                t_term += term
    return Variation(linear, t_term, direct)


class Equations(Mapping[str | tuple[str, ...], list[sp.Basic]]):
    """The variational equations, or just their T-terms, for any inputs."""

    def __init__(self, model: Model, t_terms_only: bool) -> None:
        self._model, self._t_terms_only = model, t_terms_only
        self._orders = range(1 + t_terms_only, max(model.order, 2) + 1)

    @cached_property
    def _residuals(self) -> list[sp.Expr]:
        return list(expanded(residual_program(self._model, 0), 0).values())

    def __iter__(self) -> Iterator[str | tuple[str, ...]]:
        for order in self._orders:
            for by in combinations_with_replacement(self._model.inputs, order):
                yield by if by[1:] else by[0]

    def __len__(self) -> int:
        return sum(comb(len(self._model.inputs) + k - 1, k) for k in self._orders)

    def __getitem__(self, key: str | tuple[str, ...]) -> list[sp.Basic]:
        model, by = self._model, (key,) if isinstance(key, str) else tuple(key)
        if len(by) not in self._orders or not set(by) <= set(model.inputs):
            raise KeyError(key)
        inputs = {sp.Symbol(name) for name in model.constants if name in by}
        moving = inputs | set(map(sp.Symbol, (*model.states, *model.unknowns)))

        def change(symbol: sp.Symbol, block: tuple[str, ...]) -> sp.Expr:
            if symbol in inputs:
                return sp.Integer(block == (symbol.name,))
            return sp.Symbol(str(Quantity(symbol.name, block)))

        found = [variation(g, by, moving, inputs, change) for g in self._residuals]
        return [
            v.t_term if self._t_terms_only else sp.Eq(v.whole, 0, evaluate=False)
            for v in found
        ]


def varied(symbol: sp.Symbol, by: Sequence[str]) -> sp.Symbol:
    """The symbol "x,a" is x's derivative by any input a, and "x,ab" its second derivative."""
    return sp.Symbol(f"{symbol},{''.join(by)}")


def variations(
    model: Model, most: int, by: str
) -> tuple[dict[sp.Symbol, Variation], list[Variation]]:
    """Those of the first `most` definitions that move, and equations, by inputs named with letters."""
    residuals = [equation.residual for equation in model.equations[:most]]
    inputs = set(map(sp.Symbol, model.constants))
    moving = inputs | set(map(sp.Symbol, (*model.states, *model.unknowns)))

    def of(expr: sp.Expr) -> Variation:
        return variation(Lowering(held=False)(expr), by, moving, inputs, varied)

    named: dict[sp.Symbol, Variation] = {}
    for symbol, expr in model.definitions_for(residuals).items():
        if moving.intersection(symbols_in(expr)):
            moving.add(symbol)
            if len(named) < most:
                named[symbol] = of(expr)
    return named, list(map(of, residuals))
