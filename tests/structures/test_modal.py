"""Modal reduction, against closed forms and the whole structure's solution."""

from fractions import Fraction
from functools import cache

import numpy as np
import odesmith
import pytest

from benchmarks.structures import chain

from ..support import EXAMPLES, assert_verified, model

AT_REST = {"x": 0, "x'": 0, "y": 0, "y'": 0}


@cache
def two_modes():
    return odesmith.load(EXAMPLES / "two_modes.toml")


@cache
def hanging():
    """Two masses under gravity, with names that a reduction might want for itself."""
    return model(
        [
            "m*q1'' + drag + k*q1 - pull = -m*g + gain",
            "2*y'' + pull = -2*g + sin(t)/4",
        ],
        {"q1": "-3/k", "q1'": 0.2, "y": -1.5, "y'": 0},
        (0, 3),
        parameters={"m": 1, "k": 4, "g": 1, "y_dot": 0.1},
        definitions={"d": "y - q1", "pull": "3*d + d^3", "drag": "y_dot*q1'"},
        errors={"gain": {"kind": "alpha", "sigma": 0.01}},
        potential="k*q1^2/2 + 3*d^2/2 + d^4/4 + g*(m*q1 + 2*y)",
        methods=["dop853", "energy-c"],
    )


def solve(described, t, **options):
    return odesmith.build(described).solve(t, backend="numpy", **options)


@pytest.mark.slow
def test_one_mode_flags_the_second_and_predicts_its_amplitude():
    check = odesmith.reduce_modes(two_modes(), 1).check()
    second = check.modes[2]
    assert check.flagged == (2,) and "mode 2" in str(check)
    assert (second.cause, second.ratio) == ("internal resonance", (Fraction(3), 1))
    assert second.amplitude == pytest.approx(0.01 / (24 * 0.02), rel=0.01)
    whole = solve(two_modes(), np.linspace(380, 400, 400))["x2"]
    assert second.amplitude == pytest.approx(abs(whole).max(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "second, start, cause, flagged",
    [
        ("y'' + y'/20 + 19*y = x^3/100", {}, "coupling to the kept modes", ()),
        ("y'' + y'/20 + 19*y = x^3/100", {"y": 0.1}, "its initial values", (2,)),
        ("y'' + y'/20 + 2500*y = sin(50*t)", {}, "the forcing", (2,)),
        ("y'' + (1.001 + x^2)*y = 0", {"x": 0.0, "x'": 0.8}, None, ()),
        ("y'' + (2.25 + 2*x^3)*y = 0", {}, "parametric resonance", (2,)),
    ],
)
def test_what_excites_a_dropped_mode(second, start, cause, flagged):
    described = model(["x'' + x = 0", second], AT_REST | {"x": 1} | start, (0, 80))
    check = odesmith.reduce_modes(described, 1).check()
    assert check.flagged == flagged
    assert cause in (None, check.modes[2].cause)


def test_the_modes_of_a_chain():
    reduction = odesmith.reduce_modes(chain(12, ("energy-c",)), [3, 1])
    angles = np.pi * np.arange(1, 13) / 13
    assert reduction.frequencies == pytest.approx(2 * np.sin(angles / 2))
    assert reduction.shapes[:, 0] == pytest.approx(np.sin(angles) / np.sin(angles[5]))
    assert reduction.model.states == ("q1", "q1'", "q3", "q3'")
    module, whole = map(odesmith.build, (reduction.model, chain(12, ("energy-c",))))
    found = module.solve([0, 20], step=0.5, backend="numpy")
    kept = whole.energy(reduction.physical(found).x)
    assert kept == pytest.approx(module.energy(found.x[0]), rel=1e-12)


def test_all_the_modes_give_the_whole_structure():
    reduction = odesmith.reduce_modes(hanging(), 2)
    stretch = reduction.equilibrium[1] + 0.75
    assert (reduction.equilibrium[0], 3 * stretch + stretch**3) == pytest.approx(
        (-0.75, -2)
    )
    options = {"order": 2, "values": {"m": 1.3}, "rtol": 1e-11, "atol": 1e-12}
    found = reduction.physical(solve(reduction.model, [1, 3], **options))
    exact = solve(hanging(), [1, 3], **options)
    for name in exact:
        assert found[name] == pytest.approx(exact[name], abs=1e-8)
    assert reduction.check().flagged == ()


@pytest.mark.slow
def test_a_reduced_model_passes_its_harness(tmp_path):
    assert_verified(odesmith.reduce_modes(hanging(), 1, order=1).model, tmp_path)


def test_a_free_structure_has_a_rigid_mode():
    free = model(["x'' = y - x", "3*y'' = x - y"], AT_REST | {"x'": 4}, (0, 200))
    reduction = odesmith.reduce_modes(free, 1)
    assert reduction.frequencies == pytest.approx([0, np.sqrt(4 / 3)])
    batch = odesmith.build(reduction.model).solve_batch(
        [5], {"q1(0)": [0, 1]}, backend="numpy"
    )
    assert reduction.physical(batch)["y"].ravel() == pytest.approx([5, 6])
    assert reduction.check().modes[2].amplitude == pytest.approx(
        3 / np.sqrt(4 / 3), rel=0.02
    )


def test_a_fast_mode_on_a_sub_step():
    described = model(
        ["x'' + x + (x - y)^3 = 0", "y'' + 400*y - (x - y)^3 = 0"],
        AT_REST | {"x": 1, "y": 0.05},
        (0, 2.03),
    )
    reduction, errors = odesmith.reduce_modes(described, 2), []
    for step, substeps in ((0.1, 1), (0.1, None), (0.05, None)):
        found = reduction.solve_substepped(step, [2], substeps, backend="numpy")
        error = reduction.physical(found).x - solve(described, found.t).x
        errors.append(abs(error[:, ::2]).max(axis=0))
    assert found.stats["substeps"] == 20 and found.t[-1] == 2.03
    assert errors[1][1] < errors[0][1] / 30
    assert errors[1] / errors[2] == pytest.approx([4, 4], rel=0.15)


@pytest.mark.parametrize("keep", [0, 3, [], [0], [1, 1], 1.5, True, "1", None])
def test_bad_choices_of_modes(keep):
    with pytest.raises(odesmith.ModelError, match="keep must"):
        odesmith.reduce_modes(two_modes(), keep)


def test_an_equilibrium_is_chosen_or_refused():
    wells = model("x'' - x + x^3 = 0", {"x": 0.9, "x'": 0})
    assert odesmith.reduce_modes(wells, 1).equilibrium == pytest.approx([1])
    other = odesmith.reduce_modes(wells, 1, about={"x": -2})
    assert [*other.equilibrium, *other.frequencies] == pytest.approx([-1, np.sqrt(2)])
    with pytest.raises(odesmith.ModelError, match="unstable"):
        odesmith.reduce_modes(wells, 1, about={"x": 0})


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"events": [{"when": "x < 0", "stop": True}]}, "the event"),
        ({"errors": {"w": {"kind": "noise", "state": "x'", "intensity": 1}}}, "noise"),
    ],
)
def test_what_cannot_be_carried_over(keys, words):
    with pytest.raises(odesmith.ModelError, match=words):
        odesmith.reduce_modes(model("x'' + x = 0", {"x": 1, "x'": 0}, **keys), 1)


def test_the_order_of_the_initial_values_does_not_matter():
    found = odesmith.reduce_modes(
        odesmith.Model(
            equations=["2*x'' + y'' = -x", "x'' + 2*y'' = -4*y"],
            span=(0, 1),
            initial={"y": 0, "y'": 0, "x": 1, "x'": 0},
        ),
        1,
    )
    assert np.allclose(found.frequencies**2, sorted(np.roots([3, -10, 4])))
