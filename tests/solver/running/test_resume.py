"""A run in pieces."""

import pickle
import warnings
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ...support import TIGHT, imported, model, slow, solver, write_sources

NUMPY = {"backend": "numpy"}


def pieces(module, ends, **options):
    """The solution of each piece. Only the first is given the options."""
    backend = options.setdefault("backend", "numpy")
    found = [module.solve([ends[0]], **options)]
    for end in ends[1:]:
        found.append(module.solve([end], resume=found[-1], backend=backend))
    return found


@cache
def staged():
    events = [{"at": [6], "name": "staging", "set": {"m": "m - drop"}}]
    parameters = {"drop": 30, "burn": 1}
    return solver(
        "m' = -burn", {"m": 100}, (0, 10), parameters=parameters, events=events
    )


@cache
def sampled(order=2):
    return solver(
        "x' = u",
        {"x": 1},
        parameters={"u": 0, "K": 1},
        events=[{"every": 0.1, "set": {"u": "-K*x"}}],
        measures={"area": {"integral": "u"}, "least": {"minimum": "u"}},
        order=order,
    )


@cache
def decay(order=2):
    return solver(
        "x' = -k*x",
        {"x": 1},
        (0, 4),
        parameters={"k": 1, "dose": 2},
        outputs={"flow": "k*x"},
        methods=["dop853", "radau", "rk4", "adams4", "bdf3", "exponential"],
        order=order,
    )


def test_an_event_at_the_end_of_a_piece_fires_once():
    found = pieces(staged(), range(11), order=1, wrt=["drop", "burn"])
    assert_allclose([found[-1]["m"], *found[-1].dx[0].T], [[60], [-1], [-10]])
    assert [len(piece.events) for piece in found] == [0] * 6 + [1] + [0] * 4


@pytest.mark.parametrize("backend", ["numpy", pytest.param("numba", marks=slow)])
def test_a_held_parameter_and_the_measures_go_on(backend):
    last = pieces(
        sampled(), [0.25, 0.3, 0.7, 0.1 * 7, 0.1 * 9, 1], order=2, backend=backend
    )[-1]
    got = [last[name][0] for name in ("x", "dx/dK", "d2x/dK/dK")]
    assert_allclose(got, [0.9**10, -(0.9**9), 0.9**9], rtol=1e-9)
    got = [last.measures[name] for name in ("area", "least", "dleast/dK")]
    assert_allclose(got, [0.9**10 - 1, -1, -1], rtol=1e-9)


@slow
def test_a_run_may_change_its_backend():
    first = sampled().solve([0.55], order=2, backend="numba")
    last = sampled().solve([1], resume=first, **NUMPY)
    assert_allclose(last["d2x/dK/dK"], 0.9**9, rtol=1e-9)


def test_the_first_of_equal_peaks_is_kept_if_a_piece_ends_on_another():
    measures = {"when": {"time_of_maximum": "x"}}
    module = solver("x'' = -x", {"x": 0, "x'": 1}, (0, 9), measures=measures, order=0)
    last = pieces(module, [2.5 * np.pi - 1e-4, 9])[-1]
    assert last.measures["when"] == pytest.approx(np.pi / 2)


def test_a_delayed_event_is_still_waiting():
    events = [{"when": "x > 1", "delay": "lag", "set": {"y": "at_trigger(x) + x"}}]
    module = solver(
        ["x' = 1", "y' = 0"],
        {"x": 0, "y": 0},
        (0, 5),
        parameters={"lag": 2},
        events=events,
    )
    last = pieces(module, [1, 2, 3, 4], order=1)[-1]
    assert_allclose([last["y"], last["dy/dlag"]], [[4], [1]], rtol=1e-9)


def test_a_contact_stays_stuck():
    module = solver("v' = -mu*sign(v) + t/4", {"v": 0.5}, (0, 6), parameters={"mu": 1})
    found = pieces(module, [2, 3, 4, 6], order=1, **TIGHT)
    assert [e.kind for piece in found for e in piece.events] == ["stick", "slip"]
    # It slips at t = 4 mu, and then v = (t - 4 mu)^2/8.
    assert_allclose([found[-1]["v"], found[-1]["dv/dmu"]], [[0.5], [-2]], rtol=1e-8)


def test_a_run_goes_on_after_a_stop():
    events = [{"when": "y < 0", "stop": True, "set": {"y'": "-y'/2"}}]
    ball = solver(
        "y'' = -g", {"y": 1, "y'": 0}, (0, 2), parameters={"g": 2}, events=events
    )
    first = ball.solve([1.5], order=1, **NUMPY, **TIGHT)
    last = ball.solve([1.4], resume=first, **NUMPY)

    def height(g):
        since = 1.4 - (2 / g) ** 0.5
        return (g / 2) ** 0.5 * since - g * since**2 / 2

    assert first.t == pytest.approx([1]) and not last.events
    assert_allclose(last["y"], height(2), rtol=1e-9)
    assert_allclose(last["dy/dg"], height(2 + 1e-20j).imag * 1e20, rtol=1e-8)


def test_sensitivities_are_refused_after_a_stop_that_flips_a_switch():
    events = [{"when": "x > a", "stop": True, "set": {"y": "1"}}]
    module = solver(
        ["x' = 1 + (y > 0.5)", "y' = 0"],
        {"x": 0, "y": 0},
        (0, 2),
        parameters={"a": 1},
        events=events,
    )
    first = module.solve([2], order=1, **NUMPY)
    with pytest.raises(ValueError, match="after this stop"):
        module.solve([2], resume=first, **NUMPY)
    assert_allclose(module.solve([2], order=0, resume=first, **NUMPY)["x"], 3)


def test_the_calls_events_and_tables_are_held():
    events = [{"at": [1, 2], "add": {"x": "dose"}}, {"at": 1, "set": {"k": 2}}]
    last = pieces(decay(), [0.5, 1, 1.5, 3], order=1, events=events, **TIGHT)[-1]
    parts = np.exp(-5), np.exp(-4) + np.exp(-2)
    x = parts[0] + 2 * parts[1]
    got = [last[name][0] for name in ("x", "flow", "dx/dk", "dx/ddose", "dflow/dk")]
    assert_allclose(got, [x, 2 * x, -parts[0], parts[1], -2 * parts[0]], rtol=1e-8)
    module = solver("x' = f(t)", {"x": 0}, tables={"f": {"x": [0, 1], "y": [0, 0]}})
    assert_allclose(
        pieces(module, [1, 2, 3], tables={"f": ([0, 3], [0, 6])})[-1]["x"], 9
    )


def test_more_events_may_be_given_but_not_the_same_again():
    events = [{"at": 2, "add": {"x": 1}}]
    first = decay().solve([1], events=events, **NUMPY, **TIGHT)
    again = partial(decay().solve, [1, 3], resume=first, **NUMPY)
    found = again(events=[{"at": 1, "add": {"x": 5}}])
    x = np.exp(-1) + 5
    assert_allclose(found["x"], [x, x * np.exp(-2) + np.exp(-1)], rtol=1e-9)
    with pytest.raises(ValueError, match="already holds"):
        again(events=events)
    with pytest.raises(ValueError, match="where the run resumes"):
        again(events=[{"at": 0.5, "add": {"x": 1}}])


def test_values_change_parameters_from_there_on():
    first = decay().solve([1], {"x(0)": 3}, 1, **NUMPY, **TIGHT)
    second = decay().solve([2], {"x(0)": 3, "k": 2}, resume=first, **NUMPY)
    last = decay().solve([3], resume=second, **NUMPY)
    x = 3 * np.exp(-5)
    assert_allclose([last["x"], last["flow"], last["dx/dk"]], [[x], [2 * x], [-3 * x]])
    first = sampled().solve([0.12], **NUMPY)
    held = sampled().solve([0.17], {"u": 2}, resume=first, **NUMPY)
    assert_allclose(held["x"], 0.9 - 0.02 * 0.9 + 0.1)


@pytest.mark.parametrize(
    "at, period", [(2.5, 2), (2, 2), (3, 0.7), (2.1, 0.7), (3, 0.1)]
)
def test_a_new_period_fires_on_its_own_ticks_and_once_in_an_instant(at, period):
    events = [{"every": "tau", "set": {"n": "n + 1"}}]
    module = solver(
        "n' = 0", {"n": 0}, (0, 10), parameters={"tau": 1}, events=events, order=0
    )
    ticks = [round(k * period, 9) for k in range(50)]
    count = 1 + int(at) + sum(at <= t < 4.55 and t != int(at) for t in ticks)
    first = module.solve([at], **NUMPY)
    assert module.solve([4.55], {"tau": period}, resume=first, **NUMPY)["n"] == count
    change = [{"at": at, "set": {"tau": period}}]
    assert module.solve([4.55], events=change, **NUMPY)["n"] == count


def test_x0_replaces_the_states_and_keeps_the_rest():
    first = sampled().solve([0.15], order=1, wrt=["K", "x(0)"], **NUMPY)
    last = sampled().solve([0.18], x0=[5], resume=first, **NUMPY)
    # The control, -K (1 - K/10), was set at 0.1.
    assert_allclose([*last.x[0], *last.dx[0, 0]], [5 - 0.03 * 0.9, -0.03 * 0.8, 1])


def test_fewer_derivatives_may_go_on():
    first = sampled().solve([0.55], order=2, wrt=["u", "x(0)", "K"], **NUMPY)
    last = sampled().solve([1], wrt=["K", "x(0)"], resume=first, **NUMPY)
    assert_allclose(last.d2x[0, 0], 0.9**9 * np.array([[1, -1], [-1, 0]]), atol=1e-10)
    assert_allclose(last.measures["d2least/dK/dx(0)"], -1)
    assert sampled().solve([1], order=0, resume=first, **NUMPY).dx is None


@pytest.mark.parametrize("method", ["rk4", "adams4", "bdf3", "exponential"])
def test_a_fixed_step_keeps_its_grid_and_its_earlier_points(method):
    options = {"method": method, "step": 0.1, "order": 1, **NUMPY}
    first = pieces(decay(), [0.2, 1], **options)[-1]
    last = decay().solve([1, 2], resume=first, **NUMPY)
    whole = decay().solve([1, 2], **options)
    assert_allclose([last.x, last.dx[..., 0]], [whole.x, whole.dx[..., 0]], rtol=1e-12)
    assert last.stats["steps"] == 10


def test_the_steps_taken_and_either_direction():
    first = decay().solve([1], **NUMPY, **TIGHT)
    rest = decay().solve(resume=first, **NUMPY)
    assert (rest.t[0], rest.t[-1]) == (1, 4)
    assert_allclose(rest["x"], np.exp(-rest.t), rtol=1e-9)
    assert_allclose(decay().solve([0], resume=first, **NUMPY)["x"], 1, rtol=1e-9)
    assert_allclose(pieces(decay(), [3, 2], start=4, **TIGHT)[-1]["x"], np.exp(2))


def test_a_map_an_algebraic_variable_and_a_lag():
    events = [{"at": [3], "set": {"x": "x + 1"}}]
    steps = solver(
        "x[n+1] = r*x[n]", {"x": 1}, (0, 5), parameters={"r": 2}, events=events
    )
    last = pieces(steps, [2, 3, 3, 5], order=1)[-1]
    assert_array_equal([last["x"], last["dx/dr"]], [[36], [84]])
    roots = solver(["x' = z", "z^2 = 4*x"], {"x": 1, "z": -1}, (0, 0.5))
    assert_allclose(pieces(roots, [0.2, 0.5])[-1].x[0], [0.25, -1], rtol=1e-7)
    errors = {"lam": {"kind": "lambda", "size": 0.1}}
    lagged = solver("lam*x'' + x' = 0", {"x": 0, "x'": 1}, errors=errors)
    last = pieces(lagged, [0.1, 0.2], values={"lam": 0.1})[-1]
    assert_allclose(last["x"], 0.1 * (1 - np.exp(-2)), rtol=1e-7)


def test_third_derivatives_go_on():
    events = [{"at": 1, "add": {"x": "dose"}}]
    last = pieces(decay(3), [0.5, 1, 2], order=3, wrt=["k"], events=events)[-1]
    assert_allclose(last["d3x/dk/dk/dk"], -8 * np.exp(-2) - 2 * np.exp(-1), rtol=1e-7)
    first = sampled(3).solve([0.25], order=3, wrt=["K", "u"], **NUMPY)
    last = sampled(3).solve([0.4], {"u": 1}, resume=first, **NUMPY)
    # With a = K/10, x = ((1 - a)^2 (1 - a/2) + u/20) (1 - a).
    assert_allclose(last["d3x/dK/dK/dK"], -(3 + 12 * 0.9) / 1000)
    assert_allclose(last["dx/du"], 0.9 / 20)


def test_a_solution_is_not_changed_and_may_be_pickled():
    first = sampled().solve(
        [0.55], order=1, events=[{"at": 2, "add": {"x": 1}}], **NUMPY
    )
    stored = pickle.dumps(first)
    for earlier in (first, first, pickle.loads(stored)):
        last = sampled().solve([2], resume=earlier, **NUMPY)
        assert_allclose(last["x"], 0.9**20 + 1)
    assert pickle.dumps(first) == stored


def test_a_single_file_resumes_and_may_omit_it(tmp_path):
    described = partial(model, "x' = -x", {"x": 1}, order=0)
    module = imported(write_sources(described(), tmp_path / "full")[0])
    assert_allclose(pieces(module, [1, 2])[-1]["x"], np.exp(-2), rtol=1e-7)
    lean = imported(write_sources(described(omit=["resume"]), tmp_path / "lean")[0])
    with pytest.raises(ValueError, match="does not omit 'resume'"):
        pieces(lean, [1, 2])


@pytest.mark.parametrize(
    "options, words",
    [
        ({"start": 1}, "leave out start"),
        ({"estimate_error": True}, "estimate_error cannot"),
        ({"values": {"m(0)": 5}}, "x0 replaces the states"),
        ({"order": 2}, "no derivatives of order 2"),
        ({"wrt": ["burn"]}, "by 'burn'"),
        ({"t": [0.5]}, "cannot turn back"),
        ({"resume": [1]}, "must be a Solution"),
    ],
)
def test_what_cannot_go_on_is_refused(options, words):
    first = staged().solve([1], order=1, wrt=["drop"], **NUMPY)
    with pytest.raises(ValueError, match=words):
        staged().solve(**{"t": [2], "resume": first, **NUMPY, **options})


def test_another_models_solution_and_a_failed_run_are_refused():
    slower, faster = (solver(f"x' = {k}*x^2", {"x": 1}, order=0) for k in (1, 2))
    with pytest.raises(ValueError, match="another model"):
        faster.solve([0.2], resume=slower.solve([0.1], **NUMPY))
    with pytest.raises(slower.SolverError) as failure:
        slower.solve([0.5, 2], max_steps=30, **NUMPY)
    with pytest.raises(ValueError, match="has failed"):
        slower.solve([0.6], resume=failure.value.partial)


def test_a_restart_warns_of_what_it_repeats_or_drops():
    with pytest.warns(RuntimeWarning, match="'staging' fires at the start.*resume="):
        staged().solve([7], start=6, x0=[64], **NUMPY)
    with pytest.warns(RuntimeWarning, match="'u' has its first value"):
        sampled().solve([0.3], {"x(0)": 0.8}, start=0.25, **NUMPY)


def test_an_ordinary_start_has_no_warning():
    events = [{"at": [8], "set": {"k": "2"}}]
    later = solver("x' = -k*x", {"x": 1}, (0, 10), parameters={"k": 1}, events=events)
    with warnings.catch_warnings(action="error"):
        assert_allclose(staged().solve([7], start=5, x0=[95], **NUMPY)["m"], 63)
        assert_allclose(staged().solve([7], start=6, **NUMPY)["m"], 69)
        sampled().solve([0.3], start=0, x0=[2], **NUMPY)
        sampled().solve([0.3], {"u": -0.8}, start=0.25, x0=[0.8], **NUMPY)
        later.solve([9], start=2, x0=[1], **NUMPY)
