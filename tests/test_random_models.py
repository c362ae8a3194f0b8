"""Each result on a drawn model is right, or carries a message."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from .random_models import outcome
from .support import slow, solver


@slow
@pytest.mark.parametrize("first", range(0, 162, 18))
def test_a_sample_of_seeds(first):
    found = {seed: outcome(seed) for seed in range(first, first + 18)}
    assert [seed for seed in found if found[seed] == "wrong"] == []
    # A message on every one would be no use.
    assert list(found.values()).count("right") >= 10


@pytest.mark.parametrize("seed", [55, 139, 202])
def test_seeds_that_were_once_wrong(seed):
    assert outcome(seed) == "right"


def test_noise_that_sets_off_an_event_as_its_condition_turns_false():
    assert outcome(275) == "message"


def test_an_algebraic_variable_is_right_in_the_row_before_an_event():
    events = [{"when": "x > 1", "set": {"x": "0"}}]
    found = solver(
        ["x' = 1", "z = x^2"], {"x": 0, "z": 0}, (0, 2.5), events=events
    ).solve(backend="numpy")
    assert np.isclose(found["x"], 1).sum() == 2
    assert_allclose(found["z"], found["x"] ** 2, atol=1e-9)
