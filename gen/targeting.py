"""The targets by name: what each derives of a model, what it refuses, and the files that it prints."""

from collections.abc import Iterator, Sequence

from .derive import Derivation, derive
from .errors import InputError, ModelError, suggestion
from .ir import Expected
from .model import Model

TARGETS = "full", "plain"
Targets = str | Sequence[str]
_ELSEWHERE = "the target 'full' can"


def target_names(target: Targets) -> list[str]:
    """From a list, or from names with commas between."""
    given = target.split(",") if isinstance(target, str) else target
    names = list(dict.fromkeys(str(name).strip() for name in given))
    for name in names or [""]:
        if name not in TARGETS:
            advice = suggestion(name, TARGETS) or f"; choose from {', '.join(TARGETS)}"
            raise InputError(f"unknown target {name!r}{advice}")
    return names


def derived_for(model: Model, target: str) -> Derivation:
    """A plain module has no sliding motion, no third order and no queries."""
    if target == "full" or not isinstance(model, Model):
        return derive(model)
    energy = any(name.startswith("energy") for name in model.methods)
    lean = model.changed(
        order=max(model.direct_order, int(energy)),
        queries={},
        omit=(*model.omit, "tables"),
    )
    derivation = Derivation(lean, sticking=False)
    for construct, place in _beyond_plain(derivation):
        raise _refusal(model, construct, place)
    return derivation


def check_plain_solution(model: Model, expected: Expected) -> None:
    """Refuse a model whose nominal solution the plain module would stop in."""
    if expected.sticks:
        raise _refusal(model, "a solution that sticks on a switch", "equations")


def _refusal(model: Model, construct: str, place: str) -> ModelError:
    cause = f"the target 'plain' cannot solve {construct}; {_ELSEWHERE}"
    return model.mistake(cause, (place,))


def _beyond_plain(derivation: Derivation) -> Iterator[tuple[str, str]]:
    """Each construct, and the key that it stands under."""
    model = derivation.model
    if model.reduction and model.reduction.index > 1:
        yield f"a DAE of higher index, as this one of {model.reduction.index} is", "equations"
    if model.reduction and model.lags:
        yield "a lambda error beside a singular mass matrix", "errors"
    if any(event.queued for event in model.events):
        yield "events that have delays or priorities", "events"
    held = model.design.keys() & model.definitions.keys()
    if (
        "fowler" in model.methods
        and held
        and (derivation.system.implicit or model.hidden)
    ):
        yield "a design point that holds a definition of implicit equations", "fowler"
