"""What a module and its harness need for the transition matrix and the error budget."""

from ..derive import Derivation
from ..model import Model
from .addition import Addition
from .text import formatted


def _errors(model: Model) -> str:
    rows = (
        f"{name!r}: {(e.kind, e.size, e.sigma, e.state, e.intensity)!r},"
        for name, e in model.errors.items()
    )
    return formatted(
        "# Each error's kind, known size, standard deviation, state and intensity.\n"
        f"ERRORS: dict[str, tuple[str, float, float, str, float]] = {{{''.join(rows)}}}"
    )


def module_addition(derivation: Derivation) -> Addition:
    model = derivation.model
    head = _errors(model)
    if not model.order:
        return Addition(head=head)
    if not model.errors:
        return Addition(files=("propagation",), public=("transition",), head=head)
    return Addition(
        files=("budget",),
        swaps={"quiet": "noise"} if model.errors_of("noise") else {},
        public=("ERRORS", "transition", "error_budget", "Budget", "BudgetWarning"),
        head=head,
    )


def harness_addition(derivation: Derivation) -> Addition:
    model = derivation.model
    if model.order and model.errors:
        return Addition(files=("propagated", "budgeted"), head=_errors(model))
    return Addition(files=("propagated",))
