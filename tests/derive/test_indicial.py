"""The indicial polynomial and its series, against published results and closed forms."""

import numpy as np
import odesmith
import pytest
import sympy as sp

from ..support import EXAMPLES, model

LAG = {"lam": {"kind": "lambda", "size": 1e-3}}
lam, named_lambda = sp.symbols("lam lambda")


def shipped(name):
    return odesmith.derive(odesmith.load(EXAMPLES / f"{name}.toml")).indicial


def derived(equations, initial, errors=LAG, **keys):
    return odesmith.derive(model(equations, initial, errors=errors, **keys)).indicial


def head(series, lag, degree):
    return sp.expand(sum(series.coeff(lag, k) * lag**k for k in range(degree + 1)))


def assert_series_meet(found, size, exact, rtol, **values):
    """The series at a lag of `size` give each of the `exact` roots."""
    at = {found.lag: size, **{sp.Symbol(name): x for name, x in values.items()}}
    roots = np.array(
        [complex((r.series / size**r.power).subs(at)) for r in found.roots]
    )
    assert len(roots) == len(exact)
    assert (np.abs(roots[:, None] / exact - 1).min(axis=0) < rtol).all()


def test_a_model_with_no_lag_has_none():
    assert odesmith.derive(model("x' = -x", {"x": 1})).indicial is None


def test_one_lagging_integrator():
    found, k, t = shipped("lag"), named_lambda, sp.Symbol("t")
    assert (found.A[0], found.B[0], found.C[0]) == (1, 1, 1)
    assert found.polynomial == k * found.m**2 + found.m + 1
    assert (found.slow_factor, found.fast_factor) == (found.m + 1, found.nu + 1)
    assert found.slow_roots == [-1 - k - 2 * k**2 - 5 * k**3 - 14 * k**4]
    assert found.fast_roots == [-1 + k + k**2 + 2 * k**3]
    v = found.solution.rate
    published = sp.exp(-t) * (1 + k * (1 + v - t)) - k * (1 + v) * sp.exp(-t / k)
    assert sp.expand(found.solution.composite - published) == 0


def test_a_stable_system_that_any_lag_wrecks():
    found, k, root = shipped("lag_unstable"), named_lambda, sp.sqrt(2)
    m = found.m
    published = k**2 * m**4 + 2 * k * m**3 - (1 + 3 * k) * m**2 - 3 * m - 2
    assert sp.expand(found.polynomial - published) == 0
    assert {head(mu, k, 1) for mu in found.slow_roots} == {-1 - 5 * k, -2 + 28 * k}
    assert {head(nu, k, 1) for nu in found.fast_roots} == {
        sp.expand(-1 + s + 3 * (1 + s) * k / 2) for s in (root, -root)
    }


def test_the_divergent_slow_series():
    found, u = shipped("lag_divergent"), 1 + sp.Symbol("t")
    published = [1 / u, 2 / u**2 - 2 / u, 6 / u**3 - 4 / u**2 - 2 / u]
    pairs = zip(found.solution.terms, published, strict=True)
    assert [sp.cancel(a - b) for a, b in pairs] == [0, 0, 0]
    assert any("coefficients change" in note for note in found.notes)


def test_the_fast_slow_form():
    found, (s, K) = shipped("enzyme"), sp.symbols("s K")
    assert sp.solve(found.fast_factor, found.nu) == [-K - s]
    assert found.ideal[1].lhs == 0 and len(found.slow_roots) == 1


def test_a_rise_of_two():
    found = derived(
        "lam^2*x''' + 2*z*lam*x'' + x' = -x", {"x": 1}, parameters={"z": 0.3}
    )
    assert (
        sp.expand(found.fast_factor) == found.nu**2 + 2 * sp.Symbol("z") * found.nu + 1
    )
    assert_series_meet(found, 1e-3, np.roots([1e-6, 6e-4, 1, 1]), 1e-5, z=0.3)


def test_a_double_root_has_a_series_in_the_square_root():
    found = derived("lam*x''' + x'' + 2*x' + x = 0", {"x": 1, "x'": 0})
    assert {mu.coeff(sp.sqrt(lam)) for mu in found.slow_roots} == {1, -1}
    assert any("fractional powers" in note for note in found.notes)
    assert_series_meet(found, 1e-4, np.roots([1e-4, 1, 2, 1]), 1e-9)


def test_fast_roots_that_grow_as_a_fractional_power():
    found = derived("lam*x''' + x' = -x", {"x": 1})
    assert found.fast_factors == {sp.Rational(1, 2): found.nu**2 + 1}
    assert_series_meet(found, 1e-4, np.roots([1e-4, 0, 1, 1]), 1e-6)


def test_several_lags_are_multiples_of_the_largest():
    errors = {"b": {"kind": "lambda", "size": 5e-4}, **LAG}
    found = derived(["lam*x'' + x' = y", "b*y'' + y' = -x"], {"x": 1, "y": 0}, errors)
    assert found.lag == lam and found.multiples["b"] == sp.Rational(1, 2)
    exact = np.roots(np.polyadd(np.polymul([1e-3, 1, 0], [5e-4, 1, 0]), [1]))
    assert_series_meet(found, 1e-3, exact, 1e-8)


def ring(count):
    """x_k follows x_(k-1), so (lam m^2 + m + 2)^count = 1."""
    equations = [
        f"lam*x{k}'' + x{k}' = x{(k - 1) % count} - 2*x{k}" for k in range(count)
    ]
    units = np.exp(2j * np.pi * np.arange(count) / count)
    exact = np.concatenate([np.roots([1e-6, 1, 2 - unit]) for unit in units])
    return derived(equations, {f"x{k}": 1 for k in range(count)}), exact


@pytest.mark.parametrize("count, rtol", [(5, 1e-8), (15, 1e-5)])
def test_roots_with_no_closed_form_fall_back_to_numbers(count, rtol):
    found, exact = ring(count)
    assert_series_meet(found, 1e-6, exact, rtol)
    assert count == 5 or found.numerical
    assert found.numerical == any("in numbers" in note for note in found.notes)


def test_a_model_that_divides_by_its_lag_is_refused():
    with pytest.raises(odesmith.ModelError, match="multiply through"):
        derived("x' = -x/lam", {"x": 1})


def test_an_ideal_problem_of_higher_index_has_only_fast_roots():
    found = derived(["v' = y - cos(t)", "lam*y' = -v"], {"v": 0, "y": 0})
    assert sp.expand(found.polynomial - found.lag * found.m**2) == 1
    assert not found.slow_roots and len(found.fast_roots) == 2
