"""A fixed-step solution against its closed forms."""

from .common import Verdict, numbers
from .generated import EXACT
from .refined import check_refined, skip_if_empty


def test_exact(verdict: Verdict) -> None:
    """Closed forms, as the step shrinks."""
    for name, text in EXACT.items():
        t, expected = numbers(text, 2).T
        check_refined(verdict, name, t, expected, 1e-8)
    skip_if_empty(verdict)
