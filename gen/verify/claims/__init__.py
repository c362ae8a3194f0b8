"""Tries what a model file claims against its own equations, with no module involved."""

from ...ir.expected import Finding
from ..reference.course import Course
from ..reference.equations import Equations
from .invariants import invariant_findings
from .solved import form_findings, unaided_findings
from .substitution import residual_findings


def tried_claims(
    equations: Equations, course: Course
) -> tuple[list[Finding], list[str]]:
    """Where each claim came closest to failing, and the claims that could not be tried."""
    model = equations.model
    found = form_findings(model, course)
    # Along a surface the equations hold only in the mean.
    found += (
        [] if equations.contacts.slid else residual_findings(model.as_given, course)
    )
    found += invariant_findings(equations, course)
    # A harness holds the other claims to an accurate solve by the module, if it has one.
    more, left_out = unaided_findings(equations) if model.needs_step else ([], [])
    return found + more, left_out
