"""Picks among the outcomes of trying a claim."""

from collections.abc import Iterable

from ...ir.expected import Finding


def worst(findings: Iterable[Finding]) -> list[Finding]:
    """The first that fails, or else the nearest to failing; nothing if there are none."""
    return sorted(findings, key=lambda finding: -min(finding.share, 1.0))[:1]
