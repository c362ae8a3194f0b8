"""A measure's formula is watched as a rate's is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...support import slow, slowly_both_backends, solver

pytestmark = pytest.mark.filterwarnings("error")


def measure(equation, start, end, backend="numpy", order=0, **given):
    module = solver(equation, start, (0, end), measures={"m": given})
    return module.solve(end, order=order, backend=backend, max_steps=500).measures["m"]


@slow
@pytest.mark.parametrize(
    "rate, peak", [("1", "exp(-(t - 50)^2)"), ("-2*(t - 50)*exp(-(t - 50)^2)", "x")]
)
def test_the_peak_of_a_bell_that_underflows(rate, peak):
    assert_allclose(measure(f"x' = {rate}", {"x": 0}, 100, maximum=peak), 1, rtol=1e-6)


FALLING = "x' = -1.1", {"x": 1}, 2


@slowly_both_backends
@pytest.mark.parametrize(
    "kind, formula, value",
    [
        ("maximum", "1/x", np.inf),
        ("minimum", "1/x", -np.inf),
        ("maximum", "100 + 1/x^2", np.inf),
        ("minimum", "log(x^2)", -np.inf),
        ("maximum", "tan(t)", np.inf),
    ],
)
def test_an_extreme_at_a_pole_is_infinite(kind, formula, value, backend):
    with pytest.warns(RuntimeWarning, match="is infinite at t = (0.909|1.57)"):
        assert measure(*FALLING, backend, **{kind: formula}) == value


def test_the_other_extreme_is_sound():
    assert_allclose(measure(*FALLING, minimum="1/x^2"), 1 / 1.44)
    assert_allclose(measure(*FALLING, maximum="1/x", when="x > 0.5"), 2)
    assert_allclose(measure(*FALLING, maximum="1/(x^2 + 1e-12)"), 1e12)


@pytest.mark.parametrize(
    "given",
    [
        {"minimum": "sqrt(x)"},
        {"time_of_maximum": "sqrt(x)"},
        {"value": "log(x)", "when": "t > 1.5"},
    ],
)
def test_a_measure_outside_its_domain_is_warned_of(given):
    with pytest.warns(RuntimeWarning, match="not defined at t ="):
        assert np.isnan(measure(*FALLING, **given))


def test_so_it_is_in_a_map():
    with pytest.warns(RuntimeWarning, match="not defined"):
        assert np.isnan(measure("x[n+1] = -x[n]", {"x": 1}, 4, minimum="sqrt(x)"))


def test_the_edge_of_a_domain_is_within_it():
    assert measure(*FALLING, minimum="sqrt(x)", when="x > 0") < 1e-4
    decay = "x' = -x", {"x": 1}, 200
    assert_allclose(measure(*decay, maximum="x^1.5"), 1)


def test_a_mean_that_is_0_over_0_at_the_start():
    filling = "x' = 1 - x", {"x": 0}, 2
    assert_allclose(measure(*filling, minimum="x/t"), (1 - np.exp(-2)) / 2)
    with pytest.warns(RuntimeWarning, match="only approached"):
        assert_allclose(measure(*filling, maximum="x/t"), 1, rtol=1e-4)
