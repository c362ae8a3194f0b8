"""A fixed-step solution against published values."""

import numpy as np

from .common import Verdict
from .generated import REFERENCE
from .refined import check_refined, skip_if_empty


def test_reference(verdict: Verdict) -> None:
    """Reference values, as the step shrinks."""
    for t, rtol, values in REFERENCE:
        for name, value in values.items():
            check_refined(verdict, name, np.array([t]), np.array([value]), rtol)
    skip_if_empty(verdict)
