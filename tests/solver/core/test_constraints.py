"""Singular mass matrices, and systems of index 2 and 3."""

from functools import cache

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import ellipk

from ...support import ROOT, assert_verified, example, model, slow, solve, solver

T = np.linspace(0, 2, 5)
PENDULUM = ["x'' = -lam*x", "y'' = -lam*y - g", "x^2 + y^2 = L^2"]
SWING = {"L": 1.3, "g": 9.81, "a": 1.0, "w": 0.0}
AT_REST = {"x": 0.6, "y": -0.8, "x'": 0, "y'": 0, "lam": 0}
NUMPY = {"backend": "numpy"}


@cache
def angle_form():
    outputs = {"x": "L*sin(q)", "y": "-L*cos(q)", "lam": "q'^2 + g*cos(q)/L"}
    return solver(
        "q'' = -g/L*sin(q)", {"q": "a", "q'": "w"}, parameters=SWING, outputs=outputs
    )


def assert_same_swing(module, t, w, **options):
    options |= {"values": {"w": w}, "order": 2, "wrt": ["L", "g"]}
    got = module.solve(t, rtol=1e-10, atol=1e-12, **options)
    expected = angle_form().solve(
        t, **options | {"method": "dop853", "rtol": 1e-13, "atol": 1e-14}
    )
    for x in ("x", "y", "lam"):
        for name in (
            x,
            f"d{x}/dL",
            f"d{x}/dg",
            f"d2{x}/dL/dL",
            f"d2{x}/dL/dg",
            f"d2{x}/dg/dg",
        ):
            assert_allclose(
                got[name], expected[name], atol=1e-6 * np.abs(expected[name]).max()
            )
    assert_allclose(np.hypot(got["x"], got["y"]), 1.3, rtol=1e-14)


@pytest.mark.parametrize("w, method", [(0, "dop853"), (6, "radau")])
def test_the_pendulum_matches_its_angle_form(w, method):
    assert_same_swing(example("pendulum"), T / 4, w, method=method, **NUMPY)


@slow
@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize("w", [0, 6], ids=["swinging", "over the top"])
def test_the_pendulum_for_a_hundred_periods(w, method):
    m = (w**2 * 1.3 / 9.81 + 4 * np.sin(0.5) ** 2) / 4
    period = np.sqrt(1.3 / 9.81) * (
        4 * ellipk(m) if m < 1 else 2 * ellipk(1 / m) / m**0.5
    )
    t = np.linspace(0, 100 * period, 333)
    assert_same_swing(example("pendulum"), t, w, method=method, backend="numba")


def test_no_constraint_drifts_even_at_a_loose_tolerance():
    sol = example("pendulum").solve(np.linspace(0, 8, 9), rtol=1e-3, **NUMPY)
    assert_allclose(np.hypot(sol["x"], sol["y"]), 1.3, rtol=1e-14)
    assert_allclose(sol["x"] * sol["x'"] + sol["y"] * sol["y'"], 0, atol=1e-13)


def test_derivatives_that_appear_only_in_combination():
    run = solve(
        ["C*(u' - v') = 1 - u", "C*(u' - v') = v"],
        {"u": 0.5, "v": 0.5},
        parameters={"C": 1},
    )
    sol = run(T, order=2)
    v = np.exp(-T / 2) / 2
    assert_allclose([sol["v"], sol["u"]], [v, 1 - v], atol=1e-10)
    assert_allclose(sol["dv/dC"], v * T / 2, atol=1e-10)
    assert_allclose(sol["d2v/dC/dC"], v * (T**2 / 4 - T), atol=1e-9)


def test_a_circuit_keeps_its_charge_as_its_start_is_moved():
    run = solve(["u' - v' = 1 - u", "u' - v' = v"], {"u": 0.2, "v": 0})
    with pytest.warns(
        RuntimeWarning, match="contradict the combination of equations 1 and 2"
    ):
        assert_allclose(run(0).x, [[0.6, 0.4]])


def test_a_singular_mass_matrix_that_depends_on_the_states():
    """The sum s = x + y^2/2 decays, and y is the sine."""
    definitions = {"rate": "x' + y*y'", "s": "x + y^2/2"}
    run = solve(
        ["rate = -s", "exp(x)*(rate + s) = y - sin(t)"],
        {"x": 1, "y": 0},
        definitions=definitions,
    )
    assert_allclose(run(T)["x"], np.exp(-T) - np.sin(T) ** 2 / 2, atol=1e-9)


def test_index_two_and_four():
    sol = solve(["x' = z - x", "x = sin(a*t)"], {"x": 0, "z": 0}, parameters={"a": 2})(
        T, order=1
    )
    assert_allclose(sol["z"], 2 * np.cos(2 * T) + np.sin(2 * T), atol=1e-12)
    assert_allclose(
        sol["dz/da"], (1 + T) * np.cos(2 * T) - 2 * T * np.sin(2 * T), atol=1e-12
    )
    assert_allclose(
        solve(["x''' = z", "x = exp(2*t)"], {"x": 1, "z": 0})(T)["z"], 8 * np.exp(2 * T)
    )


def test_a_kick_is_shared_as_momentum_is():
    run = solve(
        ["m*x'' = f", "3*y'' = -f", "y - x = 1"],
        {"x": 0, "x'": 0, "y": 1, "f": 0},
        parameters={"m": 1},
        events=[{"at": [1], "set": {"x'": "x' + 2"}}],
    )
    sol = run(2, order=2)
    assert_allclose(
        [sol["y'"], sol["dx/dm"], sol["d2x/dm/dm"]], [[0.5], [6 / 16], [-12 / 64]]
    )


def test_a_prescribed_motion_with_a_corner_gives_an_impulse():
    run = solve(
        ["x'' = f", "y'' = -f", "x - y = max(t - c, 0)"],
        {"x": 0, "x'": 0, "y": 0, "y'": 0, "f": 0},
        parameters={"c": 0.5},
    )
    sol = run(2, order=1)
    assert_allclose([sol["y'"], sol["y"], sol["dy/dc"]], [[-0.5], [-0.75], [0.5]])


@pytest.mark.parametrize(
    "change, named",
    [
        ({"y": 0.1}, r"contradict x\^2 \+ y\^2 = L\^2"),
        ({"x'": 1}, r"contradict the rate of x\^2"),
    ],
)
def test_a_contradiction_is_named(change, named):
    module = solver(PENDULUM, AT_REST | change, parameters={"L": 1, "g": 1})
    with pytest.raises(module.SolverError, match=named):
        module.solve(0, **NUMPY)


def test_the_start_follows_a_changed_constraint_with_a_warning():
    module = solver(PENDULUM, AT_REST, parameters={"L": 1, "g": 1})
    assert_allclose(module.solve(0, order=1, **NUMPY)["dx/dL"], 0.6)
    with pytest.warns(RuntimeWarning, match=r"contradict x\^2"):
        assert_allclose(module.solve(0, {"L": 2}, **NUMPY)["y"], -1.6)
    with pytest.warns(RuntimeWarning, match=r"contradict x\^2"):
        runs = module.solve_batch(0, {"L": [1, 1.5]}, workers=1, **NUMPY)
    assert_allclose(runs["x"], [[0.6], [0.9]])


def test_a_missing_initial_value_must_follow_from_the_constraints():
    with pytest.raises(odesmith.ModelError, match="x' needs an initial value"):
        solver(PENDULUM, {"x": 0.6, "y": -0.8, "lam": 0}, parameters={"L": 1, "g": 1})


@pytest.mark.parametrize(
    "equations, initial, cause",
    [
        (
            ["x' + y' = 1", "2*x' + 2*y' = 2"],
            {"x": 0, "y": 0},
            "equations 1 and 2 are not independent",
        ),
        (
            ["x' = z + w", "x = t", "x' = 1"],
            {"x": 0, "z": 0, "w": 0},
            "no equation is left to determine",
        ),
        (
            ["x' = z + w", "y' = z + w", "x = t", "y = t"],
            dict.fromkeys("xyzw", 0),
            "not independent",
        ),
    ],
)
def test_a_singular_system_is_refused(equations, initial, cause):
    with pytest.raises(odesmith.ModelError, match=f"{cause}.*singular"):
        solver(equations, initial)


@slow
def test_rest_has_only_the_roots_of_the_free_motion():
    equations = ["x'' = -lam*x - 2*x'", "y'' = -lam*y - 5 - 2*y'", "x^2 + y^2 = 1"]
    rest = solver(equations, AT_REST, (0, 10)).steady_state(
        rtol=1e-6, atol=1e-8, **NUMPY
    )
    assert_allclose(np.sort_complex(rest.eigenvalues), [-1 - 2j, -1 + 2j], atol=1e-5)


def test_the_budget_follows_an_error_in_the_constraint():
    errors = {"e": {"kind": "alpha", "size": 0.01, "sigma": 1e-3}}
    module = solver(["x' = z", "x = (1 + e)*cos(t)"], {"x": 1, "z": 0}, errors=errors)
    budget = module.error_budget([1], **NUMPY)
    assert_allclose(
        [budget["z"].bias, budget["z"].std], np.sin(1) * np.array([[-0.01], [1e-3]])
    )


@slow
def test_noise_is_shared_between_masses_that_are_joined():
    noise = {"n": {"kind": "noise", "state": "x'", "intensity": 1e-4}}
    module = solver(
        ["x'' = f", "3*y'' = -f", "y = x"],
        {"x": 0, "x'": 0, "y": 0, "f": 0},
        errors=noise,
    )
    assert_allclose(module.error_budget([1], **NUMPY)["y'"].std, 0.01 / 4)


def test_noise_on_a_curved_constraint_is_refused():
    noise = {"n": {"kind": "noise", "state": "x", "intensity": 1e-4}}
    module = solver(PENDULUM, AT_REST, parameters={"L": 1, "g": 1}, errors=noise)
    with pytest.raises(ValueError, match="noise cannot act on x"):
        module.error_budget([0.01], **NUMPY)


def lagged(equations, initial):
    return model(equations, initial, errors={"e": {"kind": "lambda", "size": 0.01}})


def test_a_lag_whose_ideal_problem_is_of_index_two():
    module = odesmith.build(
        lagged(["v' = y - t - 30*v", "e*y' = -v"], {"v": 0, "y": 0})
    )
    assert_allclose(module.solve(1, **NUMPY).x, [[0, 1]], atol=1e-12)
    matrix = np.array([[-30, 1, -1, 0], [-100, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    with pytest.warns(module.LagWarning, match="has constraints"):
        assert_allclose(
            module.lag_error([1]).total[0], expm(matrix)[:2, 3] - [0, 1], atol=1e-8
        )
    modes = module.lag_modes(0.5)
    assert modes.stable and not len(modes.slow)
    assert_allclose(modes.roots, np.sort(np.roots([1, 30, 100]))[::-1])
    assert_allclose([modes.powers, np.abs(modes.fast)], [[0.5, 0.5], [1, 1]])


def test_rounding_that_a_tiny_lag_magnifies_is_warned_of():
    equations = ["e*x''' + x'' = -lam*x", "y'' = -lam*y - 9.81", "x^2 + y^2 = 1"]
    module = odesmith.build(lagged(equations, AT_REST))
    with pytest.warns(RuntimeWarning, match="rounding errors in the equations"):
        module.solve([0.05], {"e": 5e-6}, **NUMPY)


def test_a_stray_capacitance_is_a_lag():
    module = odesmith.build(
        lagged(["u' - v' + e*u' = 1 - u", "u' - v' = v"], {"u": 0.5, "v": 0.5})
    )
    modes = module.lag_modes(0)
    assert_allclose([*modes.slow, *modes.powers, *modes.fast], [-0.5, 1, -2], rtol=1e-5)


@slow
def test_the_report_shows_what_was_differentiated(tmp_path):
    described = model(
        ["x' = z", "x = sin(t)"], {"x": 0, "z": 0}, order=0, omit=["numba"]
    )
    odesmith.write_report(described, tmp_path / "report.md")
    assert "| 2 | x = sin(t) | no | once |" in (tmp_path / "report.md").read_text(
        "utf-8"
    )


@slow
@pytest.mark.parametrize("name", ["transistor", "car_axis"])
def test_published_problems_reach_their_references(name):
    described = odesmith.load(ROOT / "tests" / "published" / f"{name}.toml")
    (reference,) = described.reference
    sol = odesmith.build(described).solve(reference.t, method="radau", **NUMPY)
    for quantity, value in reference.values.items():
        assert_allclose(sol[str(quantity)], value, rtol=1e-6)


@slow
@pytest.mark.parametrize(
    "described",
    [
        model(PENDULUM, AT_REST, (0, 0.5), parameters={"L": 1, "g": 9.81}),
        model(
            ["u' - v' = 1 - k*u", "u' - v' = v"],
            {"u": 0.5, "v": 0.5},
            parameters={"k": 1},
        ),
        lagged(["v' = y - cos(t) - 30*v", "e*y' = -v"], {"v": 0, "y": 1}),
    ],
    ids=["index 3", "a circuit", "a lag"],
)
def test_the_harness_passes(described, tmp_path):
    assert_verified(described, tmp_path)
