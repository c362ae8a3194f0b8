"""The records of the systems that lambda errors make."""

from contextlib import suppress

from ..derive import Derivation
from ..derive.calculus.program import shared
from ..derive.errors.lags.perturbed_systems import (
    coefficient_program,
    jets,
    perturbed_systems,
    scales,
    starter,
)
from ..errors import ModelError
from ..ir.problem import FastScale, Lags, Orders, PerturbedSystem
from ..model import Model
from ..model.lower.lags import NO_RISE
from ..model.schema.methods import ADAPTIVE
from ..model.schema.terms import as_written
from .programs import program_of
from .systems import system_of


def lags_of(model: Model, sticking: bool) -> Lags:
    if not set(ADAPTIVE) & set(model.methods):
        cause = 'a lambda error needs an adaptive method; add "radau" to methods'
        raise model.mistake(cause, ("methods",))
    whole = model.machine()
    program, systems = coefficient_program(whole), list[PerturbedSystem]()
    for active, perturbed in perturbed_systems(model):
        # Fewer lags may leave a singular system, which the module then refuses.
        with suppress(*[ModelError] * bool(systems)):
            edges = tuple(
                FastScale(
                    s.power,
                    s.below,
                    s.count,
                    tuple((k, float(p)) for k, p in s.entries.items()),
                )
                for s in scales(model, program, active)
            )
            derived = Derivation(perturbed, sticking=sticking)
            rises = not model.reduction or derived.model.freedom > model.freedom
            if not (systems or rises):
                raise model.mistake(NO_RISE, ("errors", model.lags[0]))
            system = system_of(derived, model.inputs)
            systems.append(
                PerturbedSystem(active, system, _orders(derived.model), edges)
            )
    starting = None
    if not set(model.lag_states) <= set(model.written.initial):
        derived = Derivation(starter(model, model.lag_states), sticking=sticking)
        starting = system_of(derived, model.inputs)
    notes = dict(zip(program.functions, (e.text for e in whole.equations), strict=True))
    gives = "each equation's left side minus its right"
    with as_written():
        residuals = program_of(
            shared(program),
            gives,
            model,
            jets(whole),
            model.inputs,
            notes,
            arrays=False,
        )
    return Lags(tuple(systems), model.lag_states, starting, residuals, _orders(model))


def _orders(model: Model) -> Orders:
    orders = tuple(model.orders.values())
    return Orders(orders, sum(orders) - model.freedom)
