"""The switching surfaces at sample points."""

from .common import Verdict, module
from .sampled import check_samples


def test_surfaces(verdict: Verdict) -> None:
    """Surfaces, conditions and resets."""
    for order in range(max(module.ORDER, 1) + 1):
        check_samples("switching", order, verdict)
