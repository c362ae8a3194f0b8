"""A sample of the drawn models in `drawn.py`."""

import pytest

from .drawn import outcome


@pytest.mark.parametrize("fixed", [False, True], ids=["adaptive", "fixed"])
@pytest.mark.parametrize("first", [0, 8, 224])
def test_it_agrees_with_the_full_module(first, fixed):
    outcomes = {seed: outcome(seed, fixed) for seed in range(first, first + 8)}
    assert {*outcomes.values()} <= {"same", "refused"}, outcomes
    assert [*outcomes.values()].count("same") >= 4
