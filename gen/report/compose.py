"""Chooses a report's sections: the results first, and then how they were derived."""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType

from ..derive import Derivation
from ..model.schema.terms import as_written
from ..verify import Verification
from . import constraints, maps, piecewise, structures
from .core import equations, given, jacobians, opening, results
from .data import forces
from .document import Document, Heading
from .errors import budget, digital
from .errors.lags import indicial
from .methods import schemes
from .symbols import Symbols

TOPICS = (piecewise, maps, indicial, schemes, digital, structures, forces)


def compose(
    derivation: Derivation,
    solver: ModuleType,
    verified: Callable[[], Verification | None],
    fingerprint: str,
    inline: bool = True,
) -> Document:
    """The report on a derivation, with plots from its generated module `solver`.

    `verified` waits for the harness, so the figures are drawn first: `inline`, or as bitmaps.
    """
    model = derivation.model
    with as_written():
        first = [given.model_section(model)]
        derived = constraints.sections(derivation, solver)
        derived += [jacobians.jacobian_section(derivation)]
        derived += equations.variation_sections(derivation) if model.order else []
    first += results.solution_sections(model, solver)
    first += results.measure_sections(model, solver)
    first += budget.sections(derivation, solver)
    derived += [part for topic in TOPICS for part in topic.sections(derivation, solver)]

    symbols = Symbols(model)
    summary = symbols.typeset(opening.first_screen(model, solver), {})[0]
    first, derived = ([*map(symbols.section, parts)] for parts in (first, derived))
    names = [*first[0].blocks, Heading("Names"), symbols.legend()]
    first[0] = replace(first[0], blocks=names)
    draft = Document(
        model.name, model.description, fingerprint, summary, first + derived
    )
    for figure in draft.figures:
        _ = figure.inline if inline else figure.png

    verification = verified()
    checked = results.verification_section(model, verification)
    return replace(
        draft,
        summary=[results.verdict(verification), *summary],
        sections=[*first, checked, *derived],
    )
