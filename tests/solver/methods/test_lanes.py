"""Batches in vector lanes, and the tracing that compiles a model's functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ...support import imported, model, slow, solver, write_sources
from ..running.test_solve import logistic

pytest.importorskip("numba")
MEMBERS = 200


def in_lanes(module, order):
    job = module.MODEL.job(module.PROBLEM, order, module.DEFAULT_WRT, "auto", "auto")
    return list(map(bool, job.lockstep.linked.values())) == [True]


def assert_as_alone(module, batch, t, values, order, **options):
    for run in np.flatnonzero(batch.ok)[::7]:
        own = {name: column[run] for name, column in values.items()}
        alone = module.solve(t, own, order, **options)
        for ours, theirs in zip(batch.blocks, alone.blocks, strict=True):
            assert_array_equal(ours[run], theirs)


@pytest.mark.parametrize("order", [0, 1])
def test_members_that_fail_or_are_stiff_leave_their_neighbours_as_they_would_be_alone(
    order,
):
    t, module = np.array([0, 0.2, 0.2, 0.21, 1, 3]), logistic()
    rates, starts = np.linspace(0.5, 3, MEMBERS), np.resize([0.1, 0.5, 2, 0.9], MEMBERS)
    rates[[7, 70]], starts[14] = (1e3, 1e7), -1
    values = {"r": rates, "x(0)": starts}
    batch = module.solve_batch(t, values, order, workers=1)
    assert in_lanes(module, order) and list(batch.failures) == [14]
    exact = 1 / (1 + (1 / starts[:, None] - 1) * np.exp(-np.outer(rates, t)))
    assert_allclose(batch["x"][batch.ok], exact[batch.ok], rtol=2e-7)
    assert_as_alone(module, batch, t, values, order)
    turned = module.solve_batch(
        t, {k: x[::-1] for k, x in values.items()}, order, workers=3
    )
    assert_array_equal(turned.x[::-1], batch.x)
    assert turned.stats == batch.stats


@pytest.mark.parametrize("end", [60, pytest.param(-60, marks=slow)])
def test_a_long_forced_orbit(end):
    """It has refused steps, features to watch, and looks for roughness and stiffness."""
    module = solver(
        ["x'' = -mu*x/r^3 + 1e-3*sin(t)", "y'' = -mu*y/r^3"],
        {"x": 1, "y": 0, "x'": 0, "y'": 0.8},
        (0, 60),
        parameters={"mu": 1},
        definitions={"r": "sqrt(x^2 + y^2)"},
    )
    t, values = np.linspace(0, end, 9), {"mu": np.linspace(0.8, 1.3, MEMBERS)}
    batch = module.solve_batch(t, values, 1, workers=1)
    assert in_lanes(module, 1) and batch.stats["steps"] > 300 * MEMBERS
    assert_as_alone(module, batch, t, values, 1)


def test_a_limit_on_steps_holds_in_the_lanes():
    values = {"r": np.linspace(0.1, 30, MEMBERS)}
    batch = logistic().solve_batch([3], values, workers=1, max_steps=15)
    steps = [logistic().solve([3], {"r": r}).stats["steps"] for r in values["r"]]
    assert (
        batch.ok.tolist() == [count <= 15 for count in steps]
        and 0 < batch.ok.sum() < MEMBERS
    )


def test_a_function_that_was_given_a_branch_by_hand_is_still_compiled(tmp_path):
    path, _ = write_sources(model("x' = -k*x", {"x": 1}, parameters={"k": 1}), tmp_path)
    text = path.read_text()
    assert "f[0] = -k * x" in text
    path.write_text(text.replace("f[0] = -k * x", "f[0] = -k * x if k > 0 else 0.0"))
    rates = np.linspace(-1, 1, MEMBERS)
    batch = imported(path).solve_batch([1], {"k": rates}, backend="numba", workers=1)
    assert_allclose(batch.x.ravel(), np.exp(-np.maximum(rates, 0)), rtol=1e-7)
