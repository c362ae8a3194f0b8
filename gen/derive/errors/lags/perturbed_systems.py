"""The problems that lambda errors make: which there are, how they start, how fast they are."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations, islice
from typing import cast

import numpy as np
import sympy as sp

from ....errors import ModelError
from ....model import Model
from ....model.model import Reduction
from ....model.schema.records import Equation, Formula
from ....model.schema.terms import as_written, symbols_in
from ....names import split_primes
from ...calculus.chain import differentiate
from ...calculus.partials import gradient, written_out
from ...calculus.precise import Evaluator, mp
from ...calculus.program import Program
from ...constraints import reduced
from ...core.points import sample_points
from ...piecewise.lowering import Lowering
from ...stable import stabilised
from .puiseux import Coefficient

# Each choice of lags that are not zero is a problem of its own, so not all are offered.
MOST_COMBINED = 3
MOST_ALONE = 8


def perturbed_systems(model: Model) -> Iterator[tuple[tuple[str, ...], Model]]:
    """The problem with all the lags, then those with fewer."""
    count = len(model.lags)
    sizes = range(1, count if count <= MOST_COMBINED else 1 + (count <= MOST_ALONE))
    yield model.lags, model.machine()
    for active in (chosen for k in sizes for chosen in combinations(model.lags, k)):
        with suppress(ModelError):  # these lags alone leave a singular system
            yield active, model.machine(active)


def jets(perturbed: Model) -> tuple[str, ...]:
    """Each variable, followed by its derivatives up to the highest."""
    orders = perturbed.orders.items()
    return tuple(name + "'" * k for name, order in orders for k in range(order + 1))


def coefficient_program(perturbed: Model) -> Program:
    """The residuals as written, with their derivatives by the jets and then the lags."""
    residuals = {
        sp.Symbol(f"equation {k}"): e.residual
        for k, e in enumerate(perturbed.equations, 1)
    }
    variables = [sp.Symbol(name) for name in (*jets(perturbed), *perturbed.lags)]
    with as_written():
        lower = Lowering(held=False)
        named, residuals = (
            {name: lower(expr) for name, expr in part.items()}
            for part in (perturbed.definitions_for(residuals.values()), residuals)
        )
        return differentiate(*stabilised(named, residuals), variables, 1)


def starter(model: Model, wanted: Sequence[str], ideal: bool = False) -> Model:
    """The ideal problem, with an algebraic variable "starting x'" for each name in `wanted`.

    That is the initial value, unless none is given or the `ideal` solution's is asked for.
    For that the equations are differentiated by the time as often as it takes.
    """
    written = {} if ideal else model.written.initial
    given = {name: written[name] for name in wanted if name in written}
    perturbed = model.machine()
    rises = [
        primes - model.orders[variable]
        for variable, primes in map(split_primes, set(wanted) - set(given))
    ]
    if model.reduction:
        model, rises = reduced(model.as_given, set(wanted) - set(given)), []
        # The perturbed system starts from the states as they were given, so none is moved.
        found = cast(Reduction, model.reduction)
        still = {name: name for name in found.projected.values()}
        model = model.changed(reduction=replace(found, projected=still))
    equations, blocks = list(model.equations), list(model.blocks)
    definitions, count = dict(model.definitions), len(equations)
    with as_written():
        for level in range(1, max(rises, default=0) + 1):
            equations += _by_time(model, equations[-count:], definitions)
            blocks += [
                tuple((name + "'" * level, k + level * count) for name, k in block)
                for block in model.blocks
            ]
        for name in wanted:
            value = given[name].expr if name in given else sp.Symbol(name)
            # The ideal problem's definitions have lost their lags.
            for symbol, expr in reversed(perturbed.definitions_for([value]).items()):
                value = value.xreplace({symbol: expr})
            blocks.append(((f"starting {name}", len(equations)),))
            text = given[name].text if name in given else f"the ideal {name}"
            equations.append(
                Equation(
                    sp.Symbol(f"starting {name}"), value, f"starting {name} = {text}"
                )
            )
    return model.changed(
        equations=tuple(equations),
        definitions=definitions,
        states=(*model.states, *(f"starting {name}" for name in wanted)),
        unknowns=tuple(name for block in blocks for name, _ in block),
        blocks=tuple(blocks),
        events=(),
        # A beta error at the start acts on the perturbed system, after its initial values are set.
        errors={
            name: replace(error, kind="alpha") if error.kind == "beta" else error
            for name, error in model.errors.items()
        },
    )


def _by_time(
    model: Model, equations: Sequence[Equation], definitions: dict[str, Formula]
) -> list[Equation]:
    """The equations' rates of change. Those of the `definitions` are added to them."""
    lower = Lowering(held=False)

    def rate(expr: sp.Expr) -> sp.Expr:
        rates: dict[sp.Symbol, sp.Expr] = {sp.Symbol(model.time): sp.S.One}
        for symbol in symbols_in(expr):
            primed = symbol.name + "'"
            if primed in definitions or split_primes(primed)[0] in model.orders:
                rates[symbol] = sp.Symbol(primed)
        slopes = gradient(lower(expr), rates).items()
        return sp.Add(*(written_out(slope) * rates[s] for s, slope in slopes))

    for name, formula in list(definitions.items()):
        if name + "'" not in definitions and (found := rate(formula.expr)) != 0:
            definitions[name + "'"] = Formula(found, f"the rate of {name}")
    return [
        Equation(rate(e.lhs), rate(e.rhs), f"the rate of {e.text}") for e in equations
    ]


@dataclass(frozen=True)
class Scale:
    """An edge of the Newton polygon: `count` roots that grow as the lag to the -`power`."""

    power: Fraction
    below: int  # how many roots are slower
    count: int
    # The derivatives that decide these roots: each one's number, and its power of the lag.
    entries: Mapping[int, Fraction]


def lag_multiples(model: Model, active: Sequence[str]) -> dict[str, float]:
    """Each lag as a multiple of the largest that is `active`."""
    largest = max(model.errors[name].size for name in active)
    return {
        name: model.errors[name].size / largest * (name in active)
        for name in model.lags
    }


def coefficients(model: Model, program: Program) -> tuple[list[int], Evaluator]:
    """The numbers of a `coefficient_program`'s derivatives by the jets, and their evaluator."""
    count, results = len(program.variables) - len(model.lags), program.stages[1].results
    kept = {k: expr for k, ((_, by), expr) in enumerate(results.items()) if by < count}
    named = {step.symbol: step.expr for step in program.steps}
    return list(kept), Evaluator(kept.values(), named)


def _valuations(
    model: Model, program: Program, active: Sequence[str]
) -> dict[int, Fraction]:
    """The lowest power of the lag in each derivative by a jet, from two tiny lags."""
    wanted, evaluate = coefficients(model, program)
    multiples = lag_multiples(model, active)
    names = [v.name for v in program.variables if v.name not in model.lags]
    found: dict[int, Fraction] = {}
    for seed, spread in enumerate((0.3, 0.3, 4.0, 4.0, 20.0, 20.0)):
        for point, _ in islice(sample_points(model, names, spread, seed), 0, None, 3):
            larger, smaller = (
                evaluate(
                    {
                        **point,
                        **{n: mp.mpf(10) ** -digits * k for n, k in multiples.items()},
                    },
                    lenient=True,
                )
                for digits in (20, 30)
            )
            for k, a, b in zip(wanted, larger, smaller, strict=True):
                if a and b:
                    slope = float(mp.log10(abs(a / b))) / 10
                    power = Fraction(slope).limit_denominator(24)
                    found[k] = min(found.get(k, power), power)
            if None not in larger:
                break
        if len(found) == len(wanted):
            break
    return found


def scales(model: Model, program: Program, active: Sequence[str]) -> list[Scale]:
    """The Newton polygon of the indicial polynomial, without expanding the determinant.

    With m = nu / lag^q, the determinant's leading term is the cheapest assignment of
    equations to variables. The polygon's edges are the q at which that changes. With a singular
    mass matrix terms cancel, so there it gives none.
    """
    if model.reduction and model.reduction.combined:
        return []
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    powers, keys = _valuations(model, program, active), list(program.stages[1].results)
    number = {name: k for k, name in enumerate(model.orders)}
    parts = [split_primes(program.variables[keys[k][1]].name) for k in powers]
    size, lines = len(number), np.arange(len(powers))
    places = [keys[k][0] for k in powers] + [size + number[name] for name, _ in parts]
    incidence = coo_array(
        (np.ones(len(places)), (places, np.tile(lines, 2))),
        shape=(2 * size, len(lines)),
    )
    degrees = np.array([primes for _, primes in parts])
    costs = np.array(list(powers.values()), dtype=float)

    def cheapest(q: Fraction) -> tuple[tuple[int, Fraction], Coefficient]:
        """A corner of the polygon, and whether each derivative is of the leading size."""
        best = linprog(
            costs - float(q) * degrees,
            A_eq=incidence,
            b_eq=np.ones(2 * size),
            method="highs-ds",
        )
        if not best.success:
            raise model.mistake(
                "with its lags the system is singular near the initial values",
                ("equations",),
            )
        corner = round(best.x @ degrees), Fraction(best.x @ costs).limit_denominator(
            1000
        )
        return corner, best.lower.marginals < 1e-7

    def edges(left: tuple[int, Fraction], right: tuple[int, Fraction]) -> list[Scale]:
        if left[0] >= right[0]:
            return []
        q = (right[1] - left[1]) / (right[0] - left[0])
        middle, leading = cheapest(q)
        if middle[1] - q * middle[0] < left[1] - q * left[0]:
            return edges(left, middle) + edges(middle, right)
        entries = {
            k: powers[k] for k, lead in zip(powers, leading, strict=True) if lead
        }
        return [Scale(q, left[0], right[0] - left[0], entries)]

    return edges((model.freedom, Fraction(0)), cheapest(Fraction(1000))[0])
