"""What a fit says of its data and its optimum. The values are closed forms, or SciPy's on those."""

import numpy as np
import pytest
from scipy import optimize, stats

from ...support import solver

pytestmark = pytest.mark.filterwarnings("error")
T = np.array([0, 0.27, 0.52, 1, 1.92, 3.5, 5.02, 7.03, 9, 12, 24.3])
# Subject 2 of the theophylline study in R's data sets.
CONC = np.array([0, 1.72, 7.91, 8.31, 8.33, 6.85, 6.08, 5.4, 4.55, 3.01, 0.9])
WIGGLE = np.random.default_rng(0).normal(size=len(T))


def formula(text, **parameters):
    """A model whose output y needs hardly any solving."""
    m = solver(
        "x' = 0", {"x": 1}, (0, 25), parameters=parameters, outputs={"y": text}, order=1
    )
    return lambda t, y, free=tuple(parameters), **options: m.fit(
        t, {"y": y}, free, backend="numpy", workers=1, **options
    )


def oral(t, ka, k, v):
    return 4.4 / v * ka / (ka - k) * (np.exp(-k * t) - np.exp(-ka * t))


ORAL = "4.4/V*ka/(ka - k)*(exp(-k*t) - exp(-ka*t))"


def test_combined_noise_keeps_a_zero_before_the_dose():
    found = formula(ORAL, ka=1.5, k=0.08, V=0.5)(T, CONC, noise="combined")
    mean, size = oral(T, *found.values.values()), found.noise["y"]
    spread = np.hypot(size["additive"], size["proportional"] * mean)
    assert found.nll == pytest.approx(-stats.norm.logpdf(CONC, mean, spread).sum())
    assert found.dof == 8


def test_a_likelihood_that_such_a_zero_makes_unbounded_is_pointed_out():
    measured = oral(T, 1.5, 0.2, 0.5) * (1 + 0.1 * WIGGLE)
    with pytest.warns(RuntimeWarning, match="additive noise of y falls to nothing"):
        formula(ORAL, ka=1.5, k=0.08, V=0.5)(T, measured, noise="combined")


def test_a_zero_that_only_the_first_guess_explains_is_pointed_out():
    measured = np.maximum(T + 0.5, 0) * (1 + 0.01 * WIGGLE) * (T > 0)
    with pytest.warns(RuntimeWarning, match="0 of y at t = 0 was left out"):
        formula("a*max(t - lag, 0)", a=1, lag=0.1)(T, measured, noise="proportional")


@pytest.mark.parametrize("noise", ["proportional", "combined"])
def test_each_input_takes_one_degree_of_freedom_however_large_the_noise(noise):
    t = np.linspace(0.1, 5, 120)
    measured = np.exp(-t) * np.random.default_rng(1).normal(1, 0.6, 120)
    fit = formula("a*exp(-k*t - c*t^2)*t^p", a=1, k=1, c=0, p=0)
    assert fit(t, measured, noise=noise).dof == 116


@pytest.mark.parametrize("options", [{}, {"start": 0}], ids=str)
def test_a_sample_before_the_start_is_pointed_out(options):
    fit = formula(ORAL, ka=1.5, k=0.08, V=0.5)
    with pytest.warns(
        RuntimeWarning, match="y at t = -0.05 is measured before the start"
    ):
        fit([-0.05, *T[1:]], CONC, **options)


def test_a_start_that_is_given_may_have_data_on_both_sides():
    measured = 2 * np.exp(-0.1 * T) + 0.01 * WIGGLE
    assert not formula("a*exp(-k*t)", a=1, k=0.2)(T, measured, start=5).notes


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("guess", [-1, 1])
def test_of_two_equal_optima_the_nearer_is_given_and_the_other_named(guess, noise):
    measured = 4 * T + noise * WIGGLE
    fit, root = formula("a^2*t", a=guess), np.sqrt(measured @ T / (T @ T))
    with pytest.warns(
        RuntimeWarning, match=f"about as well, with a = {-guess * root:.4g},"
    ):
        found = fit(T, measured, starts=5, bounds={"a": (-5, 5)})
    assert found.values["a"] == pytest.approx(guess * root)
    assert not fit(T, measured, {"a": 1}, starts=5, bounds={"a": (0.1, 5)}).notes


def test_inputs_that_a_tangled_pair_only_draws_along_keep_their_errors():
    """One sample lies on the rise, so the rate of absorption and the lag cannot be told apart."""
    t = np.array([0.3, 1.05, 2.02, 3.53, 5.02, 7.17, 8.8, 11.6, 24.43])
    measured = 8 * np.exp(-0.08 * t) * np.where(t < 1, 0.9, 1) + 0.4 * WIGGLE[:9]
    fit = formula(
        "a*(exp(-k*(t - lag)) - exp(-ka*(t - lag)))", a=8, k=0.1, ka=40, lag=0.25
    )
    with pytest.warns(RuntimeWarning, match="cannot tell ka and lag apart"):
        found = fit(t, measured, sigma=0.4, bounds={"lag": (0, 0.29), "ka": (20, None)})
    _, cov = optimize.curve_fit(
        lambda t, a, k: a * np.exp(-k * t),
        t[1:],
        measured[1:],
        [8, 0.1],
        [0.4] * 8,
        True,
    )
    assert found.std["ka"] == found.std["lag"] == np.inf
    assert [found.std["a"], found.std["k"]] == pytest.approx(
        np.sqrt(cov.diagonal()), rel=0.25
    )


@pytest.mark.parametrize(
    "options", [{}, {"noise": "additive"}, {"sigma": 0.1}], ids=str
)
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_an_input_with_a_slight_share_in_an_endless_valley_has_no_error(noise, options):
    fit = formula("a*b*t + a/10 + c", a=1, b=1, c=1)
    with pytest.warns(RuntimeWarning, match="cannot tell"):
        found = fit(T, 3 * T + 1 + noise * WIGGLE, **options)
    assert found.indistinct == [("a", "b", "c")] and found.std["c"] == np.inf


def test_a_first_guess_with_no_likelihood_is_named():
    with pytest.raises(RuntimeError, match="first guess: the noise of y at t = 0.27"):
        formula("a*max(t - lag, 0)", a=1, lag=0.4)(
            T[1:], T[1:], ["a"], noise="proportional"
        )


@pytest.mark.filterwarnings("ignore:the residuals of y follow")
def test_a_first_guess_with_a_likelihood_is_not_given_up_for_one_without():
    """Least squares would put the lag after the first sample, where a prediction of 0 has no logarithm."""
    t, measured = T[1:], np.maximum(T[1:] - 0.4, 0.01)
    best = optimize.least_squares(
        lambda x: np.log(x[0] * (t - x[1]) / measured), [1, 0.1], bounds=(0, [2, 0.269])
    )
    found = formula("a*max(t - lag, 0)", a=1, lag=0.1)(t, measured, noise="lognormal")
    assert list(found.values.values()) == pytest.approx(best.x, rel=1e-3)


def test_a_first_guess_on_a_bound_needs_no_likelihood_beside_it():
    fit = formula("a*if(t >= lag, exp(lag - t), log(lag - 1))", a=1, lag=0)
    with pytest.warns(RuntimeWarning) as caught:
        found = fit(T, 2 * np.exp(-T), bounds={"lag": (0, 0.5)})
    assert "did not converge" in str(caught[0].message)
    assert found.values == {"a": 1, "lag": 0}


def test_a_search_may_begin_on_a_bound_with_its_trials_spent():
    fit = formula("a*exp(-k*t)", a=1, k=1)
    with pytest.warns(RuntimeWarning):
        found = fit(
            T[1:],
            CONC[1:],
            bounds={"k": (1, None)},
            sensitivities="adjoint",
            max_evaluations=1,
        )
    assert found.chi2 <= np.sum((CONC - np.exp(-T))[1:] ** 2)


def test_a_trial_that_overflows_is_stepped_back_from():
    fit = formula("a*exp(-k*t)", a=1, k=29)
    with pytest.warns(RuntimeWarning):
        found = fit(
            T[1:], CONC[1:], log=["a"], bounds={"k": (29, None)}, max_evaluations=20
        )
    assert found.chi2 < CONC @ CONC
