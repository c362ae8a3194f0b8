"""The records of the fixed-step methods, and of the systems that they need."""

from collections.abc import Iterable
from fractions import Fraction

import sympy as sp

from ..derive import Derivation
from ..derive.calculus import program as derived
from ..derive.methods import schemes
from ..derive.methods.grid import fixed_methods, is_located, kicks, moving_surfaces
from ..derive.structures.energy_methods import (
    Conserving,
    listed_methods,
    spoiling_seams,
)
from ..derive.structures.mechanics import mechanics
from ..ir.problem import Design, EnergyMethod, Multistep, Scheme, Structure, Weights
from ..ir.programs import Program
from ..ir.systems import Grid
from ..model import Model
from .programs import program_of
from .systems import system_of

# From so many coordinates, it matters that Newton's method needs few of the derivatives.
LEAN_FROM = 20


def _exact(weights: Iterable[sp.Rational]) -> Weights:
    return tuple(Fraction(w.p, w.q) for w in map(sp.Rational, weights))


def _multistep(formula: schemes.Multistep) -> Multistep:
    return Multistep(formula.order, _exact(formula.values), _exact(formula.rates))


def scheme_of(name: str, model: Model) -> Scheme:
    found, own = schemes.named_scheme(name, model), name in model.schemes
    # Gauss and Jackson's formulas of first order are Adams's.
    family = {} if own else schemes.family(name.replace("gauss-jackson", "adams"))
    summed = (
        (found.velocities, found.positions)
        if isinstance(found, schemes.GaussJackson)
        else ()
    )
    return Scheme(
        order=found.order if found else 1,
        own=own,
        multistep=_multistep(found) if isinstance(found, schemes.Multistep) else None,
        stages=tuple(
            map(_exact, found.rows if isinstance(found, schemes.RungeKutta) else ())
        ),
        summed=tuple(map(_exact, summed)),
        family={member: _multistep(formula) for member, formula in family.items()},
    )


def grid_of(derivation: Derivation) -> Grid | None:
    """If a method that keeps to a grid needs one."""
    model = derivation.model
    kicked = model.errors_of("beta") and fixed_methods(model)
    unlocated = "fowler" in model.methods or not is_located(derivation)
    if (
        derivation.system.switches
        and unlocated
        and (kicked or schemes.listed_schemes(model))
    ):
        system = system_of(Derivation(model, held=False))
        return Grid(system, moving_surfaces(derivation), tuple(kicks(derivation)))
    return None


def design_of(model: Model) -> Design:
    held = {name: x for name, x in model.design.items() if name in model.definitions}
    return Design(
        system_of(Derivation(model.holding(held), held=False)) if held else None,
        model.design.get(model.time, model.span[0]),
        {name: x for name, x in model.design.items() if name in model.states},
    )


def structure_of(model: Model) -> Structure:
    names, parts = listed_methods(model), mechanics(model)
    scheme, order = Conserving(parts), model.direct_order

    def program(
        given: derived.Program, gives: str, rows: tuple[str, ...] = model.states
    ) -> Program:
        return program_of(given, gives, model, rows, model.inputs, arrays=False)

    def method(name: str) -> EnergyMethod:
        lean = bool(order) and len(model.orders) >= LEAN_FROM
        steps = [scheme.step(name, k) for k in (order, 0)[: 1 + lean]]
        gives, last = f"the end of a step of {name}, or residuals", steps[-1]
        return EnergyMethod(
            tuple(program(step.program, gives, step.rows) for step in steps),
            last.rows[len(model.states) : len(last.rows) - len(last.kinks)],
            last.kinks,
        )

    return Structure(
        program(scheme.accounts(), "the energy and the power"),
        program(scheme.sizes(), "the scales of rounding error"),
        spoiling_seams(parts) if names else (),
        {name: method(name) for name in names},
    )
