"""Verdicts on maps whose coefficients do not repeat hold for all steps, or are not given."""

import math
import re
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from ...support import imported, model, slow, solver, without_numba, write_sources

pytestmark = pytest.mark.filterwarnings("error")
DECAYS = "asymptotically stable"
BOUNDED = "stable"
GROWS = "unstable"
OPEN = "undecided"
WAVE = {"a": "0.5 + 0.3*sin(n)"}


def described(equations, span=(0, 20), **keys):
    text = " ".join([equations] if isinstance(equations, str) else equations)
    initial = (
        {"x": 1}
        | ({"y": 1} if "y[" in text else {})
        | ({"x[-1]": 0} if "x[n-1]" in text else {})
    )
    return model(equations, initial, span, definitions=WAVE, **keys)


def cycle_of(equations, guess=0.0, period=1, **keys):
    module = odesmith.build(described(equations, **keys))
    return module.periodic_orbit(period, [guess] * len(module.STATES), backend="numpy")


def cases(quick, others):
    return [*quick, *(pytest.param(*case, marks=slow) for case in others)]


@pytest.mark.parametrize(
    "factor, verdict",
    cases(
        [
            ("0.5 + 0.3*sin(n)", DECAYS),
            ("1 + 1/(n+1)^2", BOUNDED),
            ("1 + 1/(n+1)", GROWS),
            ("1 + 1/((n+2)*log(n+2))", GROWS),
            ("1 + 1/((n+2)*log(n+2)^2)", BOUNDED),
            ("n/(n+1)", DECAYS),
            ("1 + (-1)^n/(n+2)", BOUNDED),
            ("0.5 + 1e-9*n", GROWS),
            ("if(n < 1e6, 0.5, 2)", GROWS),
            ("0.5 + 1/(n - 1e6)", OPEN),  # a pole
            ("1 + 1/(n+1) - 2/(n+1)^2", OPEN),  # it grows, but is 0 at first
            ("1 + 1e-20*sin(n)^2", OPEN),
        ],
        [
            ("(n^2 + 2)/(n^2 + 1)", BOUNDED),
            ("1 + 0.9^n", BOUNDED),
            ("cos(1/(n+1))", BOUNDED),
            ("tanh(n+1)", BOUNDED),
            ("1 + exp(-n^2)", BOUNDED),
            ("1 + sin(n)/(n+1)^2", BOUNDED),
            ("1 + sin(n)/(n+1)", OPEN),
            ("1 + 1/sqrt(n+1)", GROWS),
            ("1.5 + 0.3*sin(n)", GROWS),
            ("1 + 0.3*sin(n)", OPEN),
            ("if(n < 1e6, 2, 0.5)", DECAYS),
            ("0.5 + 1/(n - 1000000.5)", DECAYS),
            ("0.5 + 0.9*(-1)^n + 5/(n+1)", DECAYS),
            ("if(mod(n, 12) == 5, 3, 0.9) + exp(-n)", DECAYS),
            ("if(mod(n, 12) == 5, 4, 0.9) + exp(-n)", GROWS),
            ("if(mod(n, 5000) == 4999, 1e300, 0.9)", OPEN),
            ("0.9 + 0.3*cos(2*pi*n/365) + 0.01*sin(n)", DECAYS),
            ("0.9*mod(n*sqrt(2), 1)", DECAYS),
            ("clip(n*sin(n), -0.9, 0.9)", DECAYS),
            ("(1 + 1/(n+1))^(n+1)/3", DECAYS),
            ("0.1*tan(n)", OPEN),
            ("0.5 + 1e-30*n", OPEN),
            ("0.5 + 0.01*log(log(n+3))", OPEN),
            ("0.5*sqrt(1 - n/1e7)", OPEN),
            ("2*(n != 700)", OPEN),
        ],
    ),
)
def test_one_factor(factor, verdict):
    assert cycle_of(f"x[n+1] = ({factor})*x[n]", 0.3).verdict == verdict


@pytest.mark.parametrize(
    "equations, guess, verdict",
    cases(
        [
            ("x[n+1] = a*x[n] + (1 - a)*3.3", 1, DECAYS),
            ("x[n+1] = (1 + a)*7*x[n]/(7 + a*x[n])", 6, DECAYS),
            ("x[n+1] = (1 + a)*7*x[n]/(7 + a*x[n])", 0, GROWS),
            ("x[n+1] = a*x[n] + (n > 1e6)", 0, OPEN),
            ("x[n+1] = x[n]/2 + 4^n*x[n]^2", 0, OPEN),
            ("x[n+1] = (1 + 1/(n+1)^2)*sin(x[n])", 0, OPEN),
            ("x[n+1] = a*abs(x[n])", 0, OPEN),
            ("x[n+1] + x[n+1]^3 = a*x[n]", 0.1, DECAYS),
            ("x[n+1] = (1 + 1/(n+1)^2)*x[n] - x[n-1]", 0, BOUNDED),
            ("x[n+1] = (2 + 1/(n+1)^2)*x[n] - x[n-1]", 0, OPEN),
            # Each of these matrices has the double eigenvalue 1/2, but their products grow.
            (
                [
                    "x[n+1] = x[n]/2 + 2*(sin(n) > 0)*y[n]",
                    "y[n+1] = y[n]/2 + 2*(sin(n) <= 0)*x[n]",
                ],
                0,
                OPEN,
            ),
            (["x[n+1] = x[n] + y[n]/(n+1)", "y[n+1] = y[n]"], 0, OPEN),
            (["x[n+1] = x[n] + y[n]", "y[n+1] = a*y[n]"], 0, BOUNDED),
        ],
        [
            ("x[n+1] = x[n]*exp(a*(1 - x[n]/7))", 6, DECAYS),
            ("x[n+1] = x[n] + a*(2 - x[n]^2)/3", 1.3, DECAYS),
            ("x[n+1] = x[n] - a*(x[n] - 1)^2", 1.2, OPEN),
            ("x[n+1] = x[n]/2 + 4^n*(cos(x[n]) - 1)", 0, OPEN),
            ("x[n+1] = a*min(x[n], 1)", 0, DECAYS),
            ("x[n+1] = (1 + 0.1*sin(n))*x[n] + x[n-1]", 0, GROWS),
            ("x[n+1] = (1 + 1/(n+1))*x[n] - 0.99999*x[n-1]", 0, DECAYS),
            (["x[n+1] = y[n]/2", "y[n] + y[n]^3 = a*x[n]"], 0.1, DECAYS),
            (["x[n+1] = x[n] + y[n]/(n+1)^2", "y[n+1] = y[n]"], 0, BOUNDED),
            (["x[n+1] = (1 + 1/(n+1)^2)*x[n] + y[n]", "y[n+1] = y[n]"], 0, OPEN),
            (["x[n+1] = x[n]/2 + 2^n*y[n]", "y[n+1] = 0.9*y[n]"], 0, OPEN),
        ],
    ),
)
def test_systems_and_nonlinear_maps(equations, guess, verdict):
    assert cycle_of(equations, guess).verdict == verdict


def test_the_bounds_against_closed_forms():
    wave = cycle_of("x[n+1] = a*x[n]")
    assert_allclose([wave.bound.middle.item(), wave.bound.radius.item()], [0.5, 0.3])
    assert_allclose(wave.bound.gain, 0.3 / (1 - 0.5))
    assert (
        wave.bound.first == 0
        and "theorem 10" in wave.reason
        and wave.certificate is None
    )
    summable = cycle_of("x[n+1] = (1 + 1/(n+1)^2)*x[n]")
    assert (
        np.pi**2 / 6 <= summable.bound.total.item() < 2.01
        and "theorem 9" in summable.reason
    )


def test_a_cycle_that_the_coefficients_leave_in_place():
    two = cycle_of("x[n+1] = (1 - a)*x[n]*(x[n]^2 - 1)/2 - x[n]", 0.9, 2)
    assert (two.verdict, two.period) == (DECAYS, 2)
    assert_allclose(two.x.ravel(), [1, -1])
    with pytest.raises(ValueError, match="do not repeat after 1 steps, and they move"):
        cycle_of("x[n+1] = a*x[n] + sin(n)")
    with pytest.raises(ValueError, match="but after 12"):
        cycle_of("x[n+1] = 0.6*(-1)^floor(n/6)*x[n]")


@cache
def coupled():
    equations = [
        "x[n+1] = (p + e*sin(n))*x[n] + u*q*y[n]",
        "y[n+1] = (r + e*cos(n/2) + f/(n+1)^2)/u*x[n] + s*y[n]",
    ]
    return solver(equations, {"x": 1, "y": 1}, parameters=dict.fromkeys("pqrsefu", 1))


@pytest.mark.parametrize(
    "entries, verdict",
    [
        ((1, -0.5, 1, 0, 0.1, 0), DECAYS),
        ((0.5, 3, 0, 0.5, 0.01, 0), DECAYS),
        ((1, 1, 1, 0, 0.1, 0), GROWS),
        ((0.6, -0.8, 0.8, 0.6, 0, 1), BOUNDED),
        ((0.6, -0.8, 0.8, 0.6, 0.01, 0), OPEN),
        ((0.6, -0.8, 0.8, 0.6, 0, 0), BOUNDED),
    ],
)
def test_a_verdict_follows_the_values_and_ignores_units(entries, verdict):
    values = dict(zip("pqrsef", entries, strict=True))
    for unit in (1, 1e12, 1e-9):
        found = coupled().periodic_orbit(1, [0, 0], values | {"u": unit}, "numpy")
        assert found.verdict == verdict
        assert (found.bound is None) == (entries[4:] == (0, 0))


@slow
def test_random_systems_against_long_products():
    random, n, said = np.random.default_rng(1), np.arange(3000), []
    for _ in range(80):
        p, q, r, s, e = np.round(random.normal(0, [0.7, 0.7, 0.7, 0.7, 0.2]), 3)
        values = dict(zip("pqrsef", (p, q, r, s, e, 0), strict=True))
        said.append(coupled().periodic_orbit(1, [0, 0], values, "numpy").verdict)
        x, growth = np.array([0.6, 0.8]), 0.0
        for a, b in zip(p + e * np.sin(n), r + e * np.cos(n / 2), strict=True):
            x = np.array([[a, q], [b, s]]) @ x
            growth, x = growth + math.log(math.hypot(*x)), x / math.hypot(*x)
        assert said[-1] in (OPEN, GROWS if growth > 0 else DECAYS)
    assert min(said.count(GROWS), said.count(DECAYS)) > 10


def random_formula(random, depth):
    if not depth:
        return random.choice(
            ["n", "n", "(n + 2)", "1/(n + 1)", "0.7", "3", "(-1)^n", "0.9^n", "pi"]
        )
    forms = [
        *(
            "({} + {})",
            "({} - {})",
            "({}*{})",
            "({}/(1 + {}^2))",
            "({}/{})",
            "max({}, {})",
        ),
        *(
            "if({} > 2, {}, 1)",
            "sin({})",
            "cos({})",
            "exp(-{}^2)",
            "log(2 + abs({}))",
            "atan({})",
        ),
        *(
            "sqrt(1 + {}^2)",
            "tanh({})",
            "mod({}, 3)",
            "floor({})",
            "erf({})",
            "{}^3",
            "exp({})",
        ),
    ]
    parts = (f"({random_formula(random, random.integers(depth))})" for _ in range(2))
    return f"({random.choice(forms).format(*parts)})"


@slow
@pytest.mark.parametrize("seed", [2, 3])
def test_bounds_on_random_formulas_hold_in_high_precision(seed):
    random, bounded = np.random.default_rng(seed), 0
    names = vars(mpmath) | {
        "mod": lambda a, b: a % b,
        "pick": lambda test, a, b: a if test else b,
        "max": max,
        "abs": abs,
    }
    for _ in range(50):
        text = f"{random_formula(random, 4)}*{random_formula(random, 2)}"
        try:
            bound = cycle_of(f"x[n+1] = {text}*x[n]", period=6).bound
        except (ValueError, RuntimeError):  # it is periodic, or has no value
            continue
        if bound is None or not np.isfinite(bound.radius).all():
            continue
        code, total = text.replace("^", "**").replace("if(", "pick("), 0
        code = re.sub(r"\d\.\d", r"mpf('\g<0>')", code)
        with mpmath.workdps(120):
            for n in (
                bound.first + k for k in (*range(60), 1001, 10**5 + 3, 10**9 + 2)
            ):
                k = n % len(bound.middle)
                middle, radius = bound.middle[k].item(), bound.radius[k].item()
                rest = abs(eval(code, names | {"n": mpmath.mpf(n)}) - middle)
                rest = max(rest - 1e-14 * (abs(middle) + radius) - 1e-100, 0)
                total += rest
                assert rest <= radius and total <= bound.total.item(), (text, n)
        bounded += 1
    assert bounded > 10


@pytest.mark.parametrize(
    "outside, verdict", [("hold", DECAYS), ("extend", GROWS), ("error", OPEN)]
)
def test_a_table_beyond_its_end(outside, verdict):
    table = {"x": [0, 5000, 6000], "y": [0.5, 0.5, 0.6], "outside": outside}
    assert cycle_of("x[n+1] = g(n)*x[n]", tables={"g": table}).verdict == verdict


def test_a_spline_is_bounded_between_its_points():
    table = {"x": [-1, 0, 0.5, 1], "y": [0.25, 0.4, 0.05, 0.3], "kind": "cubic"}
    bound = cycle_of("x[n+1] = g(sin(n))*x[n]", tables={"g": table}).bound
    values = CubicSpline(table["x"], table["y"])(np.linspace(-1, 1, 999))
    assert (
        values.max() > 0.6
        and (abs(values - bound.middle.item()) <= bound.radius.item()).all()
    )


def test_a_large_map_is_proved_periodic_or_left_undecided():
    keys = {"sizes": {"N": 70}, "parameters": {"w": np.pi}}
    module = solver(
        "x[n+1] = (0.5 + 0.1*cos(w*n))*x[n]", {"x": "[1 for i in 1..N]"}, **keys
    )
    assert module.periodic_orbit(2, np.zeros(70), backend="numpy").verdict == DECAYS
    found = module.periodic_orbit(1, np.zeros(70), {"w": 1}, "numpy")
    assert found.verdict == OPEN and np.isnan(found.multipliers).all()


def test_only_a_map_that_mentions_its_step_has_the_code(tmp_path):
    plain = write_sources(described("x[n+1] = x[n]/2"), tmp_path)[0].read_text("utf-8")
    assert "Enclosure" not in plain and "maps/varying" not in plain


def scaled_bound(**factors):
    return lambda c: replace(
        c,
        bound=replace(
            c.bound, **{k: getattr(c.bound, k) * x for k, x in factors.items()}
        ),
    )


@pytest.mark.parametrize(
    "factor, edits",
    cases(
        [
            (
                "a",
                [
                    GROWS,
                    OPEN,
                    scaled_bound(radius=0.9),
                    scaled_bound(radius=2),
                    scaled_bound(middle=0.9),
                ],
            )
        ],
        [
            ("1 + 1/(n+1)^2", [GROWS, DECAYS, scaled_bound(total=0.5)]),
            ("1 + 1/(n+1)", [BOUNDED, DECAYS]),
            ("1 - 1/(n+2)", [GROWS]),
            ("if(n < 1e6, 0.5, 2)", [BOUNDED, DECAYS]),
        ],
    ),
)
def test_the_harness_refutes_a_false_verdict_or_bound(factor, edits, tmp_path):
    harness = imported(
        write_sources(described(f"x[n+1] = ({factor})*x[n]", omit=["numba"]), tmp_path)[
            1
        ]
    )
    module = harness.SUBJECT.module
    true = module.periodic_orbit(1, [0], backend="numpy")

    def check(cycle):
        module.periodic_orbit = lambda *arguments, **options: cycle
        harness.check_cycles(harness.SUBJECT, harness.Verdict())

    check(true)
    reason = "from step 0 on, inside, outside, a finite sum, no bound near enough"  # suits any verdict
    for edit in edits:
        with pytest.raises((AssertionError, pytest.fail.Exception)):
            check(
                replace(true, verdict=edit, reason=reason)
                if isinstance(edit, str)
                else edit(true)
            )


@slow
@pytest.mark.parametrize(
    "equations, words",
    [
        ("x[n+1] = a*x[n]", "theorem 10"),
        ("x[n+1] = (1 + 1/(n+1)^2)*x[n] - x[n-1]", "theorem 9"),
        ("x[n+1] = (1 + 1/(n+1))*x[n]", "sum is infinite"),
        ("x[n+1] = x[n]*exp(a*(1 - x[n]/7))", "theorem 12"),
    ],
)
def test_such_a_map_is_verified_and_its_report_shows_the_bound(
    equations, words, tmp_path
):
    with without_numba():
        done = odesmith.generate(described(equations), tmp_path, verify=True)
    assert done.verification.verdict == "verified", done.verification.notes()
    report = done.report.read_text("utf-8")
    assert words in report and "Largest |B|" in report
