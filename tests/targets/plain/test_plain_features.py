"""Each construct gives the same with a plain module as with a full one, and its harness passes."""

import warnings

import numpy as np
import odesmith
import pytest

from ...support import model, slow
from .support import assert_within

ALPHA = {"kind": "alpha", "size": 0.01, "sigma": 0.003}
SPRING = {
    "equations": "x'' + c*x' + k*sin(x) = cos(t)",
    "initial": {"x": 1, "x'": 0},
    "parameters": {"c": 0.3, "k": 2},
}
MODELS = {
    "third_derivative": {
        "equations": "x''' + a*x'' + x' + x^3 = 0",
        "initial": {"x": "a/3", "x'": 0, "x''": 0},
        "parameters": {"a": 2},
    },
    "mass_matrix": {
        "equations": ["2*x'' + cos(x - y)*y'' = -k*x", "y'' + cos(x - y)*x'' = -y"],
        "initial": {"x": 1, "x'": 0, "y": 0.3, "y'": 0},
        "parameters": {"k": 2},
        "errors": {"hiss": {"kind": "noise", "state": "x'", "intensity": 1e-6}},
    },
    "singular_mass_matrix": {
        "equations": ["C*(u' - v') = sin(t) - u/R", "C*(v' - u') = -v/R"],
        "initial": {"u": 1, "v": -1},
        "parameters": {"C": 1, "R": 2},
    },
    "implicit": {
        "equations": "x' + a*x'^3 = -x*(1 + e)",
        "initial": {"x": 2},
        "parameters": {"a": 1},
        "errors": {"e": ALPHA},
    },
    "algebraic": {
        "equations": ["x' = -k*z", "z = x^2 + sin(z)/2 + t/9"],
        "initial": {"x": 1, "z": 1},
        "parameters": {"k": 1},
        "outputs": {"y": "x*z"},
        "events": [{"when": "x < 0.5", "set": {"x": "x + k/4"}}],
        "measures": {"least": {"minimum": "z"}},
        "errors": {"hiss": {"kind": "noise", "state": "x", "intensity": 1e-8}},
    },
    "map": {
        "equations": "x[n+1] = r*x[n]*(1 - x[n-1]) + e",
        "initial": {"x": 0.3, "x[-1]": 0.2},
        "parameters": {"r": 1.8},
        "span": (0, 30),
        "errors": {"e": ALPHA, "q": {"kind": "noise", "state": "x", "intensity": 1e-7}},
    },
    "implicit_map": {
        "equations": "x[n+1] + x[n+1]^3 = a*x[n] + sin(n)",
        "initial": {"x": 1},
        "parameters": {"a": 1},
        "span": (0, 12),
        "events": [
            {"every": 3, "set": {"x": "x + 1"}},
            {"when": "x > 1.7", "set": {"a": "a/2"}},
        ],
        "measures": {
            "total": {"integral": "x"},
            "most": {"maximum": "x"},
            "first": {"value": "n", "when": "x < 0"},
        },
        "errors": {"b": {"kind": "beta", "state": "x", "at": 4, "sigma": 0.001}},
    },
    "arrays": {
        "equations": [
            "y'' + K@y = [0, sum(u)/N]",
            "u[i]' = D*(u[i-1] - 2*u[i] + u[i+1]) - u[i]^2 for i in 1..N-2",
            "u[0]' = 0",
            "u[N-1]' = y[0]",
        ],
        "sizes": {"N": 20},
        "parameters": {"D": 2, "K": [[2, -1], [-1, 1]]},
        "initial": {"u[i] for i in 0..N-1": "sin(pi*i/(N - 1))", "y": [1, 0], "y'": 0},
        "outputs": {"twice": "2*y"},
    },
    "sparse": {
        "equations": [
            "u[i]' = D*(u[i-1] - 2*u[i] + u[i+1]) - u[i]^2 for i in 1..N-2",
            "u[0]' = 0",
            "u[N-1]' = (t < 1)",
        ],
        "sizes": {"N": 110},
        "parameters": {"D": 200},
        "span": (0, 1.2),
        "initial": {"u[i] for i in 0..N-1": "sin(pi*i/(N - 1))"},
    },
    "switches": {
        "equations": [
            "x' = if(x < a, 1, 2 - x/3) + abs(y)",
            "y' = max(cos(3*t), -0.2) - y + floor(a*t)/5",
        ],
        "initial": {"x": 0, "y": -0.3},
        "parameters": {"a": 0.9},
    },
    "thermostat": {
        "equations": "T' = on*q - T",
        "initial": {"T": 0.5},
        "parameters": {"on": 1, "q": 2, "high": 1},
        "events": [
            {"when": "T > high", "set": {"on": 0}},
            {"when": "T < 0.6", "set": {"on": 1}},
        ],
        "measures": {
            "duty": {"integral": "on"},
            "first": {"value": "t", "when": "T > high"},
        },
    },
    "events_that_share_a_condition": {
        "equations": ["x' = k", "n' = 0"],
        "initial": {"x": 0, "n": 0},
        "parameters": {"k": 1.1},
        "events": [
            {"when": "x > 1", "set": {"x": 0}},
            {"when": "x > 1", "set": {"n": "n + 1 + x"}},
        ],
    },
    "stop": {
        "equations": "y'' = -g - (1 + e)*y'*abs(y')/9",
        "initial": {"y": 1, "y'": 2},
        "parameters": {"g": 3},
        "events": [{"when": "y < 0", "stop": True}],
        "measures": {"path": {"integral": "y"}, "top": {"time_of_maximum": "y"}},
        "errors": {"e": ALPHA},
    },
    "schedules": {
        "equations": "x' = -k*x",
        "initial": {"x": 0},
        "parameters": {"k": 1, "T": 0.5, "late": 1.5},
        "events": [
            {"every": "T", "until": 2.2, "set": {"x": "x + 1"}},
            {"at": [0.2, "late"], "set": {"x": "x + k"}},
        ],
        "errors": {"q": {"kind": "noise", "state": "x", "intensity": 1e-6}},
    },
    "tables": {
        "equations": "x' = a*drive(t) + gain(x) + steps(t)",
        "initial": {"x": 0},
        "parameters": {"a": 1},
        "tables": {
            "drive": {"x": [0, 0.5, 0.51, 2], "y": [0, 1, -1, 2]},
            "gain": {
                "x": [-1, 0.2, 0.6, 1],
                "y": [1, 0.3, 0.2, 1],
                "kind": "monotone",
                "outside": "extend",
            },
            "steps": {"x": [0, 1, 2], "y": [0, 1, 0], "kind": "step"},
        },
    },
    "every_error": {
        "equations": "lag*x''' + x'' + 0.4*x' + (1 + a)*sin(x) = a2",
        "initial": {"x": 1, "x'": 0},
        "errors": {
            "lag": {"kind": "lambda", "size": 1e-3},
            "a": ALPHA,
            "a2": {"kind": "alpha", "size": 1e-3},
            "b": {
                "kind": "beta",
                "state": "x'",
                "at": 1,
                "size": 0.002,
                "sigma": 0.001,
            },
            "q": {"kind": "noise", "state": "x'", "intensity": 1e-6},
        },
    },
    "two_lags": {
        "equations": ["a*x'' + x' = y - k*x", "b*y' + y = cos(x)"],
        "initial": {"x": 1, "y": 0.5},
        "parameters": {"k": 2},
        "errors": {
            "a": {"kind": "lambda", "size": 1e-2},
            "b": {"kind": "lambda", "size": 3e-3},
        },
    },
    "backward": dict(
        span=(3, 0), events=[{"when": "x < 0.5", "set": {"x'": "x'/2"}}], **SPRING
    ),
    "no_sensitivities": dict(
        order=0,
        outputs={"y": "x^2"},
        events=[{"every": 1, "set": {"x": "x/2"}}],
        **SPRING,
    ),
    "awkward_names": {
        "equations": [
            "state' = -p*state + lambda*np",
            "np' = -I*np + sin(sin)*t_",
            "sin' = -sin*f",
        ],
        "initial": {"state": 1, "np": "p", "sin": 1},
        "parameters": {"p": 1, "lambda": 0.2, "I": 3, "f": 1, "t_": 2},
        "description": 'A "quoted" \\ text """',
    },
    "fixed_steps_alone": dict(methods=["rk4", "bdf2"], **SPRING),
}
QUICK = "mass_matrix", "implicit_map", "thermostat", "stop"


def described(name):
    return model(**{"span": (0, 3), "name": name} | MODELS[name])


def times_of(module):
    t = module.SPAN[0] + np.array([0, 0.13, 0.5, 0.77, 1]) * np.diff(module.SPAN)
    return t.round() if "iterate" in module.METHODS else t


def assert_same(ours, theirs, share):
    """Each quantity, beside the largest of its order."""
    assert_within(ours.t, theirs.t, share)
    for order in range(theirs.order + 1):
        assert_within(
            ours.blocks[order][:, : len(theirs.states)], theirs.blocks[order], share
        )
    for name in theirs.outputs.keys() if theirs.outputs else ():
        np.testing.assert_allclose(ours[name], theirs[name], share, share)
    for name in theirs.measures:
        np.testing.assert_allclose(
            ours.measures[name],
            theirs.measures[name],
            10 * share,
            10 * share,
            err_msg=name,
        )
    listed = [
        sorted(
            (e for e in sol.events if e.kind != "switch"),
            key=lambda e: (round(e.t, 6), e.name),
        )
        for sol in (ours, theirs)
    ]
    for a, b in zip(*listed, strict=True):
        assert (a.name, a.kind) == (b.name, b.kind)
        np.testing.assert_allclose(
            [a.t, *a.dt.values()], [b.t, *b.dt.values()], share, share
        )


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x not in QUICK)) for x in MODELS]
)
def test_it_gives_what_the_full_module_does(name):
    ours, theirs = (
        odesmith.build(described(name), target=x) for x in ("plain", "full")
    )
    t, options = times_of(ours), {"order": theirs.ORDER}
    options |= {"step": 0.07} if name == "fixed_steps_alone" else {}
    with warnings.catch_warnings(action="error"):
        sol = ours.solve(t, **options)
    assert_same(sol, theirs.solve(t, backend="numpy", **options), 1e-6)
    np.testing.assert_equal(
        (ours.STATES, ours.INPUTS, ours.SPAN),
        (theirs.STATES, dict(theirs.INPUTS), theirs.SPAN),
    )
    for function in ("rhs", "jacobian"):
        assert_within(*(getattr(m, function)(t[1], sol.x[1]) for m in (ours, theirs)))
    if hasattr(ours, "error_budget"):
        with warnings.catch_warnings(action="ignore"):
            a, b = ours.error_budget(
                t[:2] if name == "stop" else t
            ), theirs.error_budget(t[:2] if name == "stop" else t, backend="numpy")
        np.testing.assert_allclose(a.bias, b.bias, 0, 1e-4 * abs(b.bias).max() + 1e-9)
        assert_within(a.std, b.std, 1e-5)
        clear = (b.std + abs(b.bias) > 1e-6) & (b.t != t[0])[:, None]
        for error, share in b.shares.items():
            np.testing.assert_allclose(a.shares[error][clear], share[clear], atol=1e-3)
    if hasattr(ours, "lag_modes"):
        a, b = ours.lag_modes(t[1]), theirs.lag_modes(t[1], backend="numpy")
        assert (a.fast_stable, a.stable) == (b.fast_stable, b.stable)
        for field in ("slow", "fast", "roots", "powers"):
            assert_within(
                *(np.sort_complex(np.round(getattr(x, field), 9)) for x in (a, b))
            )
        lags = dict.fromkeys(ours.LAGS, 0.02)
        assert_same(
            ours.solve(t, lags, 1), theirs.solve(t, lags, 1, backend="numpy"), 1e-6
        )


@slow
@pytest.mark.parametrize("name", MODELS)
def test_its_harness_passes(name, tmp_path):
    done = odesmith.generate(
        described(name), tmp_path, True, report=False, target="plain"
    )
    assert done.verification.passed, done.verification.notes()


SCHEMES = (
    "euler",
    "rk4",
    "trapezoid",
    "theta",
    "adams3",
    "adams6",
    "bdf1",
    "bdf4",
    "gauss-jackson4",
    "gauss-jackson8",
    "exponential",
    "fowler",
    "ab2",
)
ENERGY = "energy-a", "energy-b", "energy-c"
TO_ROUNDING = {
    "exponential": 1e-8
}  # whose sensitivities take differences, in both modules


@pytest.fixture(scope="module")
def stepping():
    own = model(
        span=(0, 3),
        methods=[*SCHEMES, *ENERGY],
        schemes={"ab2": "y[n+1] = y[n] + h*(3*f[n] - f[n-1])/2"},
        potential="k*(1 - cos(x))",
        errors={"b": {"kind": "beta", "state": "x'", "at": 1.234, "sigma": 0.1}},
        **SPRING,
    )
    return [odesmith.build(own, target=target) for target in ("plain", "full")]


@slow
@pytest.mark.parametrize("method", SCHEMES + ENERGY)
def test_fixed_steps_agree_to_rounding(stepping, method):
    ours, theirs = stepping
    call = [0, 0.03, 0.93, 1.234, 2, 2.98], {"b": 0.1}, 2
    found = ours.solve(*call, method=method, step=0.05)
    with warnings.catch_warnings(action="ignore"):
        expected = theirs.solve(*call, method=method, step=0.05, backend="numpy")
    assert_same(found, expected, TO_ROUNDING.get(method, 1e-11))
    if ours.SCHEMES[method].steps == 1:
        call = 0.4, [1, 2], 0.1, {"k": 3}, method
        assert_within(ours.step(*call), theirs.step(*call, backend="numpy"), 1e-13)
