"""Vectors, matrices, indexed equations, and a model's own functions."""

import pickle

import numpy as np
import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from odesmith.pipeline import Sources
from scipy import special
from scipy.linalg import expm

from ..support import TIGHT, both_backends, command, model, solve, solver, verification

A = np.array([[-1.0, 2.0], [-0.5, -0.3]])


def linear(**keys):
    return model("x' = A@x", {"x": [1, 2]}, parameters={"A": A}, **keys)


def test_each_entry_of_a_matrix_is_an_input():
    found = odesmith.build(linear()).solve(
        [0.5, 1], order=2, wrt=["A", "x(0)"], backend="numpy", **TIGHT
    )
    assert found["x"].shape == (2, 2) and found["dx/dA"].shape == (2, 2, 2, 2)
    assert_allclose(found["x"][1], expm(A) @ [1, 2], rtol=1e-9)
    assert_allclose(found["dx/dx(0)"][1], expm(A), rtol=1e-9)
    unit = np.outer([1, 0], [0, 1])
    change = expm(np.block([[A, unit], [0 * A, A]]))[:2, 2:] @ [1, 2]
    assert_allclose(found["dx/dA[0,1]"][1], change, rtol=1e-8)
    assert found["d2x[1]/dA[0, 1]/dx[0](0)"].shape == (2,)


def test_values_and_batches_take_arrays():
    module = odesmith.build(linear())
    one = module.solve(1, {"A": 2 * A, "x(0)": [0, 1]}, backend="numpy", **TIGHT)
    assert_allclose(one["x"][0], expm(2 * A)[:, 1], rtol=1e-9)
    runs = module.solve_batch(1, {"A": [A, 2 * A, 3 * A]}, x0=[0, 1], backend="numpy")
    assert_allclose(runs["x"][:, 0], [expm(k * A)[:, 1] for k in (1, 2, 3)], rtol=1e-6)
    with pytest.raises(ValueError, match=r"A must have the shape \(2, 2\)"):
        module.solve(1, {"A": [1, 2, 3]})
    with pytest.raises(ValueError, match="both in values and in x0"):
        module.solve(1, {"x[0](0)": 1}, x0=[0, 1])


def test_a_charge_circles_in_a_magnetic_field():
    found = solve(
        "r'' = cross(r', [0, 0, w])",
        {"r": [0, 1, 0], "r'": [2, 0, 1]},
        parameters={"w": 2},
    )(1)
    assert_allclose(found["r"][0], [np.sin(2), np.cos(2), 1], rtol=1e-9)
    assert found["r'[0]"] == found["r[0]'"] == pytest.approx(2 * np.cos(2))


def test_a_mass_matrix_and_a_vector_of_ones():
    masses = np.array([[2.0, 0.5], [0.5, 1.0]])
    springs = np.array([[3.0, -1.0], [-1.0, 1.0]])
    found = solve(
        "M@y'' + K@y = -M@ones*g",
        {"y": [0, 0], "y'": 0},
        parameters={"M": sp.Matrix(masses), "K": springs.tolist(), "g": 2},
    )(1)
    rest, zero = -2 * np.linalg.solve(springs, masses.sum(axis=1)), np.zeros((2, 2))
    flow = expm(
        np.block([[zero, np.eye(2)], [-np.linalg.solve(masses, springs), zero]])
    )
    assert_allclose(found["y"][0], rest - flow[:2, :2] @ rest, rtol=1e-8)


def test_a_difference_equation_in_vectors():
    described = model(
        "x[n+1] = A@x[n] + b*x[n-1]",
        {"x": [1, 2], "x[-1]": [0, 1]},
        (0, 5),
        parameters={"A": A, "b": [0.1, 0.2]},
    )
    old, new = np.array([0.0, 1.0]), np.array([1.0, 2.0])
    for _ in range(5):
        old, new = new, A @ new + np.array([0.1, 0.2]) * old
    assert_allclose(odesmith.build(described).solve(5, backend="numpy")["x"][0], new)


def test_equations_in_sympy_matrices():
    t = sp.Symbol("t")
    x = sp.Matrix([sp.Function("p")(t), sp.Function("q")(t)])
    found = solve([sp.Eq(x.diff(t), sp.Matrix(A) * x)], {"p": 1, "q": 2})(1)
    assert_allclose(found.x[0], expm(A) @ [1, 2], rtol=1e-9)


def heat(count, **keys):
    return model(
        [
            "u[i]' = D*(u[i-1] - 2*u[i] + u[i+1]) for i in 1..N-2",
            "u[0]' = 0",
            "u[N-1]' = 0",
        ],
        {"u[i] for i in 0..N-1": "sin(pi*i/(N - 1))"},
        sizes={"N": count},
        parameters={"D": 3},
        outputs={"total": "sum(u[j] for j in 0..N-1)"},
        **keys,
    )


@both_backends
def test_an_indexed_equation(backend):
    found = odesmith.build(heat(20)).solve(1, order=2, backend=backend, **TIGHT)
    rate = -4 * np.sin(np.pi / 38) ** 2
    expected = np.exp(3 * rate) * np.sin(np.pi * np.arange(20) / 19)
    assert_allclose(found["u"][0], expected, atol=1e-10)
    assert_allclose(found["d2u/dD/dD"][0], rate**2 * expected, atol=1e-10)
    assert_allclose(found["dtotal/dD"], rate * expected.sum(), rtol=1e-8)


def test_loops_stay_loops_so_the_files_hardly_grow():
    small, large = (
        Sources.of(heat(count, order=1), shared=True) for count in (20, 400)
    )
    assert b"for i in through(1, 398):" in large.module
    assert b"u[i - 1] + u[i + 1] - 2 * u[i]" in large.module
    assert len(large.module) < 1.2 * len(small.module)
    assert len(large.harness) < 2 * len(small.harness)


@pytest.mark.slow
def test_a_grid_of_two_indices_with_a_sum_and_ends_chosen_by_if(tmp_path):
    described = model(
        "u[i,j]' = if(i > 0, u[i-1,j], 0) + flux[j] - k*u[i,j] + sum(u[i,m] for m in 0..2)/9"
        " for i in 0..3 for j in 0..2",
        {"u[i,j] for i in 0..3 for j in 0..2": "i + j/2"},
        parameters={"k": 2},
        definitions={"flux[j] for j in 0..2": "j*u[0, mod(j + 1, 3)]"},
        order=1,
    )
    matrix = np.kron(np.eye(4, k=-1) - 2 * np.eye(4), np.eye(3)) + np.kron(
        np.eye(4), np.ones((3, 3)) / 9
    )
    matrix[:, :3] += np.tile(
        np.arange(3)[:, None] * np.roll(np.eye(3), 1, axis=1), (4, 1)
    )
    start = np.add.outer(np.arange(4), np.arange(3) / 2).ravel()
    found = odesmith.build(described).solve(1, backend="numpy", **TIGHT)
    assert_allclose(found["u"][0], (expm(matrix) @ start).reshape(4, 3), rtol=1e-9)
    assert verification(described, tmp_path).verdict == "verified"


def test_the_report_shows_loops_and_sums_as_they_were_written(tmp_path):
    odesmith.write_report(heat(20, order=1), tmp_path / "heat.md")
    text = (tmp_path / "heat.md").read_text("utf-8")
    assert r"{i} = 1, \ldots, {N} {}- 2" in text and r"\sum_{{j} = 0}" in text
    assert "[7]" not in text.partition("## The model")[2].partition("## Solution")[0]


def test_functions_take_numbers_and_arrays():
    found = solve(
        "x' = -hill(k, 2, n)*unit(x)",
        {"x": [3, 4]},
        parameters={"k": 2, "n": 3},
        functions={"hill(c, half, m)": "c^m/(half^m + c^m)", "unit(v)": "v/norm(v)"},
    )(1, order=1)
    assert_allclose(found["x"][0], 4.5 * np.array([0.6, 0.8]), rtol=1e-9)
    assert_allclose(found["dx/dk"][0], -3 / 8 * np.array([0.6, 0.8]), rtol=1e-8)


@both_backends
def test_the_further_functions(backend):
    rates = [
        "gamma(a)",
        "lgamma(a)",
        "factorial(a)",
        "expm1(a*1e-12)*1e12",
        "log1p(a*1e-12)*1e12",
    ]
    rates += ["hypot(a, 2)", "pow(a, 3)", "log2(a)", "a*1e-9/expm1(a*1e-9)"]
    module = solver(
        f"x' = [{', '.join(rates)}]", {"x": "zeros(9)"}, parameters={"a": 2.5}
    )
    found, a = module.solve(1, order=2, backend=backend, **TIGHT), 2.5
    g, psi, tri = special.gamma(a), special.digamma(a), special.polygamma(1, a)
    h = np.hypot(a, 2)
    assert_allclose(
        found["x"][0],
        [g, np.log(g), a * g, a, a, h, a**3, np.log2(a), 1 - a * 5e-10],
        rtol=1e-10,
    )
    assert_allclose(
        found["dx/da"][0, :6],
        [g * psi, psi, g * (1 + a * psi), 1, 1, a / h],
        rtol=1e-10,
    )
    assert_allclose(found["d2x/da/da"][0, :2], [g * (psi**2 + tri), tri], rtol=1e-10)


def test_the_further_switches():
    rates = "[clip(t, 0.25, 0.5), round(2*t), ceil(2*t), xor(t > 0.25, t > 0.75)]"
    assert_allclose(
        solve(f"x' = {rates}", {"x": "zeros(4)"})(1).x[0], [13 / 32, 1, 1.5, 0.5]
    )


def test_a_stored_model_keeps_its_own_names():
    names = dict.fromkeys(
        ["clip", "gamma", "norm", "sum", "for", "in", "ones", "sizes"], 1
    )
    found = solve(
        f"x' = {' + '.join(names)} + gamma(4)*gamma", {"x": 0}, parameters=names
    )(1)
    assert_allclose(found["x"], 14)


def test_a_model_with_all_of_it_pickles():
    described = linear(
        tables={"u": {"x": [0, 1], "y": [0, 2]}}, outputs={"z": "u(t)*x[0]"}
    )
    module = odesmith.build(pickle.loads(pickle.dumps(described)))
    found = pickle.loads(pickle.dumps(module.solve(1, backend="numpy")))
    assert_allclose(found["z"], 2 * (expm(A) @ [1, 2])[0], rtol=1e-7)


BAD = {
    "the left side is a vector of 2, but the right is a vector of 3": (
        '"x\' = [1, 2, 3]"',
        "",
        2,
    ),
    "@ cannot multiply a vector of 3 by a vector of 2": ('"x\' = [1, 2, 3]@x"', "", 2),
    "the index [2] is out of range: x is a vector of 2": (
        '"x[i]\' = x[i+1] for i in 0..1"',
        "",
        2,
    ),
    "the index [-1] is out of range": ('"x[i]\' = x[i-1] for i in 0..1"', "", 2),
    "an index must be a whole number": ('"x[i]\' = x[k] for i in 0..1"', "", 2),
    "cross takes vectors of 3": ('"x\' = cross(x, x)"', "", 2),
    "a function cannot call itself: f -> g -> f": (
        '"x\' = f(x)"',
        '[functions]\n"f(a)" = "g(a)"\n"g(a)" = "f(a)"',
        6,
    ),
    "f takes 1 argument, not 2": ('"x\' = f(x, 1)"', '[functions]\n"f(a)" = "a"', 2),
    "a size must be from 0 to 100,000": ('"x\' = x"', "[sizes]\nN = 1e9", 6),
    "a range may hold at most 100,000": ('"x\' = sum(j for j in 0..10^9)"', "", 2),
    "v is a vector of 3, but v[1] has no value": (
        '"x\' = x"',
        '[definitions]\n"v[0]" = 1\n"v[2]" = 1',
        7,
    ),
    "the rows of an array must all have one length": (
        '"x\' = x"',
        "[definitions]\nv = [[1, 2], [3]]",
        6,
    ),
    "x must be sorted and increase, but 1 follows 2 at entry 3": (
        '"x\' = x"',
        "[tables]\nu = { x = [0, 2, 1], y = [1, 2, 3] }",
        6,
    ),
    "x has 2 numbers, but y has 1": (
        '"x\' = x"',
        "[tables]\nu = { x = [0, 2], y = [1] }",
        6,
    ),
    "none.csv": (
        '"x\' = x"',
        '[tables]\nu = { file = "none.csv", x = "a", y = "b" }',
        6,
    ),
    "the period must be positive": (
        '"x\' = x"',
        '[[events]]\nevery = "k - 1"\nset = { x = 0 }',
        5,
    ),
    "give one of 'when', 'every' and 'at'": (
        '"x\' = x"',
        "[[events]]\nset = { x = 0 }",
        5,
    ),
    "x is a vector of 2, but its value is a vector of 3": (
        '"x\' = x"',
        "[[events]]\nat = 0.5\nset = { x = [1, 2, 3] }",
        5,
    ),
    "'when' is missing": ('"x\' = x"', '[measures]\nm = { value = "t" }', 6),
    "unknown name 'q'": ('"x\' = x"', '[outputs]\na = "x"\nb = "q*x"', 7),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input_gets_its_file_line_and_cause(cause, tmp_path):
    equation, rest, line = BAD[cause]
    path = tmp_path / "m.toml"
    path.write_text(
        f"span = [0, 1]\nequations = [{equation}]\ninitial = {{ x = [1, 2] }}\nparameters = {{ k = 1 }}\n{rest}"
    )
    done = command("run", path)
    assert done.exit_code == 2
    assert f"m.toml:{line}: " in done.stderr and cause in done.stderr


def test_a_loop_does_not_run_from_one_vector_into_the_next():
    found = solve(
        ["r'' = -r", "y'' = -4*y", "u[i]' = -i*u[i] for i in 0..2"],
        {"r": [1, 2, 3], "r'": 0, "y": [4, 5], "y'": 0, "u": [1, 1, 1]},
    )(1)
    assert_allclose(found["r"][0], np.cos(1) * np.array([1, 2, 3]), rtol=1e-9)
    assert_allclose(found["y"][0], np.cos(2) * np.array([4, 5]), rtol=1e-9)
