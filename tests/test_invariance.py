"""A result is the same in other units, spellings and order, and in pieces; see `invariance`."""

import pytest

from .invariance import outcome
from .support import slow

# Those beyond the range once differed.
SEEDS = range(8), (*range(8, 60), 141, 233, 548, 625, 657, 977, 1433, 1739, 1803, 1987)


@pytest.mark.parametrize(
    "seed", [*SEEDS[0], *(pytest.param(seed, marks=slow) for seed in SEEDS[1])]
)
def test_a_drawn_model_gives_the_same_however_it_is_put(seed):
    assert outcome(seed) == "same"
