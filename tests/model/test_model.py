"""Reading models, and what is said about their mistakes."""

import pickle

import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from odesmith.model.read.expressions import number

from ..support import EXAMPLES, model, solver

GOOD = """\
span = [0, 1]
equations = [
  "x' = -rate*x",  # a comment, with ] and "
  "y'' = x - y",
]

[parameters]
rate = 2

[initial]
x = 1
y = 0
"y'" = 0
"""

MISTAKES = [
    ("-rate*x", "-rtae*x", 3, "unknown name 'rtae'; did you mean 'rate'?"),
    ("-rate*x", "0*rtae", 3, "unknown name 'rtae'"),
    ("x - y", "2x - y", 4, "write 2*x"),
    ("x' =", "dx/dt =", 3, "with primes: x'"),
    ("y'' =", "d2y/dt2 =", 4, "with primes: y''"),
    ("x - y", "(x - y", 4, "never closed"),
    ("x - y", "x -", 4, "ends too early"),
    ("y'' = x", "y'' + x", 4, "needs an '='"),
    ("x - y", "sine(x)", 4, "did you mean 'sin"),
    ("x - y", "sin(x, y)", 4, "takes 1 argument"),
    ("x - y", "x/0", 4, "division by zero"),
    ("x - y", "sqrt(-1)*x", 4, "not a finite real number"),
    ("x - y", "9^9^9^9", 4, "exponent"),
    ("x - y", "1e999", 4, "does not fit"),
    ("x - y", "exp(exp(exp(exp(9))))", 4, "finite"),
    ("x - y", "(" * 50_000 + "x" + ")" * 50_000, 4, "nest"),
    ("x - y", "x^" * 500 + "x", 4, "nest"),
    ("x - y", "__import__('os').getcwd()", 4, "unexpected"),
    ("x - y", "rate'", 4, "is a parameter"),
    ("x - y", "z'", 4, "'z' has no initial value"),
    ('"y\'" = 0\n', "", 10, "y' needs an initial value"),
    ('"y\'" = 0', "y' = 0", 13, "put this key in quotes"),
    ("x = 1", "x = 1\nw = 1", 12, "is in no equation"),
    ("x = 1", 'x = "y"', 11, "'y' is a variable"),
    ("x = 1", 'x = 1\n"x\'" = 1', 12, "takes no initial value"),
    ("x = 1", "x = nan", 11, "finite"),
    ("x = 1", "x = true", 11, "expected a number"),
    ("rate = 2", "rate = 2\nx = 1", 12, "already a parameter"),
    ("rate = 2", "rate = 2\nt = 1", 9, "already the time"),
    ("rate = 2", "rate = 2\npi = 3", 9, "fixed meaning"),
    ("rate = 2", "rate = 2,5", 8, "takes a point"),
    ("rate = 2", "rate\N{NO-BREAK SPACE}= 2", 8, "special space U+00A0"),
    ("span", "```toml\nspan", 1, "Markdown fences"),
    ("rate = 2", 'rate = "2*k"', 8, "[definitions]"),
    ("rate = 2", 'rate = 2\nmethods = ["radau"]', 9, "above the first"),
    ("[parameters]", "[paramters]", 7, "did you mean 'parameters'"),
    ("[0, 1]", "[1, 1]", 1, "same time"),
    ("span", 'methods = ["radua"]\nspan', 1, "did you mean 'radau'"),
    ("span", "order = 4\nspan", 1, "0, 1, 2 or 3"),
    ("span", 'name = "numpy"\nspan', 1, "numpy_model"),
    ("span", 'name = "../up"\nspan', 1, "module"),
    ("[initial]", '[definitions]\na = "b"\nb = "a"\n[initial]', 11, "circle"),
    (
        "[initial]",
        '[errors]\ne = { kind = "alpa" }\n[initial]',
        11,
        "did you mean 'alpha'",
    ),
    (
        "[initial]",
        '[errors]\ne = { kind = "alpha", sigam = 1 }\n[initial]',
        11,
        "did you mean 'sigma'",
    ),
    ("[initial]", '[exact]\n"dx/drat" = "t"\n[initial]', 11, "did you mean 'rate'"),
    ("[initial]", '[exact]\nx = "y"\n[initial]', 11, "closed form"),
    (
        "[initial]",
        "[[reference]]\nt = 1\nvalues = { x = 1 }\n[[reference]]\nt = 1\n[initial]",
        13,
        "'values' is missing",
    ),
]


@pytest.mark.parametrize(
    "right, wrong, line, cause", MISTAKES, ids=lambda value: str(value)[:30]
)
def test_a_mistake_gets_its_file_line_and_cause(right, wrong, line, cause, tmp_path):
    path = tmp_path / "typo.toml"
    path.write_text(GOOD.replace(right, wrong, 1), "utf-8")
    with pytest.raises(odesmith.ModelError) as caught:
        odesmith.derive(odesmith.load(path))
    assert str(caught.value).startswith(f"{path}:{line}: ")
    assert cause in str(caught.value) and len(str(caught.value)) < 400


@pytest.mark.parametrize(
    "text, value",
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3*2", 16),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*-3", -6),
        (".5e1", 5),
        ("3²−1", 8),
    ],
)
def test_precedence(text, value):
    assert number(text) == value


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("''", "″")
        .replace("'", "′")
        .replace("-", "−")
        .encode(),
        lambda text: text.replace("rate = 2", 'rate = "2"')
        .replace("[0, 1]", '["0", "1"]')
        .encode(),
    ],
)
def test_a_file_as_people_save_it(saved, tmp_path):
    text = 'description = "Größe"\n' + GOOD
    (tmp_path / "clean.toml").write_text(text, "utf-8")
    (tmp_path / "other.toml").write_bytes(saved(text))
    clean, other = (
        odesmith.load(tmp_path / name) for name in ("clean.toml", "other.toml")
    )
    for key in ("description", "equations", "parameters", "initial", "span"):
        assert getattr(clean, key) == getattr(other, key)


@pytest.mark.parametrize(
    "stem, name",
    [
        ("my model-2", "my_model_2"),
        ("2body", "model_2body"),
        ("random", "random_model"),
        ("class", "class_model"),
    ],
)
def test_a_file_name_becomes_a_safe_module_name(stem, name, tmp_path):
    (tmp_path / f"{stem}.toml").write_text(GOOD)
    assert odesmith.load(tmp_path / f"{stem}.toml").name == name


def test_sympy_input():
    t, k = sp.Symbol("t"), sp.Symbol("k", positive=True)
    x = sp.Function("x")(t)
    for equation in (
        sp.Eq(x.diff(t, 2), -0.25 * k**2 * x),
        4 * x.diff(t, 2) + k**2 * x,
    ):
        module = solver(
            [equation],
            {x: 1 / k, x.diff(t): 0},
            (0, sp.pi),
            parameters={k: sp.Integer(2)},
        )
        assert_allclose(module.solve(backend="numpy")["x"][-1], -0.5, rtol=1e-7)
    with pytest.raises(odesmith.ModelError, match="besselj is not supported"):
        model([x.diff(t) + sp.besselj(0, x)], {x: 1})


def test_a_model_cannot_be_changed_but_can_be_pickled():
    orbit = odesmith.load(EXAMPLES / "orbit.toml")
    with pytest.raises(TypeError):
        orbit.parameters["mu"] = 1
    with pytest.raises(AttributeError):
        orbit.order = 1
    copy = pickle.loads(pickle.dumps(orbit))
    state = [7000, 1, 100, 5, 200, 6]
    assert_allclose(
        odesmith.build(copy).rhs(0, state),
        odesmith.build(orbit).rhs(0, state),
        rtol=1e-13,
    )
