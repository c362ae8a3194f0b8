"""Sticking and sliding, against closed forms."""

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from ...support import (
    TIGHT,
    assert_verified,
    example,
    failed_case,
    model,
    slow,
    solve,
    solver,
)

NUMPY = {"backend": "numpy"}
runs = pytest.mark.parametrize(
    "backend, method",
    [
        ("numpy", "dop853"),
        ("numpy", "radau"),
        pytest.param("numba", "dop853", marks=slow),
        pytest.param("numba", "radau", marks=slow),
    ],
)


def contacts(sol):
    return [event for event in sol.events if event.kind != "switch"]


@runs
def test_coulomb_friction_stops_a_spring(backend, method):
    """Each half period takes 2F/k off the amplitude. The fourth leaves 1 - 8F/k."""
    sol = example("friction").solve(
        10, order=2, backend=backend, method=method, **TIGHT
    )
    (stop,) = contacts(sol)
    assert stop.kind == "stick"
    assert_allclose(
        [stop.t, stop.dt["k"], stop.dt["m"], stop.dt["F"]],
        np.pi * np.array([2, -0.25, 1, 0]),
        atol=1e-8,
    )
    names = (
        "x",
        "x'",
        "dx/dF",
        "dx/dk",
        "d2x/dF/dk",
        "d2x/dk/dk",
        "d2x/dm/dm",
        "friction",
        "dfriction/dF",
    )
    expected = 0.04, 0, -2, 0.24, 0.5, -0.12, 0, -0.16, 8
    assert_allclose([sol[name][0] for name in names], expected, atol=1e-8)


@runs
def test_a_block_on_a_belt(backend, method):
    """It slips once the spring pulls with F. After that it only touches the belt's speed."""
    module = solver(
        "x'' = -k*x - F*sign(x' - v)",
        {"x": 0, "x'": "v"},
        parameters={"k": 1, "F": 1, "v": 0.5},
    )
    sol = module.solve(
        [1, 16], order=2, wrt=["F", "v"], backend=backend, method=method, **TIGHT
    )
    slip = contacts(sol)[1]
    assert_allclose([slip.t, slip.dt["F"], slip.dt["v"]], [2, 2, -4])
    s, c = np.sin(14), np.cos(14)
    assert_allclose(sol["x"], [0.5, 1 + s / 2], atol=1e-8)
    assert_allclose(sol["dx/dF"], [0, 1 - c], atol=1e-8)
    assert_allclose(sol["d2x/dF/dF"], [0, -2 * s], atol=1e-7)
    assert_allclose(sol["d2x/dv/dv"], [0, -8 * s], atol=1e-7)


@pytest.mark.parametrize(
    "force",
    [
        "if(x' == v and abs(x) < Fs, 0, -x - sign(x' - v))",
        "-x + if(x' == v, clip(x, -Fs, Fs), -sign(x' - v))",
    ],
)
def test_static_friction_that_the_equations_spell_out(force):
    sol = solve(
        f"x'' = {force}", {"x": 0, "x'": "v"}, parameters={"Fs": 1.5, "v": 0.5}
    )(10, order=1)
    stick = 3 + 1.5 * np.pi
    assert [event.kind for event in contacts(sol)] == ["stick", "slip"] * 2
    assert_allclose([event.t for event in contacts(sol)], [0, 3, stick, stick + 2])
    assert_allclose(
        [event.dt["Fs"] for event in contacts(sol)], [0, 2, 0, 4], atol=1e-7
    )


def test_a_kink_on_the_same_surface_sticks_with_it():
    sol = solve("v' = t - sign(v)*(1 + abs(v/c))", {"v": 0}, parameters={"c": 1})(
        3, order=2
    )
    assert_allclose(sol["v"], 1 + np.exp(-2))


def test_a_relay_slides_with_the_mean_of_its_sides():
    run = solve(
        ["T' = -T + if(T < 1, P, 0)", "E' = if(T < 1, P, 0)"],
        {"T": 0, "E": 0},
        parameters={"P": 2},
    )
    sol = run(3, order=2)
    assert_allclose([sol["T"], sol["E"]], [[1], [3 + np.log(2)]])
    assert_allclose([sol["dE/dP"], sol["d2E/dP/dP"]], [[np.log(2) - 0.5], [-0.25]])


def test_a_curved_surface():
    equations = [
        "x' = -y - x*sign(x^2 + y^2 - R^2)",
        "y' = x - y*sign(x^2 + y^2 - R^2)",
    ]
    sol = solve(equations, {"x": 2, "y": 0}, parameters={"R": 1})(5, order=1)
    assert_allclose([sol["x"], sol["dx/dR"]], np.cos(5))


@pytest.mark.parametrize(
    "floor, slips, w, slope",
    [("", [1, 3], 4, 3), (" - sign(w)/2", [1.5, 2.5], 2, 3.5)],
    ids=["stacked", "one contact too many"],
)
def test_several_contacts_stick_at_once(floor, slips, w, slope):
    equations = ["u' = t - sign(u) - G*sign(u - w)", f"w' = G*sign(u - w){floor}"]
    sol = solve(equations, {"u": 0, "w": 0}, parameters={"G": 1})(6, order=1)
    assert_allclose([e.t for e in sol.events if e.kind == "slip"], slips)
    assert_allclose([sol["w"], sol["dw/dG"]], [[w], [slope]])


def test_friction_with_no_inertia():
    sol = solve("x' = 1 - t - a*sign(x')", {"x": 0}, parameters={"a": 0.5})(
        [1, 3], order=1
    )
    assert_allclose([sol["x"], sol["dx/da"]], [[0.125, -1], [-0.5, 1]])


def test_jumps_free_a_contact():
    kicks = [{"every": 3, "from": 1, "set": {"x'": "x' + J"}}]
    sol = solve(
        "x'' = -sign(x')", {"x": 0, "x'": 0}, (0, 9), parameters={"J": 1}, events=kicks
    )(9, order=2)
    assert_allclose([sol["x"], sol["dx/dJ"], sol["d2x/dJ/dJ"]], [[1.5], [3], [3]])
    run = solve(
        "x'' = if(t > c, 2, 0.5) - sign(x')", {"x": 0, "x'": 0}, parameters={"c": 1}
    )
    assert_allclose([run(3)["x"], run(3, order=1)["dx/dc"]], [[2], [-2]])
    assert_allclose(run(0.9, events=[{"at": 0.1, "add": {"x'": 0.1}}])["x"], 0.01)


def test_an_input_that_moves_a_stuck_start_has_only_a_first_derivative():
    module = solver("x'' = 0.5 - sign(x')", {"x": 0, "x'": 0})
    assert_allclose(module.solve(1, order=1, wrt="x'(0)", **NUMPY).dx, 0)
    with pytest.raises(module.SolverError, match="one-sided"):
        module.solve(1, order=2, wrt="x'(0)", **NUMPY)


def test_a_motion_that_is_not_unique_is_told():
    with pytest.warns(RuntimeWarning, match=r"not unique: both sides of 'sign\(x\)'"):
        solve("x' = sign(x)", {"x": 0})(1)


def test_a_batch_and_a_budget():
    errors = {"e": {"kind": "alpha", "size": 0.01, "sigma": 1e-3}}
    module = solver(
        "x'' = -F*(1 + e)*sign(x')",
        {"x": 0, "x'": 1},
        parameters={"F": 1},
        errors=errors,
    )
    found = module.solve_batch(3, {"F": [0.1, 1, 2]}, workers=1, **NUMPY)
    assert_allclose(found["x"].ravel(), [2.55, 0.5, 0.25])
    budget = module.error_budget([3], **NUMPY)
    assert_allclose(budget["x"].bias, 0.5 / 1.01 - 0.5 + 0.5e-6 / 1.01**3, rtol=1e-6)
    assert_allclose(budget["x"].std, 0.5e-3 / 1.01**2, rtol=1e-6)
    assert not budget.warnings


@slow
@pytest.mark.parametrize(
    "equations, initial",
    [
        ("x'' = -x - F*sign(x')", {"x": 2.5, "x'": 0}),
        ("x'' = -x - F*sign(x' - 0.5)", {"x": 0, "x'": 0}),
        (["u' = t - F*sign(u) - sign(u - w)", "w' = sign(u - w)"], {"u": 0, "w": 0}),
    ],
)
def test_the_harness_passes(equations, initial, tmp_path):
    assert_verified(model(equations, initial, (0, 10), parameters={"F": 1}), tmp_path)


def test_a_start_within_the_tolerance_of_a_surface_still_crosses_it():
    module = solver("x' = if(x > 0.5, 2, 1)", {"x": 0.5 - 1e-9})
    sol = module.solve(1, order=1, wrt=["x(0)"], backend="numpy")
    assert_allclose([sol.dx.item(), sol.events[0].t], [2, 1e-9], rtol=1e-6)


def test_the_harness_accepts_a_slip_whose_time_has_no_second_derivative(tmp_path):
    """A first speed v moves the block by v |v| / 2, and so the time at which it slips."""
    pulled = model(
        "x'' = 3*(0.1*t - x) - sign(x')",
        {"x": 0, "x'": 0},
        (0, 5),
        order=1,
        omit=["numba"],
    )
    harness = odesmith.generate(pulled, tmp_path, report=False).harness
    assert failed_case(harness, "deltas") is None


@pytest.mark.parametrize(("n", "arrival"), [(0, 1), (0.5, 2)])
def test_an_exponent_given_at_the_call_can_make_a_contact(n, arrival):
    """At the nominal n = 2 the rate is continuous. The time to arrive is 1/(1 - n)."""
    module = solver(
        "x' = -sign(x - c)*abs(x - c)^n", {"x": 1.5}, parameters={"c": 0.5, "n": 2}
    )
    sol = module.solve([arrival / 2, 3], {"n": n}, **NUMPY)
    assert_allclose(sol["x"], [0.5 + 0.5 ** (1 / (1 - n)), 0.5], atol=1e-7)


def test_a_contact_that_the_nominal_values_hide_is_found():
    names = [f"p{k}" for k in range(7)]
    opened = " and ".join(f"{name} > 1" for name in names)
    module = solver(
        f"x' = if({opened}, -sign(x), -x)", {"x": 2}, parameters=dict.fromkeys(names, 0)
    )
    sol = module.solve([1, 3], dict.fromkeys(names, 2), **NUMPY)
    assert_allclose(sol["x"], [1, 0], atol=1e-9)
    assert [(e.kind, round(e.t, 7)) for e in contacts(sol)] == [("stick", 2)]


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_backlash_of_no_size_has_a_sensitivity_on_a_long_run(backend):
    """x = (1 + alpha)*exp(-t) - alpha, through Radau's looks for rounding error."""
    sol = example("backlash").solve(5, order=1, method="radau", backend=backend)
    assert_allclose(sol["dx/dalpha"], np.exp(-5) - 1, atol=1e-7)
