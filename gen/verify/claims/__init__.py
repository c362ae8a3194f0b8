"""Tries what a model file claims against its own equations, with no module involved."""

from ...ir.expected import Finding
from ..reference.equations import Equations
from ..reference.trajectory import TrustedTrajectory
from .invariants import invariant_findings
from .solved import form_findings, unaided_findings
from .substitution import residual_findings


def tried_claims(
    equations: Equations, trajectory: TrustedTrajectory
) -> tuple[list[Finding], list[str]]:
    """Where each claim came closest to failing, and the claims that could not be tried."""
    model = equations.model
    found = form_findings(model, trajectory)
    # Along a surface the equations hold only in the mean.
    found += (
        [] if equations.contacts.slid else residual_findings(model.as_given, trajectory)
    )
    found += invariant_findings(equations, trajectory)
    # A harness holds the other claims to an accurate solve by the module, if it has one.
    more, left_out = unaided_findings(equations) if model.needs_step else ([], [])
    return found + more, left_out
