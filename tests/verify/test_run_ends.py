"""The harness and the report reach the end of a run, and a verdict owns up to what was skipped."""

from dataclasses import replace

import odesmith
import pytest
from odesmith.report.errors.budget import plotted_budget
from odesmith.templates.harness.core.cases import Case
from odesmith.templates.harness.core.verdict import does_not_apply
from odesmith.verify import Verification
from odesmith.verify.run import Check

from ..support import imported, model, slow, verification, without_numba, write_sources

G = 9.81
REACH = 2 * 100 * 100 / G
MEASURES = {
    "reach": {"value": "x", "when": "h < 0"},
    "area": {"integral": "x"},
    "far": {"maximum": "x"},
    "fall": {"minimum": "h'"},
    "never": {"value": "x", "when": "h < -5"},
}


def shot(**changes):
    """A projectile that stops on the ground, at x = REACH*(1 + e)."""
    keys = {
        "equations": ["x' = u*(1 + e)", "h'' = -g"],
        "initial": {"x": 0, "h": 0, "h'": 100},
        "span": (0, 100),
        "order": 1,
        "parameters": {"g": G, "u": 100},
        "errors": {"e": {"kind": "alpha", "sigma": 0.01}},
        "events": [{"when": "h < 0", "stop": True}],
        "measures": {"reach": MEASURES["reach"]},
        "omit": ["numba", "measurements"],
    }
    return model(**keys | changes)


def test_the_reports_budget_has_a_measure_that_is_taken_at_a_stop():
    budget = plotted_budget(described := shot(), odesmith.build(described))
    assert budget.t[-1] == pytest.approx(200 / G, rel=1e-7)
    assert budget["reach"].std == pytest.approx(0.01 * REACH, rel=1e-6)
    assert not any("never holds" in text for text in budget.warnings)


def test_the_reports_budget_ends_with_the_span_however_many_times_are_drawn():
    points = list(range(402))
    described = shot(span=(0, 10), events=[], tables={"f": {"x": points, "y": points}})
    assert plotted_budget(described, odesmith.build(described)).t[-1] == 10


@slow
def test_the_report_gives_that_budget(tmp_path):
    with without_numba():
        odesmith.write_report(shot(), tmp_path / "shot.md")
    text = (tmp_path / "shot.md").read_text("utf-8")
    assert f"| reach | all | 0 | {0.01 * REACH:.4g} |" in text
    assert "never holds" not in text


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    return write_sources(shot(), tmp_path_factory.mktemp("shot"))[1]


def test_the_harness_stores_what_happens_at_the_stop(harness):
    stored = imported(harness).TRAJECTORIES[0]
    assert float(stored.last_measures.split()[1]) == pytest.approx(REACH, rel=1e-9)
    states = [float(x) for x in stored.last_states.split()[1::3]]
    assert states == pytest.approx([REACH, 0, -100], abs=1e-6)


def spoil_measure(found):
    found.measures.table.x *= 1.001


def spoil_slope(found):
    if found.order:
        found.measures.table.dx *= 1.001


def spoil_state(found):
    found.x[-1, 0] *= 1.001


@pytest.mark.parametrize(
    "check, spoil, named",
    [
        ("measures", spoil_measure, "reach up to"),
        ("measures", spoil_slope, "sensitivity of order 1 of reach"),
        ("trajectory-numpy", spoil_state, "x at the stop"),
    ],
)
def test_the_harness_fails_a_result_that_is_wrong_only_at_the_stop(
    harness, check, spoil, named
):
    loaded = imported(harness)
    solve = loaded.SUBJECT.module.solve

    def spoilt(*arguments, **options):
        found = solve(*arguments, **options)
        if found.events and found.events[-1].kind == "stop":
            spoil(found)
        return found

    loaded.SUBJECT.module.solve = spoilt
    (case,) = (case for case in loaded.CASES if case.name == check)
    with pytest.raises(AssertionError, match=named):
        case.run(loaded.SUBJECT)


def test_the_harness_fails_a_wrong_budget_of_such_a_measure(harness):
    loaded = imported(harness)
    right = loaded.SUBJECT.public.error_budget

    def wrong(*arguments, **options):
        found = right(*arguments, **options)
        measures = found.related["measures"]
        return replace(
            found, related={"measures": replace(measures, std=1.01 * measures.std)}
        )

    loaded.SUBJECT.public.error_budget = wrong
    with pytest.raises(AssertionError, match="spread for reach"):
        loaded.check_budget(loaded.SUBJECT, loaded.Verdict())


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "measures": MEASURES,
            "events": [{"when": "h < 0", "stop": True, "set": {"h'": "-2*h'"}}],
        },
        {
            "events": [{"when": "h <= 0", "stop": True}],
            "initial": {"x": 0, "h": 1, "h'": 100},
        },
        {"span": (0, -100), "initial": {"x": 0, "h": 0, "h'": -100}},
        {
            "span": (0, 10),
            "events": [],
            "measures": {"last": {"value": "x", "when": "t >= 10"}},
        },
        {
            "equations": ["l*x'' + x' = u*(1 + e)", "h'' = -g"],
            "errors": {
                "e": {"kind": "alpha", "sigma": 0.01},
                "l": {"kind": "lambda", "size": 0.01},
            },
        },
        {
            "equations": "x[n+1] = x[n]*(1 + e + g/u)",
            "initial": {"x": 1},
            "events": [{"when": "x > 20", "stop": True}],
            "measures": {
                "last": {"value": "x", "when": "x > 20"},
                "sum": {"integral": "x"},
            },
        },
    ],
    ids=["plain", "sets", "or equal", "backward", "no stop", "lag", "map"],
)
def test_runs_are_verified_with_the_measures_at_their_ends(changes, tmp_path):
    found = verification(shot(**changes), tmp_path)
    assert found.verdict == "verified", found.notes()
    assert "last_measures=" in (tmp_path / "test_model.py").read_text("utf-8")


@pytest.mark.parametrize(
    "skip, verdict, shown",
    [
        (pytest.skip, "partly verified", "left out"),
        (does_not_apply, "verified", "skipped"),
    ],
)
def test_a_skip_leaves_something_out_unless_the_check_does_not_apply(
    request, skip, verdict, shown
):
    def check_thing(subject, verdict):
        """A thing."""
        skip("a reason")

    with pytest.raises(pytest.skip.Exception):
        Case(check_thing).run(None, request)
    skipped = Check("A thing", "skipped", **dict(request.node.user_properties))
    found = Verification((Check("Another", "passed"), skipped))
    assert (found.verdict, skipped.cells()[1]) == (verdict, shown)


@slow
def test_a_budget_that_could_not_be_checked_is_named_in_the_verdict(tmp_path):
    """With its offset the perturbed system cannot leave its start."""
    errors = {"e": {"kind": "alpha", "size": -2}}
    described = model("x' = sqrt(1 + e)", {"x": 0}, errors=errors, order=1)
    found = verification(described, tmp_path)
    assert found.verdict == "partly verified"
    assert (
        "the check 'Error budget' (with its lags and known offsets" in found.summary()
    )
