"""A surface that only touches zero, or that the time alone moves, neither slides nor grazes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...support import slow, slow_among, solver

pytestmark = pytest.mark.filterwarnings("error")
NUMPY = {"backend": "numpy", "max_steps": 500}
END = 8

# Each rate, in an angle U; then its integral by U, itself and its slope, at U = END.
GUST = END - np.sin(END), 1 - np.cos(END), np.sin(END)
ONE = END, 1, 0
RATES = {
    "max(0, 1 - cos(U))": GUST,
    "abs(cos(U) - 1)": GUST,
    "max(0, sin(U)^2)": (
        END / 2 - np.sin(2 * END) / 4,
        np.sin(END) ** 2,
        np.sin(2 * END),
    ),
    "min(sin(U), 1)": (1 - np.cos(END), np.sin(END), np.cos(END)),
    "if(0.3 - 0.3*cos(U) > 0, 1, 0)": ONE,
    "if((U - 1)^2 > 0, 1, 0)": ONE,
    "if(U^2 - 2*U + 1 > 0, 1, 0)": ONE,
    "sign((U - 1)^4)": ONE,
    "sign(U - sin(U))": ONE,
    "sign(exp(U) - 1 - U)": ONE,
    "1 + floor(sin(U)^2)": ONE,
    "abs(U^3)": (END**4 / 4, END**3, 3 * END**2),
    "if(max(0, 1 - U)^2 > 0, 1, 0)": (1, 0, 0),
}
QUICK = list(RATES)[:7:2]


def assert_integrated(rate, angle, backend="numpy"):
    """x = F(w*END)/w, for the integral F."""
    module = solver(
        [f"x' = {rate.replace('U', angle)}", "u' = w"],
        {"x": 0, "u": 0},
        (0, END),
        parameters={"w": 1},
    )
    total, value, slope = RATES[rate]
    exact = total, END * value - total, END**2 * slope - 2 * END * value + 2 * total
    for order in range(3):
        sol = module.solve(
            [1, 2 * np.pi, END], order=order, wrt="w", **NUMPY | {"backend": backend}
        )
        found = [sol[k][-1] for k in ("x", "dx/dw", "d2x/dw/dw")[: order + 1]]
        wanted = (total, 0, 0) if angle == "t" else exact
        assert_allclose(found, wanted[: order + 1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("angle", ["t", pytest.param("(w*t)", marks=slow), "u"])
@pytest.mark.parametrize("rate", slow_among(RATES, *set(RATES) - set(QUICK)))
def test_a_touch_changes_nothing(rate, angle):
    assert_integrated(rate, angle)


@slow
def test_nor_does_it_when_compiled():
    assert_integrated("if(0.3 - 0.3*cos(U) > 0, 1, 0)", "u", "numba")


def test_a_flat_crossing_in_the_time_alone_has_sensitivities():
    module = solver("x' = k*sign((t - 1)^3)", {"x": 0}, (0, 3), parameters={"k": 2})
    assert_allclose(module.solve(3, order=2, **NUMPY)["dx/dk"], 1)


def test_a_touch_that_an_input_would_make_a_crossing_still_grazes():
    module = solver("x' = if(cos(t) > a, 1, 0)", {"x": 0}, (1, 8), parameters={"a": 1})
    assert module.solve(8, **NUMPY)["x"] == 0
    with pytest.raises(module.SolverError, match="grazing"):
        module.solve(8, order=1, **NUMPY)


@pytest.mark.parametrize("u", ["t", "x"])
def test_a_narrow_dip_is_no_touch(u):
    module = solver(
        ["x' = 1", f"y' = 5e3*(({u} - 1)^2 < 1e-8)"], {"x": 0, "y": 0}, (0, 9)
    )
    assert_allclose(module.solve(9, **NUMPY)["y"], 1, rtol=1e-6)


@pytest.mark.parametrize("u", ["t", "x"])
def test_an_event_fires_once_at_a_touch(u):
    events = [{"when": f"{u}^2 - 2*{u} + 1 <= 0", "set": {"n": "n + 1"}}]
    system = ["x' = 1", "n' = 0"], {"x": 0, "n": 0}, (0, 3)
    sol = solver(*system, events=events).solve(3, **NUMPY)
    assert_allclose([event.t for event in sol.events], [1], atol=1e-6)
    measures = {"first": {"value": "t", "when": events[0]["when"]}}
    sol = solver(*system, measures=measures).solve(3, **NUMPY)
    assert_allclose(sol.measures["first"], 1, atol=1e-6)


def test_a_pole_in_the_time_alone_is_crossed():
    module = solver("x' = (tan(t) > 1)", {"x": 0}, (0, 3))
    assert_allclose(module.solve(3, **NUMPY)["x"], np.pi / 4)


def test_a_table_that_stays_at_a_threshold_is_not_above_it():
    module = solver(
        ["x' = (u(t) >= 1)", "y' = (u(t) > 1)"],
        {"x": 0, "y": 0},
        (0, 5),
        tables={"u": {"x": [0, 1.3, 3.1, 5], "y": [0, 1, 1, 0]}},
    )
    assert_allclose(module.solve(5, **NUMPY).x[0], [1.8, 0], atol=1e-9)


@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize("length", [2, 3, 6])
def test_an_event_fires_once_as_a_product_appears(length, method):
    chain = [f"c{k + 1}' = c{k} - c{k + 1}" for k in range(length)]
    start = {f"c{k}": int(k == 0) for k in range(length + 1)} | {"n": 0}
    events = [{"when": f"c{length} > 0", "set": {"n": "n + 1"}}]
    module = solver(["c0' = -c0", *chain, "n' = 0"], start, events=events)
    assert module.solve(1, method=method, **NUMPY)["n"] == 1


def test_its_time_moves_with_what_set_it_off():
    module = solver(
        ["b' = (t > lag)", "d' = b", "y' = (d > 0)"],
        {"b": 0, "d": 0, "y": 0},
        (0, 3),
        parameters={"lag": 1},
    )
    sol = module.solve(3, order=1, wrt="lag", **NUMPY)
    assert_allclose([sol["y"], sol["dy/dlag"]], [[2], [-1]])
    assert_allclose(module.gradient([3], {"y": [1]}, wrt="lag", **NUMPY), -1)
