"""Chooses a report's sections."""

from typing import Any

from ..derive import Derivation
from ..model.functions import as_written
from ..verify import Verification
from . import (
    budget,
    energy,
    equations,
    lags,
    maps,
    measurements,
    results,
    schemes,
    switching,
)
from .document import Document, Paragraph, counted

TOPICS = (switching, budget, maps, lags, schemes, energy, measurements)


def compose(
    derivation: Derivation,
    solver: Any,
    verification: Verification | None,
    fingerprint: str,
) -> Document:
    """The report on a derivation, with plots from its generated module `solver`."""
    model = derivation.model
    with as_written():
        sections = [
            equations.model_section(model),
            equations.jacobian_section(derivation),
        ]
        sections += equations.variation_sections(derivation) if model.order else []
    sections += [
        results.verification_section(model, verification),
        results.solution_section(model, solver),
    ]
    sections += [
        section for topic in TOPICS for section in topic.sections(derivation, solver)
    ]
    sizes = (
        f"{counted(len(model.states), 'state')}, {counted(len(model.inputs), 'input')}"
    )
    summary = [
        Paragraph(f"{sizes}, sensitivities up to order {model.order}."),
        results.verdict(verification),
    ]
    return Document(model.name, model.description, fingerprint, summary, sections)
