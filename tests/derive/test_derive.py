"""The SymPy results, against derivations by hand."""

import odesmith
import sympy as sp

from ..support import model

x, v, k, m = sp.symbols("x x' k m")


def same(a, b):
    return (
        sp.simplify(a - b).is_zero_matrix
        if isinstance(a, sp.Matrix)
        else sp.simplify(a - b) == 0
    )


def spring():
    return odesmith.derive(
        model(
            "m*x'' + force = 0",
            {"x": 1, "x'": 0},
            parameters={"m": 1, "k": 2},
            definitions={"force": "k*x^3"},
        )
    )


def test_jacobians_have_the_definitions_written_out():
    assert same(spring().jacobian, sp.Matrix([[0, 1], [-3 * k * x**2 / m, 0]]))
    assert same(
        spring().input_jacobian, sp.Matrix([[0, 0], [k * x**3 / m**2, -(x**3) / m]])
    )


def test_the_jacobian_eliminates_implicit_unknowns():
    derivation = odesmith.derive(model(["x' = z", "z^3 + z = x"], {"x": 1, "z": 1}))
    assert same(derivation.jacobian, sp.Matrix([[1 / (3 * sp.Symbol("z") ** 2 + 1)]]))


def test_variational_equations_and_t_terms():
    xk, xm, ak, xkm, akm = map(
        sp.Symbol, ["dx/dk", "dx/dm", "dx''/dk", "d2x/dk/dm", "d2x''/dk/dm"]
    )
    derivation = spring()
    assert same(derivation.variational["k"][0].lhs, m * ak + 3 * k * x**2 * xk + x**3)
    t_term = 6 * k * x * xk * xm + 3 * x**2 * xm + ak
    assert same(derivation.t_terms["k", "m"][0], t_term)
    assert same(
        derivation.variational["k", "m"][0].lhs, m * akm + 3 * k * x**2 * xkm + t_term
    )
    assert len(derivation.t_terms) == len(list(derivation.t_terms)) == 10
