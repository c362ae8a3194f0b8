"""Fits of many experiments, with noise models, priors, starts and profiles.

The expected values come from closed forms, or from SciPy on a likelihood that is written out here.
"""

import json
import pickle
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from odesmith.templates.solver.data.fitting import sharing
from scipy import optimize, stats

from ...support import command, solver

T = np.tile([0.5, 1, 2, 4, 6, 9], 3)
LABELS = np.repeat(["low", "mid", "=high"], 6)
DOSES = np.repeat([10.0, 30.0, 100.0], 6)
QUICK = {"backend": "numpy", "rtol": 1e-8}
ELIMINATION = """
span = [0, 10]
equations = ["a' = -CL*conc"]
parameters = { CL = 1, V = 3, dose = 1 }
initial = { a = "dose" }
outputs = { conc = "a/V" }
"""


def fit(*arguments, **options):
    keys = {
        "parameters": {"CL": 1, "V": 3, "dose": 1},
        "outputs": {"conc": "a/V"},
        "order": 1,
    }
    return solver("a' = -CL*conc", {"a": "dose"}, (0, 10), **keys).fit(
        *arguments, **QUICK | options
    )


def line(*arguments, **options):
    """x = a + b t, for which least squares has closed forms."""
    return solver("x' = b", {"x": "a"}, parameters={"a": 1, "b": 1}, order=1).fit(
        *arguments, **QUICK | options
    )


def conc(clearance, volume):
    return DOSES / volume * np.exp(-clearance / volume * T)


def table(measured):
    return {"conc": measured, "dose": DOSES, "id": LABELS}


def wiggle(count=18, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def minimum(nll, guess):
    found = optimize.minimize(
        lambda z: nll(*np.exp(z)), np.log(guess), method="Nelder-Mead", tol=1e-10
    )
    return np.exp(found.x), found.fun


DENSITIES = {
    "additive": lambda y, m, a: stats.norm.logpdf(y, m, a),
    "proportional": lambda y, m, b: stats.norm.logpdf(y, m, b * m),
    "combined": lambda y, m, a, b: stats.norm.logpdf(y, m, np.hypot(a, b * m)),
    "lognormal": lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m),
}


@pytest.mark.parametrize("kind", DENSITIES)
@pytest.mark.filterwarnings("error")
def test_each_noise_model_gives_the_maximum_of_its_likelihood(kind):
    measured = conc(1.2, 5) * np.exp(0.05 * wiggle()) + 0.2 * np.cos(
        2.4 * np.arange(18)
    )
    expected, nll = minimum(
        lambda cl, v, *sizes: -DENSITIES[kind](measured, conc(cl, v), *sizes).sum(),
        [1.2, 5, 0.1, 0.1][: 3 + (kind == "combined")],
    )
    found = fit(
        T, table(measured), ["CL", "V"], by="id", log=["CL"], noise={"conc": kind}
    )
    assert found.converged and found.dof == 16
    assert_allclose(
        [*found.values.values(), *found.noise["conc"].values()], expected, rtol=3e-3
    )
    assert_allclose(found.nll, nll, atol=1e-4)
    assert_allclose(found.fitted["conc"], conc(*found.values.values()), rtol=1e-6)


@pytest.mark.parametrize("sensitivities", ["forward", "adjoint"])
def test_a_value_for_each_experiment(sensitivities):
    volumes = {"low": 4.0, "mid": 5.0, "=high": 7.0}
    data = {
        "conc": conc(1.2, np.repeat(list(volumes.values()), 6)),
        "dose": np.where(T == 1, DOSES, np.nan),
    }
    found = fit(
        T,
        data,
        ["CL"],
        {"V[mid]": 6},
        by=LABELS,
        each=["V"],
        log=True,
        sensitivities=sensitivities,
    )
    assert found.values == pytest.approx(
        {"CL": 1.2, **{f"V[{k}]": v for k, v in volumes.items()}}, rel=1e-5
    )
    assert found.sensitivities == sensitivities and found.starts[0].guess[
        "V[mid]"
    ] == pytest.approx(6)


def test_a_sample_before_the_dose_says_nothing_under_proportional_noise():
    m = solver("x' = k*(1 - x)", {"x": 0}, parameters={"k": 1}, order=1)
    t = np.linspace(0, 2, 9)
    measured = (1 - np.exp(-2 * t)) * (1 + 0.03 * wiggle(9))
    with pytest.warns(RuntimeWarning, match="the 0 of x at t = 0 is left out of nll"):
        whole, rest = (
            m.fit(t[k:], {"x": measured[k:]}, ["k"], noise="proportional", **QUICK)
            for k in (0, 1)
        )
    assert not rest.notes
    assert whole.values == rest.values and whole.dof == 7 and whole.fitted["x"][0] == 0


def test_a_normal_prior_gives_the_conjugate_posterior():
    t, sigma = np.linspace(0, 1, 5), 0.3
    x, design = 2 + 3 * t + 0.2 * wiggle(5), np.column_stack([1 + 0 * t, t])
    cov = np.linalg.inv(design.T @ design / sigma**2 + np.diag([0, 1 / 0.2**2]))
    found = line(t, {"x": x}, ["a", "b"], sigma=sigma, prior={"b": (2.5, 0.2)})
    assert_allclose(
        list(found.values.values()),
        cov @ (design.T @ x / sigma**2 + [0, 2.5 / 0.2**2]),
        rtol=1e-5,
    )
    assert_allclose(found.cov, cov, rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"noise": "additive"}, {"sigma": 0.2}], ids=str
)
@pytest.mark.parametrize("profile", [False, True])
def test_the_intervals_of_a_line_are_students(options, profile):
    t = np.linspace(0, 1, 8)
    x = 2 + 3 * t + 0.2 * wiggle(8)
    best = stats.linregress(t, x)
    reach = (
        1.959964 * 0.2 / np.sqrt(8 * t.var())
        if "sigma" in options
        else stats.t.ppf(0.975, 6) * best.stderr
    )
    found = line(
        t, {"x": x}, ["a", "b"], profile=["b"] if profile else False, **options
    )
    assert_allclose(
        found.intervals["b"], best.slope + reach * np.array([-1, 1]), atol=5e-3 * reach
    )
    assert list(found.profiles) == ["b"] * profile and not found.notes


def test_a_profile_that_is_open_on_one_side():
    m = solver("x' = k*(1 - x)", {"x": 0}, parameters={"k": 2}, order=1)
    with pytest.warns(
        RuntimeWarning, match="do not limit k from above, within its bounds"
    ):
        found = m.fit(
            [1],
            {"x": [0.9]},
            ["k"],
            None,
            0.1,
            {"k": (0, 20)},
            log=["k"],
            profile=True,
            **QUICK,
        )
    assert_allclose(found.intervals["k"], [-np.log(0.1 + 0.1959964), 20], rtol=2e-3)


def wave(**options):
    """Its frequency has many false minima."""
    m = solver("x' = w*cos(w*t)", {"x": 0}, (0, 5), parameters={"w": 1}, order=1)
    t = np.linspace(0.2, 5, 15)
    return m.fit(
        t,
        {"x": np.sin(3 * t) + 0.01 * wiggle(15)},
        ["w"],
        None,
        0.01,
        {"w": (0.5, 5)},
        **QUICK | options,
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_many_starts_find_what_one_misses_wherever_they_run(monkeypatch):
    assert abs(wave().values["w"] - 3) > 1
    counts, options = [], {"starts": 6, "rtol": 1e-5}
    here = wave(workers=1, progress=lambda *count: counts.append(count), **options)
    assert_allclose(here.values["w"], 3, atol=3 * here.std["w"])
    assert counts == [("starts", k, 6) for k in range(7)]
    assert [start.nll for start in here.starts] == sorted(
        start.nll for start in here.starts
    )
    assert (
        here.starts[0].nll == pytest.approx(here.nll, abs=1e-3)
        and pickle.loads(pickle.dumps(here)).nll == here.nll
    )
    for kind in (ThreadPoolExecutor, ProcessPoolExecutor):
        with kind(1) as pool:
            assert wave(executor=pool, **options).starts == here.starts
    answered, run = [], sharing.Child.run
    monkeypatch.setattr(sharing, "CHILD_DELAY", 0)
    monkeypatch.setattr(
        sharing.Child, "run", lambda *task: answered.append(run(*task)) or answered[-1]
    )
    assert wave(workers=2, **options).starts == here.starts and answered


def test_a_start_that_fails_loses_no_other():
    m = solver("x' = k*x^2", {"x": 1}, parameters={"k": 3}, order=1)
    t = np.linspace(0.1, 1, 6)
    arguments = t, {"x": 1 / (1 - 0.5 * t)}, ["k"]
    found = m.fit(
        *arguments, bounds={"k": (0, 3)}, starts=5, workers=1, **QUICK | {"rtol": 1e-6}
    )
    assert found.values["k"] == pytest.approx(0.5, rel=1e-4)
    assert all(bool(start.failure) == (start.guess["k"] > 1) for start in found.starts)
    with pytest.raises(m.SolverError, match="all 2 starts failed.*blows up"):
        m.fit(
            *arguments,
            bounds={"k": (2, 3)},
            starts=2,
            workers=1,
            **QUICK | {"rtol": 1e-6},
        )


def test_a_worker_that_dies_loses_only_its_start():
    class Unreliable:
        count = 0

        def submit(self, task):
            future, self.count = Future(), self.count + 1
            (
                future.set_exception(OSError("gone"))
                if self.count == 1
                else future.set_result(task())
            )
            return future

    found = line(
        [0, 1, 2], {"x": [1, 3, 5]}, ["a", "b"], starts=3, executor=Unreliable()
    )
    assert (
        found.values == pytest.approx({"a": 1, "b": 2})
        and "OSError: gone" in found.starts[-1].failure
    )


def test_ctrl_c_keeps_the_finished_starts():
    def interrupt(what, done, count):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.warns(
        RuntimeWarning, match="best of the 2 starts that finished, of 50"
    ):
        found = line(
            [0, 1, 2],
            {"x": [1, 3, 5]},
            ["a", "b"],
            starts=50,
            profile=True,
            workers=1,
            progress=interrupt,
        )
    assert (
        found.interrupted
        and len(found.starts) == 2
        and found.values == pytest.approx({"a": 1, "b": 2})
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "subject"}, "unknown column 'subject'"),
        (
            {"by": None, "data": {"conc": T, "dose": DOSES}},
            "dose has several values in one experiment",
        ),
        ({"by": ["a", "b"], "data": {"conc": T}}, "a label for each"),
        ({"data": table(T) | {"dose": T}}, "several values in the experiment low"),
        ({"data": table(T) | {"id": [None] * 18}}, "label is missing"),
        ({"free": ["dose"]}, "also set by a column"),
        (
            {"by": None, "data": {"conc": T}, "each": ["V"]},
            "each needs several experiments",
        ),
        ({"log": ["V"]}, "in log: unknown free input"),
        ({"log": ["CL"], "values": {"CL": -1}}, "first guess must be positive"),
        ({"noise": "proportinal"}, "did you mean 'proportional'"),
        ({"noise": {"a": "additive"}}, "unknown measured quantity"),
        ({"noise": {"conc": "additive"}, "sigma": 1}, "both a sigma and a noise"),
        ({"noise": "lognormal", "data": table(T - 1)}, "must be positive"),
        ({"prior": {"CL": (1, 0)}}, "positive standard deviation"),
        ({"starts": 0}, "whole number"),
        ({"profile": ["V"]}, "in profile"),
        ({"executor": 3}, "submit"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(**{"t": T, "data": table(T), "free": ["CL"], "by": "id"} | options)


def test_the_command(tmp_path):
    measured = conc(1.2, 5) * (1 + 0.05 * wiggle())
    rows = "".join(
        ";".join(map(str, row)).replace(".", ",") + "\n"
        for row in zip(LABELS, T, DOSES, measured, strict=True)
    )
    (data := tmp_path / "data.csv").write_text("Subject;Time (h);dose;conc\n" + rows)
    (path := tmp_path / "pk.toml").write_text(ELIMINATION)
    options = "--free CL,V --by subject --log CL,V --noise conc=proportional --prior CL=1:0.1 --backend numpy --rtol 1e-7"
    files = "-o", tmp_path / "fit.csv", "--plot", tmp_path / "fit.svg"
    done = command(
        "fit",
        path,
        data,
        *options.split(),
        "--starts",
        2,
        "--workers",
        1,
        "--json",
        *files,
    )
    expected, _ = minimum(
        lambda cl, v, b: -DENSITIES["proportional"](measured, conc(cl, v), b).sum()
        + (cl - 1) ** 2 / 0.02,
        [1, 5, 0.05],
    )
    result = json.loads(done.stdout)
    assert (
        done.exit_code == 0
        and "warning" not in done.stderr
        and len(result["starts"]) == 2
    )
    assert_allclose(
        [*result["values"].values(), result["noise"]["conc"]["proportional"]],
        expected,
        rtol=2e-3,
    )
    lines = (tmp_path / "fit.csv").read_text().splitlines()
    assert lines[0] == "subject,t,fitted(conc),residual(conc)" and lines[-1].startswith(
        "'=high,9.0,"
    )
    assert "above the best" in (tmp_path / "fit.svg").read_text()
    assert (
        "give --by"
        in command("fit", path, data, "--free", "CL", "--max-evaluations", 1).stderr
    )
    assert (
        "no column is named 'arm'"
        in command("fit", path, data, "--free", "CL", "--by", "arm").stderr
    )
