"""Estimating an unknown force. Each motion is chosen first, so its force is known exactly."""

from functools import cache, partial
from math import factorial

import numpy as np
import pytest
import sympy as sp
from odesmith.derive.data.forces import FORMS, SCHEMES, scheme
from odesmith.templates.solver.data.forces.stencils import force_stencil
from odesmith.verify import verify

from ...support import (
    EXAMPLES,
    example,
    imported,
    model,
    solver,
    without_numba,
    write_sources,
)

each_scheme = pytest.mark.parametrize("name", SCHEMES)
AT_REST = {"x": 0, "x'": 0}
BOTH_AT_REST = {**AT_REST, "y": 0, "y'": 0}


@cache
def spring():
    return solver("x'' = -k*x - x^3 + cos(t)", AT_REST, parameters={"k": 1})


def motion(t):
    """The position, the velocity and the force that `spring` lacks, as columns."""
    t = np.asarray(t, dtype=float)[:, None]
    x = 0.5 * np.sin(1.3 * t)
    return x, 0.65 * np.cos(1.3 * t), -1.69 * x + x + x**3 - np.cos(t)


def error(found):
    return np.abs(found.p - motion(found.t)[2])


def estimate(t, *arguments, **options):
    return spring().estimate_perturbation(t, *motion(t)[:2], *arguments, **options)


def noisy(t, position, velocity, seed=0):
    rng = np.random.default_rng(seed)
    x, v, _ = motion(t)
    return (
        x + rng.uniform(-position, position, x.shape),
        v + rng.uniform(-velocity, velocity, v.shape),
    )


def test_derived_weights_are_the_published_ones():
    third = sp.Rational(1, 12)
    assert scheme("pert1", 2).weights == (-third, 7 * third, 7 * third, -third)
    assert scheme("pert2", 2).weights == (0, -third, 14 * third, -third)
    first, second = scheme("pert1", 1), scheme("pert2", 1)
    assert (first.constant, first.position_gain, first.velocity_gain) == (
        2 * third,
        0,
        1,
    )
    assert (second.constant, second.position_gain, second.velocity_gain) == (
        third,
        4,
        0,
    )
    for m in range(1, 6):
        expected = sp.Rational(factorial(m) ** 2, factorial(2 * m + 1))
        assert abs(scheme("pert1", m).constant) == expected
        assert scheme("pert2", m, "least-noise").position_gain == sp.Rational(4, m**2)


@each_scheme
@pytest.mark.parametrize("form", FORMS)
def test_the_closed_forms_in_a_module_match_the_derivation(name, form):
    for width in range(1, 7):
        derived = scheme(name, width, form)
        stencil = force_stencil(name, form, width, width)
        assert stencil.ahead[:-1].tolist() == list(map(float, derived.weights))
        assert (stencil.order, stencil.constant) == (
            derived.order,
            float(derived.constant),
        )


def test_quadrature_of_width_one_is_the_published_one():
    force = 48 * force_stencil("pert1", FORMS[0], 1, 1).force
    apart = force[~np.eye(3, dtype=bool)]
    assert apart == pytest.approx([6, -1, 2, 2, -1, 6])


@each_scheme
@pytest.mark.parametrize(
    "width, form, order",
    [(1, FORMS[0], 2), (2, FORMS[0], 4), (3, FORMS[0], 6), (3, FORMS[1], 2)],
)
def test_measured_order(name, width, form, order):
    errors = [
        error(estimate(1 + h * np.arange(-width, width + 1), name, width, form=form))
        for h in (0.06, 0.03)
    ]
    assert np.log2(errors[0] / errors[1]).item() == pytest.approx(order, abs=0.1)


@each_scheme
def test_a_large_width(name):
    assert error(estimate(np.arange(20) / 10, name, 8)).max() < 1e-9


@each_scheme
def test_a_wide_least_noise_form_amplifies_no_noise(name):
    t, size, width = np.arange(60) / 100, 1e-4, 16
    options = {"width": width, "form": "least-noise"}
    found = spring().estimate_perturbation(t, *noisy(t, size, size), name, **options)
    gain = 100 / width if name == "pert1" else 4 * (100 / width) ** 2
    change = np.abs(found.p - estimate(t, name, **options).p)
    assert change.max() < (gain + 1.75) * size


def test_pert2_from_positions_alone():
    t = np.arange(50) / 20
    found = spring().estimate_perturbation(t, motion(t)[0].ravel(), None, "pert2", 2)
    assert found.p.shape == (46, 1) and error(found).max() < 1e-5


def test_each_scheme_is_immune_to_one_noise_and_not_the_other():
    t, size = np.arange(400) / 100, 1e-6

    def change(name, *noise):
        found = spring().estimate_perturbation(t, *noisy(t, *noise), name)
        return np.abs(found.p - estimate(t, name).p).max() / size

    assert change("pert1", size, 0) < 1.75  # |df/dx|, with no 1/h
    assert change("pert2", 0, size) == 0
    assert 80 < change("pert1", 0, size) <= 100  # 1/h
    assert 3e4 < change("pert2", size, 0) <= 4e4 + 2  # 4/h^2


@each_scheme
@pytest.mark.parametrize(
    "width, form, stride",
    [(1, FORMS[0], 1), (1, FORMS[0], 20), (2, FORMS[0], 12), (3, FORMS[1], 3)],
)
def test_bounds_hold_and_are_not_idle(name, width, form, stride):
    t = np.arange(600) / 50
    for seed, size in enumerate((1e-3, 1e-6, 1e-9)):
        found = spring().estimate_perturbation(
            t,
            *noisy(t, size, size, seed),
            name,
            width,
            stride,
            form=form,
            position_noise=size,
            velocity_noise=size,
        )
        assert 0.25 < (error(found) / found.bound).max() <= 1
        assert found.bound == pytest.approx(sum(found.bounds.values()))


def test_each_source_has_its_published_bound():
    t, h = np.arange(30) / 10, 0.2
    linear = solver("x'' = -4*x", AT_REST)
    sizes = {"position_noise": 1e-3, "velocity_noise": 1e-2, "derivative_bound": 3}
    for name, expected in (
        ("pert1", (4e-3, 1e-2 / h, 3 * h**2 / 6)),
        ("pert2", (4e-3 + 4e-3 / h**2, 0, 3 * h**2 / 12)),
    ):
        found = linear.estimate_perturbation(t, t, t * 0 + 1, name, 1, 2, **sizes)
        for source, bound in zip(
            ("position", "velocity", "truncation"), expected, strict=True
        ):
            assert found.bounds[source] == pytest.approx(bound)


@pytest.mark.parametrize(
    "position, velocity, name", [(1e-4, 1e-4, "pert1"), (1e-7, 1e-2, "pert2")]
)
def test_the_automatic_choice_is_near_the_best(position, velocity, name):
    t = np.arange(1200) / 200
    data = noisy(t, position, velocity)
    found = spring().estimate_perturbation(
        t,
        *data,
        "auto",
        stride="auto",
        position_noise=position,
        velocity_noise=velocity,
    )
    best = min(
        error(spring().estimate_perturbation(t, *data, other, 1, stride)).max()
        for other in SCHEMES
        for stride in (1, 2, 4, 8, 16, 32, 64)
    )
    assert found.scheme == name and found.stride > 1
    assert error(found).max() < 1.5 * best
    assert (error(found) <= found.bound).all()


@each_scheme
@pytest.mark.parametrize("coupling", ["1", "(1 + sin(x)/2)"])
def test_a_mass_matrix(name, coupling):
    equations = [f"3*x'' + {coupling}*y'' = -k*x", "x'' + 2*y'' = -y"]
    coupled = solver(equations, BOTH_AT_REST, parameters={"k": 1})
    t = np.arange(20) / 50
    y, ydot = np.c_[np.sin(t), t**2], np.c_[np.cos(t), 2 * t]
    found = coupled.estimate_perturbation(t, y, ydot, name, 2, values={"k": 5})
    for time, p in zip(found.t, found.p, strict=True):
        x = np.sin(time)
        mass = [[3, 1 + np.sin(x) / 2 * (coupling != "1")], [1, 2]]
        own = np.linalg.solve(mass, [-5 * x, -(time**2)])
        assert p == pytest.approx([-x, 2] - own, abs=1e-7)


def test_a_large_model():
    n = 80
    equations = [f"x{k}'' = x{(k + 1) % n} - x{k}" for k in range(n)]
    initial = {f"x{k}{mark}": 0 for k in range(n) for mark in ("", "'")}
    ring = solver(equations, initial, order=0)
    assert ring.PROBLEM.equations.indexed
    t, sizes = np.arange(5)[:, None] / 100, np.arange(n) / n
    found = ring.estimate_perturbation(t[:, 0], sizes * np.exp(t), sizes * np.exp(t))
    expected = (2 * sizes - np.roll(sizes, -1)) * np.exp(t[1:-1])
    assert found.p == pytest.approx(expected, rel=1e-4)


def test_order_repeats_and_late_times_change_nothing():
    t = np.arange(30) / 10
    mixed = np.random.default_rng(1).permutation(np.r_[t, t[4:7]])
    found = estimate(mixed)
    assert found.t.tolist() == t[1:-1].tolist()
    assert found.p.tolist() == estimate(t).p.tolist()
    falling = solver("x'' = -10", AT_REST)
    late = falling.estimate_perturbation(t + 1.7e9, -4 * t**2, scheme="pert2")
    assert late.p == pytest.approx(2, abs=1e-5)


def test_gaps_are_left_out_and_named():
    t = np.delete(np.arange(30) / 10, [10, 11])
    x, v, _ = motion(t)
    v[20] = np.nan
    with pytest.warns(RuntimeWarning, match="at 7 of the times, starting with t = 0.9"):
        found = spring().estimate_perturbation(t, x, v)
    lost = {0, 9, 10, 11, 12, 21, 22, 23, 29}
    assert found.t.tolist() == [k / 10 for k in range(30) if k not in lost]
    assert error(found).max() < 5e-3


@pytest.mark.parametrize("shift", [0.05, 0.03, 1e-6])
def test_uneven_times_are_refused(shift):
    t = np.arange(30) / 10
    t[7] += shift
    with pytest.raises(ValueError, match="uneven") as caught:
        estimate(t)
    assert caught.value.rows == [7]


def test_rounded_times_need_their_spacing():
    t = np.arange(200) / 60
    arguments = t.round(3), *motion(t)[:2]
    with pytest.raises(ValueError, match="true spacing"):
        spring().estimate_perturbation(*arguments)
    found = spring().estimate_perturbation(*arguments, spacing=1 / 60)
    assert np.abs(found.p - motion(t[1:-1])[2]).max() < 2e-4
    with pytest.raises(ValueError, match="uneven"):
        spring().estimate_perturbation(*arguments, spacing=0.017)


def test_nodes_too_far_apart_are_named():
    with pytest.warns(RuntimeWarning, match="may be far off"):
        estimate(np.arange(9.0))


@pytest.mark.parametrize(
    "equation, x, cause",
    [("x'' = sqrt(x)", -1, "not finite"), ("x'' = x^3", 50, "cannot be followed")],
)
def test_a_model_that_fails_gives_no_number(equation, x, cause):
    module = solver(equation, AT_REST)
    with pytest.raises(module.SolverError, match=cause):
        module.estimate_perturbation([0, 1, 2], [x] * 3, [0] * 3)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"ydot": None}, "pert2 works from positions alone"),
        ({"scheme": "pert3"}, "unknown scheme"),
        ({"form": "least"}, "least-noise"),
        ({"width": 0}, "width must be"),
        ({"stride": 1.5}, "stride must be"),
        ({"width": 10**9}, "too few rows"),
        ({"width": 4, "position_noise": 0, "velocity_noise": 0}, "bounds need"),
        ({"stride": "auto"}, "needs position_noise"),
        ({"position_noise": 1}, "needs velocity_noise"),
        ({"position_noise": -1, "velocity_noise": 0}, "not negative"),
        ({"y": np.zeros((1, 9))}, "a row for each time"),
        ({"y": [np.inf] * 9}, "infinite"),
        ({"y": ["a"] * 9}, "real numbers"),
        ({"t": [0, 1, 2, 3, 3, 4, 5, 6, 7]}, "t = 3 is repeated"),
        ({"values": {"kk": 1}}, "did you mean 'k'"),
    ],
)
def test_bad_arguments(options, cause):
    t = np.arange(9) / 10
    with pytest.raises(ValueError, match=cause):
        spring().estimate_perturbation(**{"t": t, "y": t, "ydot": t, **options})


@pytest.mark.parametrize(
    "equations, initial, reason",
    [
        ("x' = -x", {"x": 1}, "x is of order 1"),
        ("x'' = -x - x'/10", AT_REST, "x'' depends on the velocity x'"),
        (["x'' + y'' = y'", "x'' - y'' = 1"], BOTH_AT_REST, "on the velocity y'"),
        (["x'' = z", "z = -x"], {**AT_REST, "z": 0}, "z is an algebraic variable"),
        ("x[n+1] = x[n]/2", {"x": 1}, "a difference equation"),
        ("x'' = -max(x, 0)", AT_REST, "switches at max"),
        ("x''^3 + x'' = -x", AT_REST, "not linear in the accelerations"),
    ],
)
def test_other_models_are_refused(equations, initial, reason):
    with pytest.raises(ValueError, match=reason):
        solver(equations, initial).estimate_perturbation([0, 1, 2], [0] * 3, [0] * 3)


def test_a_model_with_events_is_refused():
    with pytest.raises(ValueError, match="it has events"):
        example("bounce").estimate_perturbation([0, 1, 2], [0] * 3, [0] * 3)


def test_errors_that_are_not_accelerations_stay_at_zero():
    errors = {
        "gain": {"kind": "alpha", "size": 0.1},
        "kick": {"kind": "beta", "state": "x'", "at": 0.5, "sigma": 1},
        "hiss": {"kind": "noise", "state": "x'", "intensity": 1},
        "lag": {"kind": "lambda", "size": 0.01},
    }
    equation = "lag*x''' + x'' = -x - x^3 + (0.75 + gain)*cos(t)"
    module, t = solver(equation, AT_REST, errors=errors), np.arange(30) / 20
    run = partial(module.estimate_perturbation, t, *motion(t)[:2], width=2)
    assert error(run(values={"gain": 0.25})).max() < 1e-5
    for name in ("kick", "lag"):
        with pytest.raises(ValueError, match=f"{name} must stay 0"):
            run(values={name: 0.1})


@each_scheme
def test_finding_neptune(name):
    result = imported(EXAMPLES / "neptune" / "find_neptune.py").search(name, every=5)
    assert result["pull error"].max() < 0.005
    assert np.median(result["degrees off"]) < 0.3
    assert np.median(np.abs(result["mass error"])) < 0.05


def test_positions_alone_show_no_force_on_a_free_orbit():
    """Velocities by plain differences would show one of 1e-5."""
    pull = "(x^2 + y^2)^(3/2)"
    kepler = solver([f"x'' = -x/{pull}", f"y'' = -y/{pull}"], {**BOTH_AT_REST, "x": 1})
    t = 0.3 * np.arange(20)
    found = kepler.estimate_perturbation(t, np.c_[np.cos(t), np.sin(t)], scheme="pert2")
    assert np.abs(found.p).max() < 1e-11


@pytest.mark.parametrize(
    "right, wrong, title",
    [
        ("(-1) ** (j + 1) * share", "share", "A known force"),
        (
            "- scaled(measured.values,",
            "- scaled(1.00001 * measured.values,",
            "A changed input",
        ),
    ],
)
def test_the_harness_notices_a_fault(right, wrong, title, tmp_path):
    keys = {"parameters": {"k": 2}, "order": 1, "methods": ["dop853"]}
    module, harness = write_sources(
        model("x'' = -k*sin(x)", {"x": 1, "x'": 0}, **keys), tmp_path
    )
    module.write_text(module.read_text("utf-8").replace(right, wrong), "utf-8")
    with without_numba():
        (failed,) = (c for c in verify(harness).checks if c.outcome == "failed")
    assert failed.title.startswith(title)
