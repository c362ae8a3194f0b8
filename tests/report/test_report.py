"""The report as its readers see it: in a browser, in a diff, and through LaTeX."""

import difflib
import re
import shutil
import subprocess

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.report import plots, svg
from odesmith.report.core.results import drawn_solution
from odesmith.report.mathml import mathml

from ..support import EXAMPLES, model, slow, without_numba
from .browser import CHROMIUM, WIDTH, inspected

needs_browser = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
LONG = " + ".join(f"sin({k}*θ + ϑ)/(1 + {k}*z^2)" for k in range(2, 9))
AWKWARD = model(
    [
        "θ'' = -трение*θ' + if(θ > 2, 0, if(z < 0, k1*θ, if(z < 1, -k_1*θ, -θ)))*(1 + S)",
        "ϑ' = (θ - ϑ)/τ",
        f"z' = a*(θ - z)/(20 + ({LONG})^2)",
    ],
    {"θ": 1, "θ'": 0, "ϑ": 0, "z": 0.5},
    (0, 3),
    parameters={"трение": 0.1, "τ": 0.5, "k1": 0.1, "k_1": 2, "a": 2},
    errors={"S": {"kind": "alpha", "sigma": 1e-3}},
    events=[{"when": "θ < -0.3", "set": {"θ'": "-0.8*θ'"}, "name": "<b>упор</b>"}],
    order=1,
)


def written(described, path):
    with without_numba():
        odesmith.write_report(described, path)
    return path.read_text("utf-8")


def assert_fits(page):
    found = inspected(page)
    assert found["window"] == WIDTH and found["symbols"] > 10
    assert (found["wide"], found["missing"]) == ([], [])
    assert found["opening"] < 900


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    page = tmp_path_factory.mktemp("awkward") / "awkward.html"
    written(AWKWARD, page)
    return page


@needs_browser
def test_an_awkward_model_fits_a_window_with_every_symbol_defined(awkward):
    assert_fits(awkward)


def test_the_impulses_of_a_constrained_model_are_in_the_legend(tmp_path):
    swing = odesmith.Model(
        equations=["x'' = -lam*x", "y'' = -lam*y - 1", "x^2 + y^2 = 1"],
        initial={"x": 0.6, "x'": 0, "y": -0.8, "lam": 0},
        span=(0, 0.1),
        order=1,
    )
    lines = written(swing, tmp_path / "swing.md").splitlines()
    (entry,) = (line for line in lines if "an impulse, which moves" in line)
    assert r"\Lambda_{1}" in entry and r"\Lambda_{2}" in entry


@needs_browser
def test_the_browser_notices_a_wide_formula_and_a_lost_legend(awkward):
    text = awkward.read_text("utf-8").replace("<mi>G</mi></math></dt>", "</math></dt>")
    spoilt = awkward.with_name("spoilt.html")
    spoilt.write_text(
        text.replace("<math>", '<math><mspace width="70em"></mspace>', 1), "utf-8"
    )
    found = inspected(spoilt)
    assert len(found["wide"]) == 1 and found["missing"] == ["G"]


@slow
@needs_browser
@pytest.mark.parametrize(
    "path",
    [*sorted(EXAMPLES.glob("*.toml")), EXAMPLES / "sixty_inputs.py"],
    ids=lambda path: path.stem,
)
def test_every_example_fits_a_window_with_every_symbol_defined(path, tmp_path):
    odesmith.write_report(odesmith.load(path), tmp_path / "report.html")
    assert_fits(tmp_path / "report.html")


@pytest.mark.parametrize("latex", ["y'", "y'_{n+1}", r"y_{n}^{\prime}"])
def test_a_prime_keeps_its_full_size(latex):
    assert "<mi>y</mi><mtext>′</mtext>" in mathml(latex)


@pytest.mark.parametrize("letter", "lcr")
@pytest.mark.parametrize("table", ["bmatrix", "cases"])
@pytest.mark.parametrize("rest", ["", r"\,{x} & 1"])
def test_a_first_entry_is_not_taken_for_the_alignment_of_columns(letter, table, rest):
    latex = rf"\begin{{{table}}} {{{letter}}}{rest} \end{{{table}}}"
    assert f"<mi>{letter}</mi>" in mathml(latex)


@pytest.mark.parametrize(
    "latex", [r"\left( x < 1", "x^2^3", r"\begin{bmatrix}\end{bmatrix}"]
)
def test_a_formula_that_cannot_be_typeset_is_shown_as_text(latex):
    assert mathml(latex) == f"<math><mtext>{latex.replace('<', '&lt;')}</mtext></math>"


@slow
def test_a_lag_that_is_a_whole_matrix_is_reported(tmp_path):
    lagging = model(
        "l^2*x''' + l*x'' + x' = -2*x",
        {"x": 1, "x'": 0, "x''": 0},
        errors={"l": {"kind": "lambda", "size": 0.001}},
    )
    assert re.search(
        "<mtd[^>]*><mi>l</mi></mtd>", written(lagging, tmp_path / "r.html")
    )


def test_regimes_matrices_events_and_names_that_look_alike(awkward):
    text = awkward.read_text("utf-8")
    opening, given = re.split('<section id="section-\\d">', text)[:2]
    assert "<svg" in opening and "The largest sources of error" in opening
    assert [
        given.count(word) for word in (">if\xa0<", ">else\xa0if\xa0<", ">otherwise<")
    ] == [1, 2, 1]
    assert "&lt;b&gt;упор&lt;/b&gt;" in given and "<b>" not in text
    names = re.findall("<math>(.*?)</math>", given.split("<dl>")[-1])
    shown = [re.sub("<.*?>", "", name) for name in names]
    assert sorted(shown) == sorted(
        ["t", "θ", "ϑ", "z", "трение", "τ", "k1", "k_1", "a", "S"]
    )
    assert '<mi class="own">τ</mi>' in text and 'class="own"' not in given
    assert '<mrow class="square"><mtable>' in text


def test_the_plots_keep_their_corners():
    bounce = odesmith.load(EXAMPLES / "bounce.toml")
    with without_numba():
        found = drawn_solution(bounce, odesmith.build(bounce), 0)[0]
    height = found.x[:, 0]
    lows = height[1:-1][(height[1:-1] < height[:-2]) & (height[1:-1] < height[2:])]
    assert len(lows) == 1 and abs(lows[0]) < 1e-3 * height.max()


def test_it_is_light_and_one_parameter_changes_little(tmp_path):
    text = (EXAMPLES / "oscillator.toml").read_text("utf-8")
    pages = []
    for own in (text, re.sub(r"(?m)^k = 4\S*", "k = 4.5", text)):
        (tmp_path / "oscillator.toml").write_text(own, "utf-8")
        pages.append(
            written(odesmith.load(tmp_path / "oscillator.toml"), tmp_path / "page.html")
        )
    changed = difflib.unified_diff(*map(str.splitlines, pages), n=0)
    assert len(pages[0].encode()) < 150_000
    assert 0 < sum(map(len, changed)) < 60_000


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
@pytest.mark.parametrize(
    "name",
    [
        "",
        *(
            pytest.param(x, marks=slow)
            for x in ("lag", "satellite", "two_modes", "dosing")
        ),
    ],
)
def test_the_latex_compiles_within_its_margins(name, tmp_path):
    written(
        odesmith.load(EXAMPLES / f"{name}.toml") if name else AWKWARD,
        tmp_path / "report.tex",
    )
    command = "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"
    done = subprocess.run(
        command,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=120,
    )
    assert done.returncode == 0, done.stdout[-1000:]
    assert not re.search(r"Overfull \\hbox \(\d\d", done.stdout)


def test_a_long_oscillation_is_drawn_as_a_band_with_no_false_beats():
    """At 401 times, this one would seem to have three periods."""
    spring = model("x'' = -x", {"x": 1, "x'": 0}, (0, 403 * 2 * np.pi), order=0)
    solution, _ = drawn_solution(spring, odesmith.build(spring), 0)
    figure = plots.curves(solution.t, "t", {"x": {"x": solution["x"]}})
    (top,) = figure.axes[0].get_lines()
    assert_allclose(top.get_ydata(), 1, atol=0.06)
    assert re.search(r"<use [^>]*x=\"0\"", svg.inline_picture(figure, "band"))
