"""No step is accepted because its error estimate happens to vanish."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.families import FAMILIES
from benchmarks.populations import ALLOWED, worst_errors

from ...support import both_backends, slow, slowly_both_backends, solver

# Each tries a step of 5.65 time constants, where the estimate of Dormand and Prince is 0.
STEP = {"a": 0.9503156392442195, "P": 11.00038733539149}
PATIENTS = [
    ({"ka": 1.132, "CL": 0.033, "V": 0.389, "dose": 5.261, "lag": 0.176}, {}),
    (
        {"ka": 1.162, "CL": 0.06, "V": 0.392, "dose": 5.286, "lag": 0.264},
        {"rtol": 1e-6},
    ),
]


@both_backends
@pytest.mark.parametrize("atol", [None, 1e-10])
def test_a_step_in_an_input(backend, atol):
    equation = "x' = a*(if(t < 3*P, 1, 40) - x)"
    module = solver(equation, {"x": 0}, (0, 120), parameters=STEP, order=0)
    t, a = np.array([38, 119]), STEP["a"]
    exact = 40 - np.exp(-a * t) - 39 * np.exp(-a * (t - 3 * STEP["P"]))
    assert_allclose(module.solve(t, atol=atol, backend=backend)["x"], exact, rtol=1e-7)


@slowly_both_backends
@pytest.mark.parametrize("values, options", PATIENTS)
def test_daily_doses(values, options, backend):
    module = solver(
        ["gut' = -ka*gut", "central' = ka*gut - CL*central/V"],
        {"gut": 0, "central": 0},
        (0, 240),
        parameters=values,
        events=[{"every": 24, "from": "lag", "set": {"gut": "gut + dose"}}],
        measures={} if options else {"auc": {"integral": "central/V"}},
        order=0,
    )
    t, ka, ke = np.arange(241.0), values["ka"], values["CL"] / values["V"]
    since = np.maximum(t[:, None] - values["lag"] - 24 * np.arange(11), 0)
    each = values["dose"] * ka / (ka - ke) * (np.exp(-ke * since) - np.exp(-ka * since))
    found = module.solve(t, atol=1e-10, backend=backend, **options)["central"]
    assert_allclose(found, each.sum(axis=1), atol=100 * options.get("rtol", 1e-8))


def relaxing():
    keys = {"parameters": {"a": 1, "u": 1}, "order": 1}
    return solver("x' = a*(u - x)", {"x": 0}, (0, 20), **keys)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_no_length_of_step_fools_the_lanes(rtol):
    """So near its rest, the first steps are held only by `max_step`, which is 4 to 8 time constants."""
    a, t = np.linspace(4, 8, 4000), np.linspace(0.1, 6, 60)
    values = {"a": a, "x(0)": 1 + 10 * rtol}
    found = relaxing().solve_batch(t, values, rtol=rtol, max_step=1, method="dop853")
    exact = 1 + 10 * rtol * np.exp(-a[:, None] * t)
    assert np.abs(found["x"] - exact).max() < 10 * rtol


@both_backends
@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_dense_output_at_the_limit_of_stability(rtol, backend):
    t, options = np.linspace(0, 20, 4001), {"method": "dop853", "backend": backend}
    found = relaxing().solve(t, {"a": 50}, rtol=rtol, **options)["x"]
    assert np.abs(found - 1 + np.exp(-50 * t)).max() < 10 * rtol


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_nor_does_one_fool_the_adjoint(rtol):
    """The states rest, so only the adjoint's own estimate limits the steps."""
    module, options = relaxing(), {"rtol": rtol, "method": "dop853", "wrt": ["u"]}
    for a in np.linspace(0.2, 2, 60):
        values = {"a": a, "x(0)": 1}
        found = module.gradient([20], {"x": [1]}, values, backend="numpy", **options)
        assert_allclose(found, [1 - np.exp(-20 * a)], rtol=10 * rtol)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("members", [100, pytest.param(2000, marks=slow)])
def test_the_worst_member_of_a_population(name, members):
    for case, (error, where) in worst_errors(name, members, seed=members).items():
        assert error <= ALLOWED, (case, where)
