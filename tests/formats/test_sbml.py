"""Imported models mean what SBML says. The expected values are closed forms."""

import math

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.formats import sbml
from odesmith.model.schema.functions import RESERVED

from .sbml_models import decay, document, solved, written

T = np.array([0, 0.5, 1.25, 2])


def close(solution, **expected):
    for name, values in expected.items():
        assert_allclose(
            solution[name], values + 0 * solution.t, 1e-8, 1e-10, err_msg=name
        )


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_every_id_has_its_value_and_its_sensitivities(tmp_path, level):
    options = {"values": {"k": 0.3, "V": 4}, "order": 2}
    solution = solved(tmp_path, T, options, **decay(level=level))
    amount = 6 * np.exp(-0.6 * T)
    close(solution, A=amount / 4, k=0.3, V=4, J=0.3 * amount)
    expected = {
        "amount(A)": amount,
        "concentration(B)": 0.5 + (6 - amount) / 8,
        "damount(A)/dk": -2 * T * amount,
        "damount(A)/dV": 0,
        "damount(B)/dV": 0.5,
        "d2J/dk/dk": (1.2 * T**2 - 4 * T) * amount,
        "dk/dk": 1,
    }
    close(solution, **expected)


def test_a_growing_compartment_dilutes(tmp_path):
    species = {
        "A": ("V", {"InitialConcentration": 3}),
        "B": ("V", {"InitialAmount": 4, "BoundaryCondition": True}),
        "C": ("V", {"InitialConcentration": 1, "HasOnlySubstanceUnits": True}),
        "D": ("V", {"InitialAmount": 2}),
    }
    keys = decay(species=species, rates={"V": 1, "D": 3}, rules={"r": "rateOf(A)"})
    solution = solved(tmp_path, T, **keys | {"parameters": {"k": 0.25, "r": None}})
    a = 6 * np.exp(-T / 2) / (2 + T)
    close(solution, A=a, B=4 / (2 + T), C=2, D=1 + 3 * T, r=-a / 2 - a / (2 + T))
    close(
        solution,
        **{"amount(D)": (1 + 3 * T) * (2 + T), "concentration(C)": 2 / (2 + T)},
    )


def test_initial_assignments_stay_formulas(tmp_path):
    solution = solved(
        tmp_path,
        T,
        {"order": 1, "values": {"a": 3}},
        parameters={"a": 2, "b": 0, "x": 0, "y": None, "first": None},
        starts={"b": "a^2", "x": "b + time", "first": "y"},
        rules={"y": "2*x + time"},
        rates={"x": "-x"},
    )
    close(
        solution,
        x=9 * np.exp(-T),
        first=18,
        **{"dfirst/da": 12, "dx/da": 6 * np.exp(-T)},
    )


def test_local_parameters_factors_and_stoichiometries(tmp_path):
    keys = decay(
        parameters={"k": 100, "f": 3},
        reactions={"J": ({}, {"A": "n", "B": 1}, "k", {"k": 2})},
    )
    keys["species"]["A"][1]["ConversionFactor"] = "f"
    solution = solved(tmp_path, T, {"values": {"J_k": 4}}, rules={"n": "time"}, **keys)
    close(solution, n=T, k=100, **{"amount(A)": 6 + 6 * T**2, "amount(B)": 1 + 4 * T})
    older = decay(level=(2, 4), reactions={"J": ({}, {"A": "2*time"}, "k", {"k": 2})})
    close(solved(tmp_path, T, **older), **{"amount(A)": 6 + 2 * T**2})


def test_algebraic_rules(tmp_path):
    solution = solved(
        tmp_path,
        T,
        parameters={"x": 1, "y": 1, "z": None, "w": None},
        variable="yz",
        rates={"x": "1"},
        starts={"w": "z"},
        algebraic=["y^3 - x", "2*z - x - 5"],
    )
    close(solution, y=np.cbrt(1 + T), z=3 + T / 2, w=3)


def test_mathml_in_a_model_with_no_state(tmp_path):
    x = T - 1.75
    expected = {
        "quotient(7*x, 2)": np.trunc(3.5 * x),
        "rem(7*x, 2)": np.fmod(7 * x, 2),
        "root(3, 2 + x) + log(2, 2 + x)": np.cbrt(2 + x) + np.log2(2 + x),
        "-x^2 - (1 - x)/(2*x)/3": -(x**2) - (1 - x) / (6 * x),
        "(-2)^2*2^-x": 4 * 2**-x,
        "lt(-1.5, x, 0) + implies(x > 0, false)": 1.0 * ((x > -1.5) & (x < 0))
        + (x <= 0),
        "xor(x < 0, x < -1, true)": (x < 0) == (x < -1),
        "piecewise(1, time > 0.5, 2, time <= 0.5)": np.where(T > 0.5, 1, 2),
        "piecewise(1, x < -1, 3, x < 1)": np.where(x < -1, 1, 3),
        "piecewise(5, time, 7)": np.where(T != 0, 5, 7),
        "ceil(time) + max(x, -1, -INF) + (x < INF)": np.ceil(T) + np.maximum(x, -1) + 1,
        "arccot(x) + sech(x) + factorial(4)": np.arctan(1 / x) + 1 / np.cosh(x) + 24,
        "avogadro/1e23 + exponentiale + plus() + times()": 7.02214179 + math.e,
        "twice(x) + later(1) + choose(x > 0)": 2 * x + 1 + T + np.where(x > 0, 1, -1),
    }
    rules = {f"p{k}": text for k, text in enumerate(expected)}
    solution = solved(
        tmp_path,
        T,
        functions={
            "twice": "lambda(u, 2*u)",
            "later": "lambda(t, t + time)",
            "choose": "lambda(c, piecewise(1, c, -1))",
        },
        parameters=dict.fromkeys([*rules, "x"]),
        rules={"x": "time - 1.75", **rules},
    )
    close(solution, **dict(zip(rules, expected.values(), strict=True)))


def test_what_is_not_finite(tmp_path):
    parameters = {"big": math.inf, "unset": None, "p": None, "q": None}
    rules = {"p": "-big", "q": "piecewise(1, time < 1)"}
    solution = solved(tmp_path, T, parameters=parameters, rules=rules)
    close(solution, big=math.inf, p=-math.inf, unset=math.nan)
    with pytest.warns(RuntimeWarning, match="q is not finite"):
        close(solution, q=np.where(T < 1, 1, np.nan))
    with pytest.raises(RuntimeError, match="not finite"):
        solved(tmp_path, T, parameters={"x": 0}, rates={"x": "piecewise(1, time < 1)"})


def test_ids_that_a_model_file_uses_itself(tmp_path):
    words = ["t", "time", "pi", "pi_", "and", "lambda", "exp", "all", "x", "ones"]
    source = document(
        compartments={"or": 2},
        species={"if": ("or", {"InitialAmount": 2})},
        parameters={word: k + 1 for k, word in enumerate(words)},
        rates={"if": "-a*exp(b)*c"},
    )
    for old, new in {"a": "pi", "b": "t", "c": "if"}.items():
        source.getModel().getRule(0).renameSIdRefs(old, new)
    options = {"values": {"pi": 0.5}, "order": 1, "wrt": ["pi"]}
    solution = solved(tmp_path, T, options, source=source)
    close(solution, **{word: k + 1 for k, word in enumerate(words)} | {"pi": 0.5})
    amount = 2 * np.exp(-0.5 * math.e * T)
    close(solution, **{"if": amount / 2, "damount(if)/dpi": -math.e * T * amount})
    assert sbml.mathml.RESERVED == RESERVED


def test_the_translation_names_each_id_and_state(tmp_path):
    path = written(tmp_path, **decay(rates={"V": 1}))
    found = sbml.translate(sbml.read_document(path), (0, 1), order=1, queries=False)
    assert found.names == {name: name for name in "VABkJ"}
    assert found.states["A"] == ("A_amount", "amount") and found.states["V"] == (
        "V",
        "value",
    )
    model = odesmith.Model(**found.keys)
    assert model.order == 1 and not model.queries and not model.outputs


def after(folder, events, end=3.5, options=None, **keys):
    keys = {"parameters": {"x": 1, "y": 2, "z": 0}, "events": events} | keys
    solution = solved(folder, np.array([0, end]), options, **keys)
    return [solution[name][-1] for name in "xyz"]


def at_one(**keys):
    return {"when": "time >= 1"} | keys


@pytest.mark.parametrize(
    "events, expected",
    [
        # Values from the trigger, although another surface triggers each.
        (
            [at_one(set={"x": "y"}), at_one(set={"y": "x"}, when="2*time >= 2")],
            [2, 1, 0],
        ),
        (
            [
                at_one(set={"x": "x + 1"}, early=False, priority=1),
                at_one(set={"x": "10*x"}, early=False, priority="2*time"),
            ],
            [11, 2, 0],
        ),
        (  # The first cancels the second, but not the third.
            [
                {"when": "time >= x", "set": {"x": 9}, "priority": 3},
                {
                    "when": "time >= x",
                    "set": {"y": 0},
                    "priority": 2,
                    "persistent": False,
                },
                {"when": "time >= x", "set": {"z": 5}, "priority": 1},
            ],
            [9, 2, 5],
        ),
        (  # The third is triggered by the first, and goes before the second.
            [
                at_one(set={"x": 5}, priority=3),
                at_one(set={"x": 0}, priority=1),
                {"when": "x > 4", "set": {"z": "x"}, "priority": 2, "early": False},
            ],
            [0, 2, 5],
        ),
        (
            [
                {"when": "true", "set": {"x": 7}, "initial": False},
                {"when": "true", "set": {"y": 7}},
            ],
            [7, 2, 0],
        ),
        ([at_one(set={"x": "time"}, delay="y")], [1, 2, 0]),
        ([at_one(set={"x": "time"}, delay="y", early=False)], [3, 2, 0]),
        (
            [
                {
                    "when": "time > 1 && time < 2",
                    "set": {"x": 0},
                    "delay": 2,
                    "persistent": False,
                }
            ],
            [1, 2, 0],
        ),
        (  # It is triggered at 0.25, 1.25, 2.25 and 3.25, and three firings wait at once.
            [{"when": "cos(2*pi*time) < 0", "set": {"z": "time"}, "delay": 2.1}],
            [1, 2, 1.25],
        ),
    ],
)
def test_events(tmp_path, events, expected):
    assert_allclose(after(tmp_path, events), expected, 1e-9, 1e-12)


@pytest.mark.parametrize(
    "events, cause",
    [
        (
            [at_one(set={"x": 2}, priority=1), at_one(set={"x": 3}, priority=1)],
            "same priority",
        ),
        ([{"when": "cos(20*time) < 0", "set": {"z": 1}, "delay": 3}], "larger `queue`"),
        ([at_one(set={"x": 2}, delay="-y")], "delay of the event 'E0' is negative"),
    ],
)
def test_events_that_cannot_be_followed_stop_the_solve(tmp_path, events, cause):
    with pytest.raises(RuntimeError, match=cause):
        after(tmp_path, events)


def test_sensitivities_pass_through_a_delay(tmp_path):
    # x falls to 1/2 at log(2)/k, and is set to twice its value there a time d later.
    solution = solved(
        tmp_path,
        np.array([1.5]),
        {"order": 1},
        parameters={"x": 1, "k": 1, "d": 0.4},
        rates={"x": "-k*x"},
        events=[{"when": "x < 0.5", "set": {"x": "2*x"}, "delay": "d"}],
    )
    x = 2 * math.exp(-1.1)
    close(solution, x=x, **{"dx/dd": x, "dx/dk": -1.1 * x})


def test_an_event_that_changes_a_compartment_keeps_the_amounts(tmp_path):
    keys = decay(reactions={}, rates={"B": 0}, rules={"V": "2*k"}, parameters={"k": 1})
    solution = solved(tmp_path, T, events=[at_one(set={"k": 4})], **keys)
    size = np.where(T < 1, 2, 8)
    close(solution, V=size, A=6 / size, B=1 / size)
