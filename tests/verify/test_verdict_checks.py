"""A harness fails a module whose analysis of lags or of cycles has been edited."""

from dataclasses import replace
from functools import cache

import odesmith
import pytest

from ..support import EXAMPLES, imported, model, slow, write_sources

MODELS = {
    "logistic": model(
        "x[n+1] = 3.2*x[n]*(1 - x[n])", {"x": 0.3}, (0, 50), name="logistic"
    ),
    "spoiled": model(
        "e*x''' + x'' + x = 0",
        {"x": 1, "x'": 0},
        (0, 2),
        name="spoiled",
        errors={"e": {"kind": "lambda", "size": 0.01}},
    ),
}
CHECKS = {
    "lag_modes": "check_lag_roots",
    "lag_error": "check_lag_error",
    "periodic_orbit": "check_cycles",
}
OPPOSITE = {
    "unstable": "asymptotically stable",
    "asymptotically stable": "unstable",
    "stable": "unstable",
}
FAILED = AssertionError, pytest.fail.Exception


def described(name):
    return MODELS.get(name) or odesmith.load(EXAMPLES / f"{name}.toml")


@pytest.fixture(scope="module")
def harnesses(tmp_path_factory):
    @cache
    def loaded(name):
        return imported(
            write_sources(described(name), tmp_path_factory.mktemp(name))[1]
        )

    return loaded


def scaled(field):
    return lambda found: {
        field: None if (x := getattr(found, field)) is None else 1.05 * x
    }


def swapped(found):
    return {"slow": found.layer, "layer": found.slow}


def inverted(field):
    return lambda found: {field: not getattr(found, field)}


def opposite(cycle):
    return {"verdict": OPPOSITE[cycle.verdict]}


LAGGED = ("lag", "lag_unstable", "spoiled")
EDITS = [
    *((name, "lag_error", swapped) for name in LAGGED),
    *(
        (name, "lag_modes", inverted(field))
        for name in LAGGED
        for field in ("stable", "fast_stable")
    ),
    *(
        ("lag", "lag_modes", scaled(field))
        for field in ("t", "slow", "fast", "powers", "roots")
    ),
    *(("lag", "lag_error", scaled(field)) for field in ("t", "total", "slow", "layer")),
    ("lag", "lag_error", lambda found: {"slow": found.total, "layer": 0 * found.total}),
    ("lag", "lag_error", lambda found: {"states": ("y",)}),
    ("lag_unstable", "lag_error", lambda found: {"warnings": []}),
    *((name, "periodic_orbit", opposite) for name in ("logistic", "saturating_map")),
    *(
        ("logistic", "periodic_orbit", scaled(field))
        for field in ("x", "multipliers", "monodromy", "certificate", "margin")
    ),
    ("logistic", "periodic_orbit", lambda cycle: {"period": 2 * cycle.period}),
    ("logistic", "periodic_orbit", lambda cycle: {"reason": ""}),
    ("logistic", "periodic_orbit", lambda cycle: {"verdict": "undecided"}),
]


LONG = (
    ("lag_unstable", "lag_error"),
    ("lag_unstable", "lag_modes"),
    ("saturating_map", "periodic_orbit"),
)


def run_check(harness, function):
    getattr(harness, CHECKS[function])(harness.SUBJECT, harness.Verdict())


@pytest.mark.parametrize(
    "name, function",
    [
        pytest.param(*case, marks=[slow] * (case in LONG))
        for case in sorted({edit[:2] for edit in EDITS})
    ],
)
def test_the_module_as_written_passes(harnesses, name, function):
    run_check(harnesses(name), function)


@pytest.mark.parametrize(
    "name, function, edit",
    [pytest.param(*case, marks=[slow] * (case[:2] in LONG)) for case in EDITS],
)
def test_an_edited_result_fails(harnesses, monkeypatch, name, function, edit):
    module = harnesses(name).SUBJECT.module
    right = getattr(module, function)

    def wrong(*arguments, **options):
        found = right(*arguments, **options)
        return replace(found, **edit(found))

    monkeypatch.setattr(module, function, wrong)
    with pytest.raises(FAILED):
        run_check(harnesses(name), function)
