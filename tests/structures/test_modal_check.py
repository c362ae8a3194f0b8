"""Verdicts on modal reductions, against closed forms and SciPy."""

import numpy as np
import odesmith
import pytest
from scipy.integrate import solve_ivp

from ..support import model, slow
from .random_structures import Structure

ACTING_BACK = "acting back on the kept modes"
PARAMETRIC = "parametric resonance"


def check(equations, start, end, keep=1, **keys):
    names = [equation.split("''")[0][-1] for equation in equations]
    rest = {name + prime: 0 for name in names for prime in ("", "'")}
    described = model(equations, rest | start, (0, end), **keys)
    return odesmith.reduce_modes(described, keep).check()


def causes(found):
    return {k: found.modes[k].cause for k in found.flagged}


def combination(stiffness=9):
    return [
        "x'' + 25*x + y*z = 0",
        "y'' + 0.002*y' + 4*y + x*z = 0",
        f"z'' + 0.002*z' + {stiffness}*z + x*y = 0",
    ]


@slow
def test_two_modes_that_grow_together_take_the_kept_mode_s_energy():
    potential = "25*x^2/2 + 2*y^2 + 9*z^2/2 + x*y*z"
    found = check(combination(), {"x": 0.5, "y": 1e-4}, 300, [3], potential=potential)
    assert causes(found) == {1: PARAMETRIC, 2: PARAMETRIC}
    assert found.modes[1].peak == pytest.approx(0.77, abs=0.01)


def test_a_combination_resonance_grows_at_its_averaged_rate():
    found = check(combination(), {"x": 0.5}, 70, [3])
    assert causes(found) == {1: PARAMETRIC, 2: PARAMETRIC}
    growth = np.cosh(70 * 0.5 / (4 * np.sqrt(2 * 3))) * np.exp(-0.001 * 70)
    assert found.modes[1].growth == pytest.approx(growth, rel=0.07)


def test_modes_that_only_trade_their_motion_are_clear():
    # The kept frequency is the difference of the dropped ones, and not their sum.
    assert not check(combination(49), {"x": 0.5, "y": 1e-4}, 40, [2]).flagged


def test_a_resonance_among_the_highest_of_many_modes():
    idle = [f"{name}'' + {k + 2.3}*{name} = 0" for k, name in enumerate("abcdefg")]
    pair = ["y'' + 16*y + 8*x*z = 0", "z'' + 25*z + 8*x*y = 0"]
    found = check([*idle, *pair, "x'' + 81*x + 8*y*z = 0"], {"x": 1}, 10, [10])
    assert causes(found) == {8: PARAMETRIC, 9: PARAMETRIC}


@pytest.mark.parametrize(
    "second",
    [
        "y'' + (625 + 100*cos(50*t))*y = 0",
        "y'' + (0.05 - 2*x^2)*y' + 7*y = 0",
        "y'' + 25e6*(1 + 1.1*x)*y = 0",
    ],
)
def test_other_instabilities_of_a_mode_at_rest(second):
    assert causes(check(["x'' + x = 0", second], {"x": 1}, 8)) == {2: PARAMETRIC}


@pytest.mark.parametrize(
    "stiffer, length, time, energy",
    [(1, 1, 1, 1), (1, 1e-12, 1e6, 1e-9), (1, 1e10, 1e-7, 1e12), (100, 1, 1, 1)],
)
def test_a_stiff_mode_that_acts_back(stiffer, length, time, energy):
    """With y = -0.008 x^2 the cubic forces cancel, and leave x = cos t."""
    found = check(
        [
            "E*T^2*L^2*x'' + E*L*(u + 40*s*u*w + 0.32*u^3) = 0",
            "E*T^2*L^4*y'' + E*L^2*(0.5*T*L^2*y' + 2500*s^2*w + 20*s*u^2) = 0",
        ],
        {"x": 1 / length, "y": -0.008 / stiffer / length**2},
        8 * time,
        parameters={"s": stiffer, "L": length, "T": time, "E": energy},
        definitions={"u": "L*x", "w": "L^2*y"},
    )
    t = np.linspace(0, 8, 800)
    reduced = solve_ivp(
        lambda t, x: [x[1], -x[0] - 0.32 * x[0] ** 3],
        (0, 8),
        [1, 0],
        t_eval=t,
        rtol=1e-9,
    )
    assert causes(found) == {2: ACTING_BACK} and "acting back" in str(found)
    error = abs(reduced.y[0] - np.cos(t)).max()
    assert found.modes[2].back_action == pytest.approx(error, rel=0.01)


def test_ringing_that_long_steps_would_miss_is_never_cleared():
    # The mean of y^2 is 0.5e-10. A linearised step would take it for -0.5e-10,
    # which z = 0.5e-10 cancels.
    equations = [
        "x'' + x + 1e8*x*(y^2 + z) = 0",
        "y'' + 1e12*y = 0",
        "z'' + 3e12*z = 150*(x^2 + x'^2)",
    ]
    assert check(equations, {"x": 1, "y": 1e-5, "z": 0.5e-10}, 10).flagged


@slow
def test_the_ringing_of_a_fast_mode_stiffens_a_kept_one():
    equations = ["x'' + x + 1e6*x*y^2 = 0", "y'' + 25e6*y + 1e6*x^2*y = 0"]
    found = check(equations, {"x": 1, "y": 2e-4}, 10)
    t = np.linspace(0, 10, 800)
    error = abs(np.cos(np.sqrt(1 + 1e6 * 2e-4**2 / 2) * t) - np.cos(t)).max()
    assert causes(found) == {2: ACTING_BACK}
    assert found.error == pytest.approx(error, rel=0.05)


def test_only_the_mode_that_acts_back_is_blamed():
    equations = [
        "x'' + x + 10*x*y + 0.002*x*z = 0",
        "y'' + 900*y + 5*x^2 = 0",
        "z'' + 30*z + 0.001*x^2 = 0",
    ]
    assert causes(check(equations, {"x": 0.9}, 10)) == {3: ACTING_BACK}


@pytest.mark.parametrize("stiffness", [2500, 25e6])
def test_a_good_reduction_is_clear_however_stiff_the_rest(stiffness):
    equations = ["x'' + x + x*y = sin(1.3*t)/10", f"y'' + {stiffness}*y + x^2/2 = 0"]
    found = check(equations, {"x": 1}, 10)
    assert not found.flagged and not found.undecided


@pytest.mark.parametrize(
    "energy", [1, *(pytest.param(unit, marks=slow) for unit in (1e-30, 1e15))]
)
def test_a_stiff_reduction_is_clear_in_extreme_units(energy):
    equations = [
        "E*4e13*x'' + E*5e17*y'' + E*1.6e-4*x = 0",
        "E*2e24*y'' + E*5e17*x'' + E*4e14*y = 0",
    ]
    assert not check(equations, {"x": 1}, 6e9, parameters={"E": energy}).flagged


def test_modes_that_pass_the_tolerance_only_together():
    equations = ["x'' + x = 0", "y'' + 7*y = 0", "z'' + 11*z = 0"]
    found = check(equations, {"x": 1, "y": 0.009, "z": 0.008}, 5)
    assert found.flagged == (2,)
    assert found.error == pytest.approx(np.hypot(0.009, 0.008), rel=1e-4)


@slow
def test_a_blow_between_the_samples():
    blow = "y'' + 100*y = if(t > 7 and t < 7.0001, 1e4, 0)"
    found = check(["x'' + x = 0", blow], {"x": 1}, 20)
    assert causes(found) == {2: "the forcing"}
    assert found.modes[2].peak == pytest.approx(0.1, rel=1e-3)


def test_a_structure_that_cannot_be_solved_is_undecided():
    found = check(["x'' + x = 0", "y'' + ceil(y')/10 + 9.5*y = x^2/100"], {"x": 1}, 5)
    assert causes(found) == {2: "undecided"} and "sliding" in found.undecided
    assert str(found).startswith("Undecided for mode 2")


@slow
@pytest.mark.parametrize("back, verdict", [(0, {}), (1e-6, {2: "undecided"})])
def test_chaos_is_not_blamed_on_a_dropped_mode(back, verdict):
    ueda = f"x'' + 0.05*x' + 0.1*x + x^3 + {back}*x*y = 7.5*cos(t)"
    found = check([ueda, "y'' + y' + 400*y = 0.01*x^2"], {"x": 1}, 300)
    assert causes(found) == verdict


def test_a_structure_at_rest_under_its_weight_is_clear():
    equations = ["x'' + 2*x - y = -9.81", "y'' + y - x = -9.81"]
    assert not check(equations, {"x": -19.62, "y": -29.43}, 20).flagged


def test_a_structure_that_only_drifts_is_clear():
    equations = ["x'' = y - x", "3*y'' = x - 3*y + 2*z", "0.7*z'' = 2*(y - z)"]
    assert not check(equations, {"x'": 4, "y'": 4, "z'": 4}, 20, 2).flagged


@pytest.mark.parametrize("unit", [1e-16, 1e-8, 1e8, 1e16])
def test_the_modes_do_not_depend_on_a_coordinate_s_unit(unit):
    equations = ["x'' + 2*x - s*y = 1", "s^2*y'' + s*(2*s*y - x) = 0"]
    start = {"x": 0, "x'": 0, "y": 0, "y'": 0}
    found = odesmith.reduce_modes(model(equations, start, parameters={"s": unit}), 1)
    assert found.equilibrium * [1, unit] == pytest.approx([2 / 3, 1 / 3])
    assert found.frequencies**2 == pytest.approx([1, 3])
    assert unit * found.shapes[1] / found.shapes[0] == pytest.approx([1, -1])


def test_modes_of_equal_frequency_keep_the_coordinates_order():
    start = {"x": 0, "x'": 0, "y": 0, "y'": 0}
    for mass in (0.3, 0.7, 2, 3, 5, 7):
        twins = model(["x'' + 3*x = 0", f"{mass}*(y'' + 3*y) = 0"], start)
        assert odesmith.reduce_modes(twins, 1).shapes == pytest.approx(np.eye(2))


@pytest.mark.parametrize(
    "seed", [101, 102, *(pytest.param(seed, marks=slow) for seed in range(103, 120))]
)
def test_random_structures_in_random_units(seed):
    structure = Structure(seed)
    found, error = structure.check(decades=9), structure.error()
    if error < 1:
        assert found.error == pytest.approx(error, rel=0.03, abs=1e-5)
    unstable = PARAMETRIC in causes(found).values()
    assert bool(found.flagged) == (error > 0.01 or unstable) and not found.undecided
