"""Queries, and events that wait, in a model file of one's own."""

import pickle

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from ..support import TIGHT, model, solve, solver

T = np.array([0.5, 2])
DECAY = {
    "equations": "x' = -loss",
    "initial": {"x": 1},
    "parameters": {"k": 2, "V": 3, "w": [1, 2]},
    "definitions": {"loss": "k*x", "slope": "x'"},
    "queries": [{"all": True, "of": ["x", "loss"], "amount(u)": "u*V"}],
}


def test_queries_follow_batches_schedules_and_pickles():
    module = solver(**DECAY)
    runs = module.solve_batch(T, {"k": [1, 2]}, order=1, backend="numpy", **TIGHT)
    x = np.exp(-np.outer([1, 2], T))
    for result in (runs, pickle.loads(pickle.dumps(runs))):
        assert_allclose(result["damount(x)/dk"], -3 * T * x, 1e-8)
        assert_allclose(result["w"], np.broadcast_to([1, 2], (2, 2, 2)))
    assert "slope" not in runs and "amount(loss)" in runs and "loss" not in list(runs)
    changed = module.solve(
        T, order=1, events=[{"at": 1, "set": {"V": 5}}], backend="numpy"
    )
    assert_allclose([changed["V"], changed["dV/dV"]], [[3, 5], [1, 0]])


def test_a_query_has_no_third_derivative():
    solution = solve(**DECAY, order=3)(T, order=3, wrt=["k"])
    assert_allclose(solution["d2amount(x)/dk/dk"], 3 * T**2 * np.exp(-2 * T), 1e-8)
    with pytest.raises(KeyError, match="to be an output"):
        solution["d3loss/dk/dk/dk"]


def test_an_event_fires_although_the_model_has_no_surface():
    events = [{"when": "0 < 1", "at_start": True, "set": {"x": 5}}]
    assert_allclose(solve("x' = 1", {"x": 0}, events=events)(T)["x"], 5 + T)


def test_a_full_queue_fails_only_its_own_run():
    events = [
        {"every": 1, "delay": "lag", "queue": 1, "set": {"x": "x + at_trigger(t)"}}
    ]
    module = solver("x' = 0", {"x": 0}, (0, 4), parameters={"lag": 0.5}, events=events)
    runs = module.solve_batch([3.7], {"lag": [0.5, 1.5]}, backend="numpy")
    assert module.STATES == ("x",) and runs.ok.tolist() == [True, False]
    assert_allclose(runs["x"][0], 0 + 1 + 2 + 3)
    assert "queue" in str(runs.failures[1])


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"queries": [{"x": "2*x"}]}, "already has a meaning"),
        ({"queries": [{"a b": "x"}]}, "not a label"),
        ({"queries": [{"q": "x'"}]}, r"needs \[outputs\]"),
        ({"queries": [{"of": ["y"], "f(u)": "u"}]}, "unknown name 'y'"),
        ({"events": [{"when": "at_trigger(x) > 1"}]}, "only in an event's set"),
        ({"events": [{"when": "x > 1", "delay": -1}]}, "negative"),
        ({"events": [{"when": "x > 1", "queue": 0}]}, "whole number"),
        ({"events": [{"when": "x > 1", "delay": 1}], "span": (1, 0)}, "runs forward"),
    ],
)
def test_mistakes(keys, cause):
    with pytest.raises(odesmith.ModelError, match=cause):
        model("x' = -x", {"x": 1}, **keys)
