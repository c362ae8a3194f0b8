"""What the methods that keep to a grid can do with a model, and what they cannot."""

from ...ir.systems import MovingSwitch
from ...model import Model
from ...model.schema.methods import FIXED_STEP
from ..derivation import Derivation
from .schemes import GaussJackson, Multistep, named_scheme
from .stability import is_zero_stable


def fixed_methods(model: Model) -> list[str]:
    """The listed methods that need a step."""
    return [name for name in model.methods if name in (*FIXED_STEP, *model.schemes)]


def has_one_step_method(model: Model) -> bool:
    schemes = (named_scheme(name, model) for name in fixed_methods(model))
    return any(
        not isinstance(s, Multistep | GaussJackson) or s.steps == 1 for s in schemes
    )


def flaw(scheme: Multistep) -> str:
    """Why a formula does not converge, or nothing if it does."""
    if scheme.order < 1:
        return "it is inconsistent, so it does not follow the equations as the step shrinks"
    if not is_zero_stable(scheme):
        return "it is not zero-stable, so its errors grow without bound as the step shrinks"
    return ""


def mismatch(name: str, model: Model) -> str:
    """Why a method does not suit a model's equations, or nothing if it does."""
    scheme = named_scheme(name, model)
    if isinstance(scheme, GaussJackson) and max(model.orders.values()) < 2:
        return (
            f"the method {name!r} is for equations of second order, and this model has"
            f" none; write x'' = ... in place of a pair of first order, or use adams{scheme.order}"
        )
    return ""


def check_fixed_methods(model: Model) -> None:
    for name in model.methods:
        if cause := mismatch(name, model):
            raise model.mistake(cause, ("methods",))
        scheme = named_scheme(name, model) if name in model.schemes else None
        if isinstance(scheme, Multistep) and flaw(scheme):
            raise model.mistake(
                f"this cannot be a method: {flaw(scheme)}. `odesmith scheme` analyses it",
                ("schemes", name),
            )
    if model.reduction and model.reduction.projected and fixed_methods(model):
        raise model.mistake(
            f"the method {fixed_methods(model)[0]!r} keeps to its formula, so it cannot keep the states"
            " on their constraints; list dop853 or radau",
            ("methods",),
        )
    energy = [name for name in model.methods if name.startswith("energy")]
    if energy and (model.events or model.measures):
        what = (
            f"the event {model.events[0].name!r}"
            if model.events
            else "the moment of a measure"
        )
        raise model.mistake(
            f"the method {energy[0]!r} keeps to its grid, so it cannot locate {what}; list another",
            ("methods",),
        )
    if energy and model.potential is None:
        raise model.mistake(
            f"{energy[0]} needs the potential energy; add a line such as"
            ' potential = "k*x^2/2", above the first [table]',
            ("methods",),
        )


def is_located(derivation: Derivation) -> bool:
    """Whether even a fixed-step method locates the crossings, as events and measures need."""
    return bool(derivation.model.events or derivation.system.measure_formulas)


def moving_surfaces(derivation: Derivation) -> tuple[MovingSwitch, ...]:
    """The switches in the equations that an input can move in time."""
    system, found = derivation.system, []
    clock = len(system.rows) - 1
    slopes = derivation.switching.stages[1].results
    for number, switch in enumerate(system.switches):
        moved_by = sorted(k for row, k in slopes if row == number and k != clock)
        if switch.in_equations and moved_by:
            names = tuple(derivation.variables[k].name for k in moved_by)
            movers = names if moved_by[0] > clock else None
            found.append(MovingSwitch(switch.name, 1 + switch.continuous, movers))
    return tuple(sorted(found, key=lambda surface: surface.order))


def kicks(derivation: Derivation) -> list[tuple[float, int, int, int]]:
    """Each beta error's time, state, input, and number among the switches and jumps."""
    model, first = derivation.model, len(derivation.system.switches)
    return [
        (e.at or 0.0, model.states.index(e.state), model.inputs.index(name), first + k)
        for k, (name, e) in enumerate(model.errors_of("beta").items())
    ]
