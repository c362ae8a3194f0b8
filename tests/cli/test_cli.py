"""The commands, as a user runs them."""

import csv
import html
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..support import EXAMPLES, command, imported, without_numba

DECAY = """\
span = [0, 2]
equations = ["x' = -k*x"]
[parameters]
k = 1
[initial]
x = 1
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.toml").write_text(DECAY)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_init_then_generate():
    assert command("init").exit_code == 0
    assert command("init").exit_code == 2
    assert "did you mean 'orbit'" in command("init", "orbt").stderr
    assert "robertson" in command("init", "--list").stdout
    with without_numba():
        result = command("generate", "oscillator.toml", "-o", "out")
    assert (
        result.exit_code == 0
        and "Worst error" in result.stdout
        and "oscillator is verified" in result.stdout
    )
    assert {path.name for path in Path("out").iterdir()} == {
        "oscillator.py",
        "test_oscillator.py",
        "oscillator.html",
    }


def test_a_failed_verification_exits_with_1():
    Path("decay.toml").write_text(DECAY + '[exact]\nx = "exp(k*t)"')
    with without_numba():
        result = command("generate", "decay.toml")
    assert result.exit_code == 1 and "NOT verified" in result.stdout
    assert "Not verified" in Path("decay.html").read_text()


def test_check_notices_any_change_and_writes_nothing():
    assert command("generate", "decay.toml", "-o", "out", "--check").exit_code == 1
    assert not Path("out").exists()
    command("generate", "decay.toml", "-o", "out", "--no-verify")
    assert (
        command(
            "generate", Path("decay.toml").resolve(), "-o", "out", "--check"
        ).exit_code
        == 0
    )
    for path in (Path("decay.toml"), *Path("out").iterdir()):
        original = path.read_bytes()
        path.write_bytes(
            original.replace(b"k = 1", b"k = 2").replace(b"decay", b"decaf")
        )
        before = contents()
        assert command("generate", "decay.toml", "-o", "out", "--check").exit_code == 1
        assert contents() == before
        path.write_bytes(original)


@pytest.mark.slow
def test_the_same_model_gives_the_same_bytes():
    for seed in "12":
        arguments = ["generate", EXAMPLES / "backlash.toml", "--no-verify", "-o", seed]
        subprocess.run(
            [sys.executable, "-m", "odesmith", *arguments],
            check=True,
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
    for name in ("backlash.py", "test_backlash.py", "backlash.html"):
        assert Path("1", name).read_bytes() == Path("2", name).read_bytes()


def test_bad_input_leaves_earlier_output_alone():
    command("generate", "decay.toml", "--no-verify")
    Path("decay.toml").write_text(DECAY.replace("k = 1", "k = 5"))
    Path("bad.toml").write_text(DECAY.replace("-k*x", "-kk*x"))
    before = contents()
    result = command("generate", "decay.toml", "bad.toml", "--no-verify")
    assert result.exit_code == 2 and "bad.toml:2:" in result.stderr
    assert contents() == before


def test_an_interrupted_run_leaves_the_old_outputs(monkeypatch):
    command("generate", "decay.toml", "--no-verify")
    Path("decay.toml").write_text(DECAY.replace("k = 1", "k = 5"))
    before = contents()

    def interrupt(harness, progress):
        raise KeyboardInterrupt

    monkeypatch.setattr("odesmith.pipeline.run_harness", interrupt)
    assert command("generate", "decay.toml").exit_code != 0
    assert contents() == before


@pytest.mark.parametrize(
    "name, arguments",
    [
        ("test_decay.py", ["generate", "--no-verify"]),
        ("data.csv", ["run", "-o", "data.csv"]),
        ("photo.png", ["run", "--plot", "photo.png"]),
        ("notes.md", ["report", "-o", "notes.md"]),
    ],
)
def test_a_users_file_is_never_overwritten(name, arguments):
    Path(name).write_text("t,x\n0,1\n")
    before = contents()
    result = command(*arguments, "decay.toml")
    assert result.exit_code == 2 and "did not generate" in result.stderr
    assert contents() == before


def test_run_prints_and_saves():
    assert "0.13533528" in command("run", "decay.toml").stdout
    for k in (2, 3):
        assert (
            command(
                "run",
                "decay.toml",
                "--order",
                2,
                "--set",
                f"k={k}",
                "-o",
                "x.csv",
                "--plot",
                "x.png",
            ).exit_code
            == 0
        )
    header, *rows = csv.reader(Path("x.csv").read_text().splitlines())
    t, x, first, second = np.array(rows, float).T
    assert header == ["t", "x", "dx/dk", "d2x/dk/dk"]
    assert_allclose([x, first, second], np.exp(-3 * t) * [t**0, -t, t**2], atol=1e-7)
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "arguments, status, message",
    [
        (["run", "decay.toml", "--set", "kk=2"], 2, "did you mean 'k'"),
        (["run", "decay.toml", "--set", "k"], 2, "NAME=VALUE"),
        (["run", "decay.toml", "--set", "k=fast"], 2, "not a number"),
        (["run", "decay.toml", "--method", "magic"], 2, "unknown method"),
        (["run", "decay.toml", "--set", "k=-900"], 1, "stopped at t = 0.7"),
        (["run", "decai.toml"], 2, "did you mean 'decay.toml'"),
        (["report", "decay.toml", "-o", "a.pdf"], 2, ".html, .md or .tex"),
        (["generate", "decay.toml", "-o", "decay.toml/out"], 2, "cannot be written"),
    ],
)
def test_exit_statuses(arguments, status, message):
    result = command(*arguments)
    assert result.exit_code == status and message in result.stderr


def test_a_python_model():
    Path("mine.py").write_text(
        "import odesmith\nmodel = odesmith.Model(equations=[\"x' = 3\"], span=(0, 1), initial={'x': 0})"
    )
    assert command("generate", "mine.py", "--no-verify").exit_code == 2
    assert command("generate", "mine.py", "--no-verify", "-o", "out").exit_code == 0
    assert imported(Path("out/mine.py")).rhs(0, [0]) == 3
    Path("mine.py").write_text("\n1/0")
    assert "mine.py:2: ZeroDivisionError" in command("run", "mine.py").stderr


def test_a_description_stays_text():
    text = '"""; import os \\N \\ <script>alert(1)</script> {{ 7*7 }} $x$ % \\input{secret} [a](b) α'
    Path("decay.toml").write_text(f"description = '''{text}'''\n{DECAY}", "utf-8")
    assert command("generate", "decay.toml", "--no-verify").exit_code == 0
    assert text in imported(Path("decay.py").resolve()).__doc__
    page = Path("decay.html").read_text("utf-8")
    assert (
        "<script" not in page
        and text in html.unescape(page)
        and "http" not in page.split("base64")[0]
    )
    for suffix in ("md", "tex"):
        assert (
            command(
                "report", "decay.toml", "-o", f"r.{suffix}", "--no-verify"
            ).exit_code
            == 0
        )
    markdown = Path("r.md").read_text("utf-8")
    assert (
        "<script" not in markdown
        and "[a](b)" not in markdown
        and "](r-states.png)" in markdown
    )
    assert (
        "\\input" not in Path("r.tex").read_text("utf-8")
        and Path("r-states.png").exists()
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_report_compiles():
    assert (
        command(
            "report", EXAMPLES / "orbit.toml", "-o", "r.tex", "--no-verify"
        ).exit_code
        == 0
    )
    assert (
        subprocess.run(
            ["pdflatex", "-halt-on-error", "r.tex"],
            capture_output=True,
            stdin=subprocess.DEVNULL,
        ).returncode
        == 0
    )


@pytest.mark.parametrize(
    "name", ["", "init", "generate", "run", "report", "scheme", "estimate", "fit"]
)
def test_each_command_has_help(name):
    done = command(*name.split(), "--help")
    assert done.exit_code == 0 and "--help" in done.output
