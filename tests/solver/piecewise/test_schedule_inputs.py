"""What a model file refuses of a schedule, a call refuses too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...support import solver

pytestmark = pytest.mark.filterwarnings("error")
NUMPY = {"backend": "numpy"}


def dosed(schedule, equation="x' = -x", **parameters):
    events = [schedule | {"set": {"x": "x + 4"}}]
    return solver(equation, {"x": 0}, (0, 10), parameters=parameters, events=events)


@pytest.mark.parametrize("tau", [-1, 0])
@pytest.mark.parametrize("more", [{}, {"delay": 0.5}])
def test_a_period_must_be_positive(tau, more):
    module = dosed({"every": "2*tau"} | more, tau=1)
    calls = (
        lambda: module.solve(3, {"tau": tau}, **NUMPY),
        lambda: module.gradient([3], {"x": [1]}, {"tau": tau}, **NUMPY),
        lambda: module.solve(3, events=[{"at": 1, "set": {"tau": tau}}], **NUMPY),
    )
    for call in calls:
        with pytest.raises(module.SolverError, match="needs a positive period"):
            call()


def test_only_those_runs_of_a_batch_fail():
    module = dosed({"every": "tau"}, "x' = 0", tau=1)
    batch = module.solve_batch([3.5], {"tau": [1, -1, 2, 0] * 9}, workers=1, **NUMPY)
    assert_allclose(batch["x"][:, 0], [16, np.nan, 8, np.nan] * 9)
    assert "positive period" in batch.failures[1].cause


def test_two_times_must_differ():
    module = dosed({"at": [1, "a", "b"]}, "x' = 0", a=2, b=3)
    assert module.solve(5, {"a": 4}, **NUMPY)["x"] == 12
    for values in ({"a": 1}, {"a": 3}, {"a": 0.3, "b": 0.1 * 3}):
        with pytest.raises(module.SolverError, match="would fire only once"):
            module.solve(5, values, **NUMPY)


@pytest.mark.parametrize("schedule", [{"every": "a"}, {"at": ["a"]}])
def test_a_map_has_whole_steps(schedule):
    module = dosed(schedule, "x[n+1] = x[n]", a=2)
    with pytest.raises(module.SolverError, match="whole number of steps"):
        module.solve(5, {"a": 2.5}, **NUMPY)


@pytest.mark.parametrize("schedule", [{"at": ["lag"]}, {"every": 5, "from": "lag"}])
def test_a_dose_before_the_start_is_warned_of(schedule):
    module = dosed(schedule, lag=0.1)
    with pytest.warns(RuntimeWarning, match="at lag, which is before the start"):
        module.solve(1, {"lag": -0.001}, **NUMPY)
    with pytest.warns(RuntimeWarning, match="before the start"):
        module.solve_batch([1], {"lag": [0.1, -0.001]}, **NUMPY)
    assert_allclose(module.solve(1, {"lag": 0}, **NUMPY)["x"], 4 / np.e, rtol=1e-7)
    earlier = module.solve(1, {"lag": -1}, start=-2, **NUMPY)
    assert_allclose(earlier["x"], 4 * np.exp(-2), rtol=1e-7)
    assert module.solve(2, start=1, **NUMPY)["x"] == 0


def test_an_end_before_the_beginning_is_warned_of():
    module = dosed({"every": 1, "from": 2, "until": "last"}, "x' = 0", last=4)
    assert module.solve(9, {"last": 2}, **NUMPY)["x"] == 4
    with pytest.warns(RuntimeWarning, match="never fires"):
        module.solve(9, {"last": 1}, **NUMPY)


def test_a_delay_cannot_be_negative():
    module = dosed({"every": 1, "delay": "lag"}, lag=0.5)
    with pytest.raises(module.SolverError, match="is negative"):
        module.solve(3, {"lag": -0.1}, **NUMPY)


@pytest.mark.parametrize("samples", [1, 2, 3])
def test_a_delay_of_whole_samples_has_a_derivative(samples):
    """The sample reads x, which the firing at the same instant leaves smooth."""
    module = solver(
        "x'' = u",
        {"x": 1, "x'": 0},
        parameters={"Td": 0.1 * samples, "u": 0},
        events=[{"every": 0.1, "delay": "Td", "set": {"u": "at_trigger(-x)"}}],
    )

    def x(t, delay):
        """The sum of the parabolas that each change of u sets off."""
        held = [0.0, *(-x(0.1 * k, delay) for k in range(10) if 0.1 * k + delay < t)]
        since = t - delay - 0.1 * np.arange(len(held) - 1)
        return 1 + np.diff(held) @ since**2 / 2

    ends = [x(0.95, 0.1 * samples + change) for change in (-1e-6, 1e-6)]
    sol = module.solve(0.95, order=1, wrt="Td", **NUMPY)
    assert_allclose(sol["dx/dTd"], np.diff(ends) / 2e-6, rtol=1e-5)
