"""The other ways to give inputs, states and starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...support import solver

NUMPY = {"backend": "numpy"}


def test_a_module_takes_its_own_inputs():
    module = solver(
        "x' = u",
        {"x": "K/2"},
        parameters={"u": 0, "K": 1},
        events=[{"every": 0.1, "set": {"u": "-K*x"}}],
        order=1,
    )
    values = {**module.INPUTS, "K": 2}
    assert_allclose(module.solve(1, values, **NUMPY)["x"], 0.8**10)
    assert_allclose(module.solve(1, values, x0=[3], **NUMPY)["x"], 3 * 0.8**10)
    runs = module.solve_batch(1, values | {"K": [2, 4]}, **NUMPY)
    assert_allclose(runs["x"][:, 0], [0.8**10, 2 * 0.6**10])
    for solve in (module.solve, module.solve_batch):
        with pytest.raises(ValueError, match="K must .* finite"):
            solve(1, {"K": np.nan}, **NUMPY)


@pytest.mark.parametrize("way", [1, -1])
def test_an_entry_overrides_its_array_in_either_order(way):
    ones = np.ones((2, 2))
    module = solver("x' = K@[1, 1]", {"x": [0, 0]}, parameters={"K": 0 * ones}, order=0)
    values = dict([("K[0,1]", 5), ("K", ones)][::way])
    assert_allclose(module.solve(1, values, **NUMPY).x, [[6, 2]])
    assert_allclose(module.solve_batch(1, values, **NUMPY).x, [[[6, 2]]])
    events = [{"at": 0.5, "set": values}]
    assert_allclose(module.solve(1, events=events, **NUMPY).x, [[3, 1]])


def test_a_transition_from_a_given_start():
    module = solver("x' = -x^2", {"x": 1}, (0, 10), order=1)
    # From x at tau, the derivative is 1/(1 + x (t - tau))^2.
    for tau, slope in ((5, 1 / 25), (None, 1 / 25), (6, 9 / 25)):
        found = module.transition(7, tau, start=5, x0=[2], **NUMPY)
        assert_allclose(found, [[slope]], rtol=1e-8)


def test_a_transition_from_the_start_has_its_event_once():
    events = [{"at": [0], "set": {"x": "x + 1"}}]
    module = solver("x' = -x^2", {"x": 1}, events=events, order=1)
    assert_allclose(module.transition(1, **NUMPY), [[1 / 9]], rtol=1e-8)
    more = [{"at": 0, "add": {"x": 1}}]
    assert_allclose(module.transition(1, events=more, **NUMPY), [[1 / 16]], rtol=1e-8)


def test_a_point_may_be_given_by_name():
    module = solver(
        ["x' = -x^3 + u - z", "z = x^2"], {"x": 0.5, "z": 0.25}, parameters={"u": 2}
    )
    for point in ({"x": 1}, module.steady_state(**NUMPY)):
        assert_allclose(module.linearize(0, point).A, [[-5]], rtol=1e-8)
    assert_allclose(module.rhs(0, {"x": 2}), [-10, -40])
    for point, words in (
        ({"y": 1}, "unknown state"),
        ({"z": 1}, "no value"),
        ({1}, "numbers"),
    ):
        with pytest.raises(ValueError, match=words):
            module.linearize(0, point)
