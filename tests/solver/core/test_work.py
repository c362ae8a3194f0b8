"""Every loop ends: by `max_steps`, by Ctrl-C, or with its cause named."""

import math
import os
import signal
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from ...support import model, slow, slowly_both_backends, solver, write_sources

NUMPY = {"backend": "numpy"}
# One step of its state holds a billion swings of a surface that is never crossed.
SWINGING = "x' = if(sin(w*t) > 1.5, 2, 1)"


def cause_of(module, *arguments, **options):
    with pytest.raises(module.SolverError) as caught:
        module.solve(*arguments, **NUMPY | options)
    return caught.value.cause


@slowly_both_backends
def test_the_search_for_crossings_counts_toward_max_steps(backend):
    module = solver(SWINGING, {"x": 0}, parameters={"w": 1e10})
    cause = cause_of(module, 1, max_steps=5, backend=backend)
    assert "search for crossings" in cause and "radau" not in cause
    assert_allclose(module.solve(1, {"w": 100}, max_steps=30, **NUMPY)["x"], 1)


def test_so_it_does_on_a_grid():
    events = [{"when": "sin(1e10*t) > 1.5", "set": {"x": 0}}]
    module = solver("x' = 1", {"x": 0}, events=events, methods=["rk4"])
    assert "search for crossings" in cause_of(module, 1, step=0.5, max_steps=5)


def test_a_run_with_crossings_needs_no_more_than_its_steps():
    events = [{"every": 0.01, "delay": 0.025, "set": {"x": "x + 1"}}]
    module = solver("x' = 0", {"x": 0}, events=events)
    steps = module.solve(1, **NUMPY).stats["steps"]
    assert module.solve(1, max_steps=steps, **NUMPY)["x"] == 98


def test_the_advice_suits_the_method():
    module = solver(
        "x'' = -x", {"x": 1, "x'": 0}, (0, 1000), methods=["dop853", "radau", "rk4"]
    )
    assert "radau" in cause_of(module, 1000, method="dop853", max_steps=5)
    for method in ("auto", "radau"):
        assert "radau" not in cause_of(module, 1000, method=method, max_steps=5)
    assert "longer step" in cause_of(module, 9, method="rk4", step=1, max_steps=5)


def test_crossings_that_use_up_the_steps_are_named():
    events = [
        {"when": "x > 1e-6", "set": {"u": -1}},
        {"when": "x < -1e-6", "set": {"u": 1}},
    ]
    module = solver("x' = u", {"x": 0}, parameters={"u": 1}, events=events)
    cause = cause_of(module, 1, method="dop853", max_steps=50)
    assert "crossings, the last of" in cause and "radau" not in cause


def puck(friction, **keys):
    equations = [f"v' = -mu*{friction} + [push, 0]", "p' = v"]
    start, parameters = {"v": [1.2, 1.6], "p": [0, 0]}, {"mu": 1, "push": 0}
    return solver(equations, start, (0, 50), parameters=parameters, **keys)


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("order, push", [(0, 0), (1, 0), (0, 0.3), (0, 0.9)])
def test_friction_in_a_plane_is_named_at_once(method, order, push):
    module = puck("v/norm(v)")
    with pytest.raises(module.SolverError, match="chatter: the rate of v") as caught:
        module.solve(50, {"push": push}, order, "mu", method, **NUMPY)
    assert caught.value.partial.stats["steps"] < 2000


def test_both_of_its_mends_work():
    """From a speed of 2, the puck goes a distance of 2/mu."""
    stop = [{"when": "norm(v) < 1e-8", "stop": True}]
    for module in (puck("v/sqrt(v@v + 1e-8^2)"), puck("v/norm(v)", events=stop)):
        sol = module.solve(50, order=1, wrt="mu", **NUMPY)
        assert_allclose([sol["p"][0], -sol["dp/dmu"][0]], [[1.2, 1.6]] * 2, rtol=1e-6)


INTERRUPTED = """
import signal, numpy, model
signal.signal(signal.SIGINT, signal.default_int_handler)
options = dict(t=[1], max_steps=numpy.inf, backend=%r)
def call(w):
    %s
call(1.0)
try:
    print("started", flush=True)
    call(1e12)
except KeyboardInterrupt:
    print("stopped")
"""
CALLS = {
    "solve": "model.solve(values={'w': w}, **options)",
    "batch": "model.solve_batch(values={'w': [w] * 4}, **options)",
    "gradient": "model.gradient(values={'w': w}, weights={'x': [1]}, **options)",
}


@slow
@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("call", CALLS)
def test_ctrl_c_stops_a_search_for_crossings(tmp_path, call, backend):
    """That would take days. The process ends only if every thread has stopped."""
    described = model(SWINGING, {"x": 0}, parameters={"w": 1}, name="model")
    folder = write_sources(described, tmp_path)[0].parent
    command = sys.executable, "-c", INTERRUPTED % (backend, CALLS[call])
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "stopped\n"
        finally:
            child.kill()


def test_a_slow_rate_that_has_changed_sign_is_no_chatter():
    """The first steps are too short to reach the end, and y began by falling."""
    equations = ["x' = -1e4*(x - exp(-t)*sin(200*t))", "y' = 1e-9*tanh(20*t - 1)"]
    module = solver(equations, {"x": 0, "y": 1}, (0, 1e5))
    gained = 1e-9 * (1e5 - (1 + math.log(2 * math.cosh(1))) / 20)
    found = module.solve(1e5, method="radau", **NUMPY)["y"] - 1
    assert_allclose(found, gained, rtol=1e-7)
