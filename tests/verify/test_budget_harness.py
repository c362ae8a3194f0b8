"""The harness passes a right budget, and fails one with any field wrong."""

from dataclasses import replace

import numpy as np
import pytest

from ..support import imported, model, write_sources

FAILURES = AssertionError, pytest.fail.Exception
MODELS = {
    "offsets": model(
        ["x' = -(1 + a)*x + b*y", "y' = x - y^2"],
        {"x": 1, "y": 0},
        errors={
            "a": {"kind": "alpha", "size": 0.3, "sigma": 0.01},
            "b": {"kind": "alpha", "size": -0.2},
            "k": {"kind": "beta", "state": "y", "at": 0.1, "sigma": 0.02},
        },
        omit=["numba"],
    ),
    "lag": model(
        "lag*x'' + x' = -x",
        {"x": 1},
        errors={
            "lag": {"kind": "lambda", "size": 0.01},
            "k": {"kind": "beta", "state": "x", "sigma": 0.02},
        },
        omit=["numba"],
    ),
    "noisy map": model(
        ["x[n+1] = (0.5 + a)*x[n] - y[n]^2/4", "y[n+1] = x[n]"],
        {"x": 1, "y": 0.5},
        (0, 8),
        errors={
            "a": {"kind": "alpha", "size": 1e-12},
            "w": {"kind": "noise", "state": "x", "intensity": 1e-6},
        },
        omit=["numba"],
    ),
    "noise in a fairly fast mode": model(
        "x' = -8*x",
        {"x": 1},
        (0, 60),
        errors={"w": {"kind": "noise", "state": "x", "intensity": 1e-4}},
        methods=["dop853"],
        omit=["numba"],
    ),
    "noisy switch": model(
        "x' = if(x > 0.5, 2, 1)",
        {"x": 0},
        errors={"w": {"kind": "noise", "state": "x", "intensity": 1e-4}},
        omit=["numba"],
    ),
}


@pytest.fixture(scope="module")
def harnesses(tmp_path_factory):
    return {
        name: imported(write_sources(described, tmp_path_factory.mktemp("budget"))[1])
        for name, described in MODELS.items()
    }


def check(harness):
    try:
        harness.check_budget(harness.SUBJECT, harness.Verdict())
    except pytest.skip.Exception as skipped:
        raise RuntimeError(f"nothing was checked: {skipped}") from None


def scaled(field, factor):
    def edit(budget):
        old = getattr(budget, field)
        new = (
            {k: factor * x for k, x in old.items()}
            if isinstance(old, dict)
            else factor * old
        )
        return replace(budget, **{field: new})

    return edit


def rebuilt(name, bias=1.0, variance=1.0, rows=slice(None)):
    """One error's part is wrong at some times, and all the totals agree with it."""

    def edit(budget):
        biases, variances = budget.biases, budget.variances
        biases[name][rows] *= bias
        variances[name][rows] *= variance
        std = np.sqrt(sum(variances.values()))
        ratio = std / (budget.std + 1e-300)
        sizes = {k: np.sqrt(biases[k] ** 2 + variances[k]) for k in biases}
        total = sum(size**2 for size in sizes.values()) + np.finfo(float).tiny
        return replace(
            budget,
            bias=sum(biases.values()),
            std=std,
            cov=budget.cov * ratio[:, None] * ratio[:, :, None],
            contributions=sizes,
            shares={k: size**2 / total for k, size in sizes.items()},
        )

    return edit


EDITS = {
    "the sign of bias": ("offsets", scaled("bias", -1)),
    "std": ("offsets", scaled("std", 1.001)),
    "shares": ("offsets", scaled("shares", 1.001)),
    "contributions": ("offsets", scaled("contributions", 1.001)),
    "correlations": ("offsets", scaled("cov", np.array([[1, -1], [-1, 1]]))),
    "an offset's bias": ("offsets", rebuilt("b", bias=1.01)),
    "a spread's bias": ("offsets", rebuilt("k", bias=-1)),
    "a late variance": ("offsets", rebuilt("a", variance=1.01, rows=-1)),
    "a lag's bias": ("lag", rebuilt("lag", bias=-1)),
    "a lag's late bias": ("lag", rebuilt("lag", bias=0.9, rows=-1)),
    "a tiny offset's bias": ("noisy map", rebuilt("a", bias=-1)),
    "the correlations of noise": ("noisy map", scaled("cov", np.eye(2))),
    "the variance of noise": ("noisy map", rebuilt("w", variance=1.02, rows=-1)),
    "the bias of recrossing": ("noisy switch", rebuilt("w", bias=0)),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_right_budget_passes(name, harnesses):
    check(harnesses[name])


@pytest.mark.parametrize("name", EDITS)
def test_a_wrong_budget_fails(name, harnesses, monkeypatch):
    harness, edit = harnesses[EDITS[name][0]], EDITS[name][1]
    module = harness.SUBJECT.module
    right = module.error_budget
    monkeypatch.setattr(module, "error_budget", lambda *a, **k: edit(right(*a, **k)))
    with pytest.raises(FAILURES, match="the budget's"):
        check(harness)


def test_a_budget_along_the_ideal_solution_fails(harnesses, monkeypatch):
    module = harnesses["lag"].SUBJECT.module
    monkeypatch.setattr(module.LaggedModel, "with_lags", module.Model.with_lags)
    with pytest.raises(FAILURES, match="spread from k"):
        check(harnesses["lag"])
