"""Scheduled events, in the model and at the call, and events at a fixed step."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from ...support import TIGHT, both_backends, model, slow, solver, verification

INPUTS = {"k": 0.5, "dose": 2, "tau": 0.7, "T": 1.3}


def decay(*events, span=(0, 5), **keys):
    return model("x' = -k*x", {"x": 0}, span, parameters=INPUTS, events=events, **keys)


def doses(times, t):
    """What is left of each."""
    return 2 * np.exp(-0.5 * (t - np.array(times)))


DOSE = {"set": {"x": "x + dose"}}


@both_backends
def test_a_period_with_its_sensitivities(backend):
    module = odesmith.build(decay({"every": "tau", "from": "T", "until": 3.4, **DOSE}))
    found, count = module.solve(5, order=2, backend=backend, **TIGHT), np.arange(4)
    left = doses(1.3 + 0.7 * count, 5)
    assert_allclose([event.t for event in found.events], 1.3 + 0.7 * count)
    names = "x", "dx/ddose", "dx/dT", "dx/dtau", "d2x/dtau/dtau"
    weights = 1, 1 / 2, 0.5, 0.5 * count, 0.25 * count**2
    assert_allclose(
        [found[k][0] for k in names], [(w * left).sum() for w in weights], rtol=1e-8
    )


@pytest.mark.parametrize("count", [3, 40])
def test_listed_times_fire_at_the_start_too(count):
    times = [0.1 * k for k in range(count)]
    module = odesmith.build(decay({"at": [*times, "3.3*T"], **DOSE}))
    found = module.solve([0, 5], order=1, backend="numpy", **TIGHT)
    assert_allclose(found["x"], [2, doses([*times, 4.29], 5).sum()], rtol=1e-9)
    assert_allclose(found["dx/dT"][1], 3.3 * 0.5 * doses(4.29, 5), rtol=1e-8)
    assert len(found.events) == count + 1


def test_an_event_may_set_a_parameter(tmp_path):
    described = model(
        "x' = -rate*x",
        {"x": "rate"},
        (0, 2),
        parameters={"k": 1.5, "T": 0.5},
        definitions={"rate": "2*k"},
        events=[{"at": "T", "set": {"k": "k/3"}}],
        outputs={"flow": "rate*x"},
    )
    module = odesmith.build(described)
    found, x = module.solve([0.2, 2], order=1, backend="numpy", **TIGHT), 3 * np.exp(-3)
    assert module.STATES == ("x",) and found.x.shape == (2, 1)
    assert_allclose(found["k"], [1.5, 0.5])
    assert_allclose(
        [found[k][1] for k in ("x", "flow", "dx/dk", "dx/dT")],
        [x, x, x * (1 / 1.5 - 2), -2 * x],
        rtol=1e-8,
    )
    assert_allclose(module.transition(2, 1, backend="numpy"), [[np.exp(-1)]], rtol=1e-8)
    assert_allclose(module.rhs(0, [1.0]), [-3])
    assert verification(described, tmp_path).verdict == "verified"


CALL = [
    {"at": 2, "add": {"x": "dose"}},
    {"at": 0, "set": {"x": 1}},
    {"at": 3, "set": {"k": 2}},
]


@both_backends
def test_events_at_the_call(backend):
    module = odesmith.build(decay(outputs={"flow": "k*x"}))
    found = module.solve([0, 2, 3, 4], order=2, events=CALL, backend=backend, **TIGHT)
    parts = np.array([1, 2]) * np.exp(-2 - 0.5 * np.array([3, 1]))
    ages = np.array([3, 1])
    assert_allclose(found["x"][[0, 1, 3]], [1, 2 + np.exp(-1), parts.sum()], rtol=1e-9)
    names = "dx/dk", "d2x/dk/dk", "dx/ddose", "flow", "dflow/dk"
    expected = (
        -ages @ parts,
        ages**2 @ parts,
        parts[1] / 2,
        2 * parts.sum(),
        -2 * ages @ parts,
    )
    assert_allclose([found[k][3] for k in names], expected, rtol=1e-8)
    assert [(e.t, e.kind) for e in found.events] == [
        (0, "event"),
        (2, "event"),
        (3, "event"),
    ]
    runs = module.solve_batch(
        [3, 4], {"dose": [2, 0]}, events=CALL, backend=backend, **TIGHT
    )
    assert_allclose(runs["x"][:, 1], [parts.sum(), parts[0]], rtol=1e-9)
    budget = module.error_budget(
        4, covariance=("dose", 0.01), events=CALL, backend=backend
    )
    assert_allclose(budget["flow"].std, 0.1 * parts[1], rtol=1e-8)
    steps = module.solve(events=CALL, backend=backend)
    assert_allclose(np.diff(steps["x"][steps.t == 2]), [2])
    assert_allclose((steps["flow"] / (steps["x"] + 1e-300))[steps.t == 3], [0.5, 2])


@slow
def test_a_worker_gets_the_events_of_the_call():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        runs = odesmith.build(decay()).solve_batch(
            [2], {"dose": [2, 0]}, events=CALL, backend="numpy", executor=pool
        )
    assert_allclose(runs["x"][:, 0], np.exp(-1) + np.array([2, 0]), rtol=1e-7)


def test_an_event_at_the_call_sets_off_those_of_the_model():
    module = odesmith.build(
        decay(
            {"when": "x > 5", "set": {"x": "x/2"}},
            {"every": 1, "from": 1, "until": 1, **DOSE},
        )
    )
    found = module.solve(
        [1, 3], events=[{"at": 1, "add": {"x": 4}}], backend="numpy", **TIGHT
    )
    assert_allclose(found["x"], [3, 3 * np.exp(-1)], rtol=1e-9)


@pytest.mark.parametrize(
    "events, cause",
    [
        ([{"at": -1, "add": {"x": 1}}], "before the start"),
        ([{"at": 1, "add": {"y": 1}}], "unknown state or parameter"),
        ([{"add": {"x": 1}}], "each event needs 'at'"),
        ({"at": 1, "add": {"x": 1}}, "must be a list"),
        ([{"at": np.nan, "add": {"x": 1}}], "finite"),
        ([{"at": [1, "k"], "add": {"x": 1}}], "belongs in the .* of the model"),
    ],
)
def test_a_bad_schedule_is_refused(events, cause):
    with pytest.raises(ValueError, match=cause):
        odesmith.build(decay()).solve(events=events)


def test_schedules_in_a_difference_equation():
    module = solver(
        "x[n+1] = a*x[n]",
        {"x": 1},
        (0, 6),
        parameters={"a": 2},
        events=[{"every": 3, "from": 3, "set": {"a": "a + 1"}}],
    )
    found = module.solve(order=1, events=[{"at": 2, "add": {"x": 1}}], backend="numpy")
    assert found["x"].tolist() == [1, 2, 5, 10, 30, 90, 270]
    assert found["dx/da"][4] == 13 * 3 + 10


BOUNCE = {"when": "y < 0", "set": {"y'": "-0.8*y'"}}


@pytest.mark.parametrize(
    "method, order",
    [
        ("euler", 1),
        ("rk4", 4),
        ("trapezoid", 2),
        ("adams4", 4),
        ("bdf2", 2),
        ("exponential", 2),
        ("fowler", 1),
    ],
)
def test_a_fixed_step_locates_events_and_keeps_its_order(method, order):
    module = solver(
        "y'' = -w^2*y",
        {"y": 1, "y'": 0},
        (0, 3),
        parameters={"w": 1},
        methods=[method],
        events=[BOUNCE, {"at": 2.03, "set": {"y'": "y' + 0"}}],
    )
    exact, errors = [-0.8 * np.cos(3), 2.4 * np.sin(3)], []
    for step in (0.1, 0.025):
        found = module.solve(
            3, order=int(method != "fowler"), step=step, backend="numpy"
        )
        got = [found["y"][0], found["dy/dw"][0] if found.order else exact[1]]
        errors.append(np.abs(np.subtract(got, exact)).max())
        assert [event.name for event in found.events] == ["y < 0", "at 2.03"]
    assert (
        errors[1] < max(errors[0] / 4 ** (min(order, 4) - 0.7), 1e-11)
        and errors[1] < 0.1
    )


@slow
def test_a_fixed_step_with_events_when_compiled():
    module = odesmith.build(decay({"every": "tau", **DOSE}, methods=["rk4"]))
    found = module.solve(5, step=0.05, backend="numba")
    assert_allclose(found["x"], doses(0.7 * np.arange(8), 5).sum(), rtol=1e-7)


def test_single_steps_fire_each_event_once_and_are_verified(tmp_path):
    described = decay({"every": 0.5, **DOSE}, span=(0, 2), methods=["rk4"], order=1)
    module, x = odesmith.build(described), [0.0]
    for k in range(16):
        x = module.step(k / 8, x, 1 / 8, backend="numpy")
    assert_allclose(x, doses(np.arange(5) / 2, 2).sum(), rtol=1e-6)
    found = verification(described, tmp_path)
    assert found.verdict == "verified", found.notes()


@pytest.mark.parametrize("method", ["bdf2", "adams4"])
def test_a_multistep_method_with_events_gives_every_step_of_a_long_run(method):
    module = solver(
        "x' = -x", {"x": 1}, events=[{"when": "x < 0", "stop": True}], methods=[method]
    )
    found = module.solve(step=0.004, backend="numpy")
    assert len(found.t) == 251
    assert_allclose(found["x"], np.exp(-found.t), rtol=2e-5)
