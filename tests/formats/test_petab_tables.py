"""What PEtab's tables may set, and what a pre-equilibration hands over. The values are closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from . import sbml_models
from .test_petab import written

pytestmark = pytest.mark.filterwarnings("error")
HEADING = "parameterId parameterScale lowerBound upperBound nominalValue estimate\n"


def problem(folder, model, formula, conditions, rows, parameters="k lin 0.1 9 1.5 1"):
    """Each of the `rows` is a condition to rest under, a condition, and a time. Every measurement is 1."""
    path = written(
        folder,
        parameters=HEADING + parameters,
        conditions="conditionId" + conditions,
        observables=f"observableId observableFormula noiseFormula\ny {formula} 1",
        measurements="preequilibrationConditionId simulationConditionId time observableId measurement observableParameters"
        + "".join(
            f"\n{row} y 1 {'b' if 'Parameter' in formula else '-'}" for row in rows
        ),
    )
    sbml_models.written(folder, **model)
    return odesmith.load_petab(path, backend="numpy")


def check(found, expected):
    """Against the simulations as a function of the one parameter, with both kinds of gradient."""
    k = found.nominal[0]
    assert_allclose(found.simulate(), expected(k), rtol=1e-6, atol=1e-9)
    below, above = (
        np.sum((np.array(expected(k + h)) - 1) ** 2) / 2 for h in (-1e-5, 1e-5)
    )
    for way in ("forward", "adjoint"):
        gradient = found.nll_and_gradient(sensitivities=way)[1]
        assert_allclose(gradient, (above - below) / 2e-5, rtol=1e-5, atol=1e-8)


def growing(**keys):
    """The amount of A is 3 for ever, and its compartment starts at 1."""
    return {
        "compartments": {"V": 1},
        "species": {"A": ("V", {"InitialConcentration": 3})},
        "parameters": {"k": 1, "g": 2, "s": 1},
    } | keys


def test_a_concentration_is_set_in_the_compartment_that_a_rest_leaves(tmp_path):
    found = problem(
        tmp_path,
        growing(rates={"V": "g*k - V"}),
        "A",
        " A V g\nrest - - 2\nreset 5 - 4\nkept - - 4\nshrunk - 0.5 4\nboth k 0.5 4",
        ["rest reset 0", "rest reset 1", "rest kept 1", "rest shrunk 0", "rest both 1"],
    )

    def expected(k):
        late, small = (4 * k + (v - 4 * k) / math.e for v in (2 * k, 0.5))
        return [5, 10 * k / late, 3 / late, 1.5 / k, 0.5 * k / small]

    check(found, expected)


def test_a_rule_may_give_the_size_of_that_compartment(tmp_path):
    found = problem(
        tmp_path,
        growing(rules={"V": "g*s"}, rates={"s": "k - s"}),
        "A",
        " A g\nrest - 2\nreset 5 7\nkept - k",
        ["rest reset 1", "rest kept 1"],
    )
    check(found, lambda k: [5, 3 / k])


def test_a_size_from_an_algebraic_rule_is_not_guessed(tmp_path):
    model = growing(algebraic=["V - s"], rates={"s": "k - s"}, variable=["V"])
    with pytest.raises(odesmith.ModelError, match="A cannot be set after"):
        problem(tmp_path, model, "A", " A\nrest -\ngo 5", ["rest go 1"])


@pytest.mark.parametrize("initial", [False, True])
@pytest.mark.parametrize("keys", [{}, {"delay": 0.25}], ids=str)
def test_an_event_remembers_its_trigger_from_the_rest(tmp_path, initial, keys):
    event = {"when": "x > 0.5", "set": {"n": "n + k"}, "initial": initial, **keys}
    model = {
        "parameters": {"k": 1, "x": 0, "n": 0, "u": 1},
        "rates": {"x": "u - x"},
        "events": [event],
    }
    found = problem(
        tmp_path,
        model,
        "n",
        " x u\nhigh - 1\nlow - 0.25\nraised 2 1\nlowered 0 1",
        [
            "high high 1",
            "high raised 1",
            "high lowered 1",
            "low raised 1",
            "low low 1",
            "high high inf",
        ],
    )
    check(found, lambda k: [k, k, 2 * k, k, 0, k])


LINE = {"parameters": {"k": 1, "a": 1, "b": 2, "c": 3, "x": 0}, "rates": {"x": "a"}}


def test_a_cell_may_name_what_its_condition_sets(tmp_path):
    found = problem(
        tmp_path,
        LINE,
        "x+10*observableParameter1_y",
        " a b c\nfirst b 5 -\nsecond b c k\nthird b - -",
        ["- first 1", "- second 1", "- third 1"],
    )
    check(found, lambda k: [55, 11 * k, 22])


@pytest.mark.parametrize(
    "conditions, parameters, cause",
    [
        (" a b\ngo b a", "k lin 0 9 1 1", "in a circle"),
        (" a x\ngo x -", "k lin 0 9 1 1", "x is not in the table of parameters"),
        (" x\ngo inf", "k lin 0 9 1 1", "x cannot be infinite"),
        ("\ngo", "kk lin 0 9 1 1", "kk is in the table .* did you mean 'k'"),
        ("\ngo", "k lin 0 9 1 1\nbb lin 0 9 1 0", "bb is in the table"),
    ],
)
def test_a_name_that_would_be_misread_is_refused(
    tmp_path, conditions, parameters, cause
):
    with pytest.raises(odesmith.ModelError, match=cause):
        problem(tmp_path, LINE, "x", conditions, ["- go 1"], parameters)


def test_a_heading_in_the_wrong_case_is_not_passed_over(tmp_path):
    rows = (
        "observableId observableFormula noiseFormula NoiseDistribution\na A 1 laplace"
    )
    with pytest.raises(odesmith.ModelError, match="must be spelt noiseDistribution"):
        odesmith.load_petab(written(tmp_path, observables=rows))


@pytest.mark.parametrize("own", [math.inf, 1.0])
@pytest.mark.parametrize(
    "rate", ["piecewise(k, time < stop, 0) + 1/stop", "f(k, time, stop)"]
)
def test_a_parameter_may_be_infinite_in_some_conditions(tmp_path, own, rate):
    model = {
        "parameters": {"k": 1, "stop": own, "x": 0},
        "rates": {"x": rate},
        "functions": {"f": "lambda(a, b, c, piecewise(a, b < c, 0) + 1/c)"},
    }
    found = problem(
        tmp_path,
        model,
        "x+1/stop",
        " stop\nearly 2\nnever inf\nown -\nfree k",
        ["- early 3", "- never 3", "- own 3", "- free 3"],
    )
    check(
        found, lambda k: [k * min(3, stop) + 4 / stop for stop in (2, math.inf, own, k)]
    )


def test_an_infinite_parameter_may_be_estimated(tmp_path):
    model = {
        "parameters": {"k": math.inf, "x": 0},
        "rates": {"x": "piecewise(1, time < k, 0)"},
    }
    check(problem(tmp_path, model, "x", "\ngo", ["- go 3"]), lambda k: [k])


def test_an_empty_cell_may_be_written_as_nan(tmp_path):
    found = problem(tmp_path, LINE, "x", " a\ngo NaN", ["NaN go 2"], "a NaN 0 9 3 1")
    assert found.scales == ("lin",)
    assert_allclose(found.simulate(), 6)


def test_equal_bounds_hold_a_parameter(tmp_path):
    parameters = "b lin 4 4 4 1\na lin -9 9 1 1"
    found = problem(tmp_path, LINE, "b*x", "\ngo", ["- go 1", "- go 2"], parameters)
    assert found.names == ("b", "a")
    best = found.fit(starts=2, profile=True, workers=1)
    assert best.values == pytest.approx({"b": 4, "a": 3 / 20}) and best.dof == 1
    assert best.std == pytest.approx({"b": 0, "a": 80**-0.5})
    assert_allclose(best.cov, [[0, 0], [0, 1 / 80]])


def test_a_fit_runs_on_its_executor(tmp_path):
    class Counting(ThreadPoolExecutor):
        count = 0

        def submit(self, task):
            self.count += 1
            return super().submit(task)

    found = problem(tmp_path, LINE, "x", "\ngo", ["- go 2"], "a lin 0 9 1 1")
    with Counting(1) as pool:
        assert found.fit(3, pool).values == pytest.approx({"a": 0.5})
    assert pool.count == 3
