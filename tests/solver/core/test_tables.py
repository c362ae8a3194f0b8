"""Tables of numbers in a model's formulas."""

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, PchipInterpolator

from ...support import TIGHT, both_backends, model, solve, solver, verification

X, Y = [0.5, 1.0, 1.2, 2.5, 3.0], [1.0, 3.0, 2.5, -1.0, 0.5]
CURVES = {
    "linear": lambda t: np.interp(t, X, Y),
    "step": lambda t: Y[max(np.searchsorted(X, t, "right") - 1, 0)],
    "cubic": lambda t: CubicSpline(X, Y)(np.clip(t, X[0], X[-1])),
    "monotone": lambda t: PchipInterpolator(X, Y)(np.clip(t, X[0], X[-1])),
}


def table(kind="linear", **keys):
    return {"u": {"x": X, "y": Y, "kind": kind, **keys}}


@both_backends
@pytest.mark.parametrize("kind", CURVES)
def test_a_shifted_table_has_sensitivities_by_its_shift(kind, backend):
    module = solver(
        "x' = u(t - d)", {"x": 0}, (0, 4), parameters={"d": 0.2}, tables=table(kind)
    )
    found, curve = module.solve(2.1, order=2, backend=backend, **TIGHT), CURVES[kind]
    assert_allclose(found["x"], quad(curve, -0.2, 1.9, points=X[:3])[0], rtol=1e-9)
    assert_allclose(found["dx/dd"], curve(-0.2) - curve(1.9), rtol=1e-8)
    slope = (curve(1.9 + 1e-6) - curve(1.9 - 1e-6)) / 2e-6
    assert_allclose(found["d2x/dd/dd"], slope, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", CURVES)
def test_a_table_of_a_state_is_verified(kind, tmp_path):
    described = model(
        "x' = k*(2 + u(x))",
        {"x": 0},
        (0, 1.6),
        parameters={"k": 1},
        tables=table(kind, outside="hold"),
        order=1,
    )
    end = odesmith.build(described).solve(1.6, backend="numpy", **TIGHT)["x"][0]
    taken = quad(
        lambda x: 1 / (2 + CURVES[kind](x)), 0, end, points=[x for x in X if x < end]
    )[0]
    assert_allclose(taken, 1.6, rtol=1e-8)
    if kind in ("step", "cubic"):
        assert verification(described, tmp_path).verdict == "verified"


@both_backends
def test_the_steps_end_on_a_short_pulse(backend):
    pulse = {"u": {"x": [0, 70, 70.001, 70.002], "y": [0, 0, 1000, 0]}}
    found = solver("x' = u(t)", {"x": 0}, (0, 200), tables=pulse).solve(backend=backend)
    assert_allclose(found["x"][-1], 1, rtol=1e-9)
    assert {70, 70.001, 70.002} <= set(found.t) and not found.events


def test_a_run_backward_meets_the_corners_too():
    found = solve("x' = u(2*t)", {"x": 0}, (2, 0), tables=table())()
    assert_allclose(
        found["x"][-1], -quad(CURVES["linear"], 0, 4, points=X)[0] / 2, rtol=1e-12
    )
    assert {0.25, 0.6, 1.5} <= set(found.t)


def test_outside_its_points_a_table_may_extend_or_stop():
    extended = solve("x' = u(t)", {"x": 0}, (3, 4), tables=table(outside="extend"))
    assert_allclose(extended(4)["x"], 2)
    module = solver("x' = u(t)", {"x": 0}, (0.5, 4), tables=table(outside="error"))
    assert module.solve(3, backend="numpy").t == 3
    with pytest.raises(module.SolverError, match="u covers only 0.5 to 3") as caught:
        module.solve(backend="numpy")
    assert caught.value.t == pytest.approx(3)


@both_backends
def test_other_numbers_at_the_call(backend):
    module = solver(
        "x' = k*u(t)",
        {"x": 0},
        (0, 4),
        parameters={"k": 1},
        tables=table(),
        outputs={"y": "u(t)"},
    )
    t = np.linspace(0, 4, 300)
    tables, area = {"u": (t, np.sin(t))}, np.trapezoid(np.sin(t), t)
    found = module.solve([4], order=1, tables=tables, backend=backend)
    assert_allclose(
        [found["x"], found["dx/dk"], found["y"]],
        [[area], [area], [np.sin(4)]],
        rtol=1e-10,
    )
    runs = module.solve_batch([4], {"k": [1, 2]}, tables=tables, backend=backend)
    assert_allclose(runs["x"][:, 0], [area, 2 * area], rtol=1e-10)
    budget = module.error_budget(
        4, covariance=(["k"], [[0.01]]), tables=tables, backend=backend
    )
    assert_allclose(budget.std, 0.1 * area, rtol=1e-9)
    assert module.solve(0, backend=backend)["y"] == 1
    with pytest.raises(ValueError, match="must be sorted"):
        module.solve(tables={"u": ([0, 2, 1], [1, 2, 3])})
    with pytest.raises(ValueError, match="unknown table 'v'"):
        module.solve(tables={"v": (t, t)})


@pytest.mark.parametrize(
    "content",
    [
        b"time,accel\n0,0\n0.5,1.5\n2,0\n",
        "\ufefftime;note;accel\r\n0;a;0\r\n0,5;b;1,5\r\n2;c;0\r\n".encode(),
    ],
)
def test_a_file_as_people_save_it_is_found_beside_the_model(content, tmp_path):
    (tmp_path / "record.csv").write_bytes(content)
    (tmp_path / "m.toml").write_text(
        'span = [0, 2]\nequations = ["x\' = u(t)"]\ninitial = { x = 0 }\n'
        'tables.u = { file = "record.csv", x = "time", y = "accel" }'
    )
    module = odesmith.build(odesmith.load(tmp_path / "m.toml"))
    assert_allclose(module.solve(2, backend="numpy")["x"], 1.5)


@pytest.mark.parametrize(
    "text, x, y",
    [
        ("time (s),force [N]\n0,0\n1,2", "time (s)", "force [N]"),
        ("time (s),force [N]\n0,0\n1,2", "time", "Force[N]"),
        ("time (s)  force [N]\n0 0\n1 2", "time (s)", "force [N]"),
        ("Run time;Net force (N)\n0;0\n1;2", "Run time", "Net force"),
        ("t,a (g),a (m/s²)\n0,0,0\n1,7,2", "t", "a (m/s²)"),
        ("t,x,dx/dt\n0,0,0\n1,7,2", "t", "dx/dt"),
    ],
)
def test_a_column_may_be_named_as_its_heading_is_spelled(tmp_path, text, x, y):
    (tmp_path / "ramp.csv").write_text(text, "utf-8")
    ramp = {"file": str(tmp_path / "ramp.csv"), "x": x, "y": y}
    module = solver("x' = f(t)", {"x": 0}, tables={"f": ramp})
    assert module.solve([1], backend="numpy")["x"][0] == pytest.approx(1, rel=1e-8)


def test_a_column_in_another_unit_than_was_named_is_refused(tmp_path):
    (tmp_path / "ramp.csv").write_text("t,force [kN]\n0,0\n1,2")
    ramp = {"file": str(tmp_path / "ramp.csv"), "x": "t", "y": "force [N]"}
    with pytest.raises(odesmith.ModelError, match="the header must name"):
        model("x' = f(t)", {"x": 0}, tables={"f": ramp})
