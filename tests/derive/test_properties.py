"""Seeded random expressions, models and mistakes."""

import random

import mpmath
import odesmith
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ..support import EXAMPLES, assert_verified, model

quick = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

# Text, and the same in mpmath. Each is real for any real arguments.
UNARY = {
    "-{}": lambda a: -a,
    "sin({})": mpmath.sin,
    "cos({})": mpmath.cos,
    "tanh({})": mpmath.tanh,
    "atan({})": mpmath.atan,
    "asinh({})": mpmath.asinh,
    "erf({})": mpmath.erf,
    "exp(-({})^2)": lambda a: mpmath.exp(-(a**2)),
    "-({})^3": lambda a: -(a**3),
    "log(2 + ({})^2)": lambda a: mpmath.log(2 + a**2),
    "sqrt(1 + ({})**2)": lambda a: mpmath.sqrt(1 + a**2),
    "(1.5 + sin({}))^-1.3": lambda a: (1.5 + mpmath.sin(a)) ** mpmath.mpf("-1.3"),
    "1/(1 + 2*exp({}))": lambda a: 1 / (1 + 2 * mpmath.exp(a)),
    "abs({} - 0.123)": lambda a: abs(a - mpmath.mpf("0.123")),
    "mod({} + 0.0123, 0.7)": lambda a: (a + mpmath.mpf("0.0123")) % mpmath.mpf("0.7"),
}
BINARY = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({}*{})": lambda a, b: a * b,
    "({}/(3 + cos({})))": lambda a, b: a / (3 + mpmath.cos(b)),
    "(2 + sin({}))^cos({})": lambda a, b: (2 + mpmath.sin(a)) ** mpmath.cos(b),
    "atan2({}, 2 + tanh({}))": lambda a, b: mpmath.atan2(a, 2 + mpmath.tanh(b)),
    "max({}, {} + 0.0321)": lambda a, b: max(a, b + mpmath.mpf("0.0321")),
}


def random_expression(rng, depth, smooth=False):
    """Its text, and a function of x and k that owes nothing to odesmith."""
    if depth == 0 or rng.random() < 0.1:
        leaf = rng.choice(["x", "k", "x", "k", "2", "0.37", "(1/3)"])
        constant = {"2": 2, "0.37": mpmath.mpf(37) / 100, "(1/3)": mpmath.mpf(1) / 3}
        return leaf, lambda x, k: {"x": x, "k": k, **constant}[leaf]
    table = rng.choice([UNARY, BINARY])
    text = rng.choice(
        [key for key in table if not (smooth and key.startswith(("abs", "mod", "max")))]
    )
    parts = [random_expression(rng, depth - 1, smooth) for _ in range(text.count("{}"))]
    return text.format(*(part for part, _ in parts)), lambda x, k: table[text](
        *(f(x, k) for _, f in parts)
    )


@pytest.mark.parametrize("seed", range(40))
def test_an_expression_survives_parsing_differentiation_and_printing(seed):
    with mpmath.workdps(60):
        rng = random.Random(seed)
        text, function = random_expression(rng, 5)
        x, k = rng.uniform(-2, 2), rng.uniform(-2, 2)
        module = odesmith.build(model(f"x' = {text}", {"x": x}, parameters={"k": k}))
        program, first_input = module.PROBLEM.equations, len(module.PROBLEM.rows)
        f, jac, hess = program(0, *module.MODEL.solved_point(0, [x], None), 2)
        got = {(0, 0): f[0]}
        for value, (row, *by) in zip(
            [*jac, *hess],
            [*program.first.tolist(), *program.second.tolist()],
            strict=True,
        ):
            got |= {(by.count(0), by.count(first_input)): value} if row == 0 else {}
        for orders in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)):
            expected = mpmath.diff(function, (x, k), orders)
            assert got.get(orders, 0) == pytest.approx(
                float(expected), rel=1e-10, abs=1e-12
            ), (text, orders)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_random_model_passes_its_own_harness(seed, tmp_path):
    rng = random.Random(seed)
    one, two = (random_expression(rng, 3, smooth=seed < 3)[0] for _ in range(2))
    equations = [
        f"(2 + sin(x))*x'' + x = tanh({one}) + y/3",
        f"y' + {'y^3 + x' if seed % 2 else 'y'} = tanh({two.replace('x,', 'y,')})*cos(t)",
    ]
    initial = {"x": "k/2", "x'": rng.uniform(-1, 1), "y": rng.uniform(-1, 1)}
    assert_verified(
        model(equations, initial, (0, 2), parameters={"k": rng.uniform(0.5, 2)}),
        tmp_path,
    )


TEXTS = [
    path.read_text("utf-8")
    for path in sorted(EXAMPLES.glob("*.toml"))
    if path.stat().st_size < 800
]
PIECES = [
    *"\"'[]{}()=,#\n+-*/^.0 \\<>",
    "''",
    "x",
    "t",
    "n",
    "1e400",
    "true",
    "if(",
    "[n+1]",
    "lambda",
    "α",
    "\0",
    "abs(",
    "= []",
    "= {}",
]


@pytest.mark.slow
@settings(quick, max_examples=400)
@given(
    st.sampled_from(TEXTS),
    st.lists(
        st.tuples(
            st.integers(0, 999), st.integers(0, 6), st.sampled_from(["", *PIECES])
        ),
        min_size=1,
        max_size=2,
    ),
)
def test_mangled_text_never_gives_a_traceback(tmp_path_factory, text, edits):
    for place, cut, piece in edits:
        at = place * len(text) // 1000
        text = text[:at] + piece + text[at + cut :]
    path = tmp_path_factory.getbasetemp() / "mangled.toml"
    path.write_text(text, "utf-8")
    try:
        derivation = odesmith.derive(odesmith.load(path))
    except odesmith.ModelError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(derivation.equations.functions) >= len(derivation.model.states)


VALUES = st.recursive(
    st.sampled_from(
        [
            True,
            0,
            -1,
            2.5,
            "",
            "x",
            "x < 0",
            "alpha",
            "beta",
            "noise",
            "lambda",
            float("nan"),
            10**400,
        ]
    ),
    lambda inner: st.lists(inner, max_size=2)
    | st.dictionaries(
        st.sampled_from(
            [
                "x",
                "k",
                "kind",
                "state",
                "size",
                "when",
                "set",
                "t",
                "values",
                "design",
                "",
            ]
        ),
        inner,
        max_size=3,
    ),
    max_leaves=5,
)


@settings(quick, max_examples=400)
@given(st.sampled_from(odesmith.model.model.KEYS), VALUES)
def test_a_value_of_the_wrong_type_never_gives_a_traceback(key, value):
    keys = {"equations": ["x' = -x"], "span": [0, 1], "initial": {"x": 1}, key: value}
    try:
        assert odesmith.Model(**keys).states == ("x",)
    except odesmith.ModelError as error:
        assert error.cause
