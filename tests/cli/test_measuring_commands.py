"""odesmith estimate and odesmith fit, and the report's section."""

import json
from pathlib import Path

import numpy as np
import pytest

from ..support import EXAMPLES, command

MODEL = """
span = [0, 5]
equations = ["x'' = -a*b*x"]
parameters = { a = 1, b = 1 }
initial = { x = 1, "x'" = 0 }
"""
T = np.arange(60) / 20
ESTIMATE, FIT = (("estimate", "m.toml", "d.csv"), ("fit", "m.toml", "d.csv"))


def write(columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt("d.csv", table, delimiter=",", header=",".join(columns), comments="")


def read(path):
    header = Path(path).read_text().split("\n")[0].split(",")
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    return dict(zip(header, table.T, strict=True))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """x = cos 1.1 t, which needs a*b = 1.21, or else a force of -0.21 x."""
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text(MODEL)
    write({"t": T, "x": np.cos(1.1 * T), "x'": -1.1 * np.sin(1.1 * T)})


def test_estimate_writes_the_force():
    done = command(*ESTIMATE, "--width", 2, "--stride", 2, "-o", "p.csv")
    found = read("p.csv")
    assert done.exit_code == 0 and list(found) == ["t", "p(x)"]
    assert found["t"].tolist() == T[4:-4].tolist()
    assert found["p(x)"] == pytest.approx(-0.21 * np.cos(1.1 * T[4:-4]), abs=2e-6)
    command(*ESTIMATE, "--set", "a=1.21", "-o", "p.csv")
    assert read("p.csv")["p(x)"] == pytest.approx(0, abs=1e-11)


def test_estimate_with_bounds_from_shuffled_positions():
    t = np.random.default_rng(0).permutation(np.delete(T, 30))
    write({"x": np.cos(1.1 * t).round(4), "t": t})
    options = "--stride", "auto", "--position-noise", "x=5e-5", "--plot", "p.png"
    done = command(*ESTIMATE, *options, "-o", "p.csv")
    found = read("p.csv")
    assert all(word in done.stderr for word in ("pert2", "in order of time", "gaps"))
    assert (
        abs(found["p(x)"] + 0.21 * np.cos(1.1 * found["t"])) < found["bound(x)"]
    ).all()
    assert found["bound(x)"].max() < 0.02 and "truncation_bound(x)" in found
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "rows, cause",
    [
        ("0,0\n1,0\n\n2.5,0\n3.5,0\n", "row 5: the times are uneven"),
        ("1,0\n0,0\n2,0\n1,5\n", "rows 2 and 5: t = 1 is repeated"),
    ],
)
def test_estimate_names_the_rows_of_bad_times(rows, cause):
    Path("d.csv").write_text("t,x\n" + rows)
    done = command(*ESTIMATE, "-o", "p.csv")
    assert done.exit_code == 2 and cause in done.stderr and not Path("p.csv").exists()


def test_fit_as_json_with_files():
    options = (
        "--json",
        "--plot",
        "r.svg",
        "-o",
        "r.csv",
        "--set",
        "b=2",
        "--set",
        "a=0.5",
    )
    done = command(*FIT, "--free", "a,x(0)", "--bound", "a=0:", *options)
    found = json.loads(done.stdout)
    assert done.exit_code == 0 and found["converged"]
    assert found["values"] == pytest.approx({"a": 0.605, "x(0)": 1})
    assert found["std"]["a"] < 1e-8
    assert read("r.csv")["fitted(x)"] == pytest.approx(np.cos(1.1 * T), abs=1e-8)
    assert b"<svg" in Path("r.svg").read_bytes()


def test_fit_weighs_by_a_column_of_sigmas():
    x, sigma = np.cos(T) * (2 + T / 1000 * (-1) ** np.arange(60)), 0.01 + T / 100
    write({"t": T, "x": x, "sigma(x)": sigma})
    found = json.loads(command(*FIT, "--free", "x(0)", "--json").stdout)
    shape = np.cos(T) / sigma
    assert found["values"]["x(0)"] == pytest.approx(
        shape @ (x / sigma) / (shape @ shape)
    )
    assert found["std"]["x(0)"] == pytest.approx(1 / np.linalg.norm(shape))


def test_fit_names_what_it_cannot_tell_apart():
    done = command(*FIT, "--free", "a,b")
    assert done.exit_code == 0 and "cannot tell a and b apart" in done.stderr
    found = json.loads(command(*FIT, "--free", "a,b", "--json").stdout)
    assert found["std"] == {"a": None, "b": None} and found["indistinct"] == [
        ["a", "b"]
    ]


def test_a_fit_that_does_not_converge_fails():
    done = command(*FIT, "--free", "a", "--max-evaluations", 2)
    assert done.exit_code == 1 and "did not converge" in done.stderr


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (
            ("estimate", EXAMPLES / "oscillator.toml", "d.csv"),
            "depends on the velocity x'",
        ),
        (("estimate", "m.toml", "e.csv"), "did you mean 'd.csv'"),
        ((*ESTIMATE, "--stride", "two"), "--stride takes"),
        ((*ESTIMATE, "--stride", "auto"), "needs --position-noise"),
        ((*ESTIMATE, "--position-noise", "y=1"), "'y' is not one of x"),
        ((*ESTIMATE, "-o", "d.csv", "--force"), "this is the data file"),
        ((*FIT, "--free", "c"), "unknown input 'c'"),
        ((*FIT, "--free", "a", "--bound", "a=1"), "NAME=LOW:HIGH"),
        ((*FIT, "--free", "a", "--sigma", "x=1"), "sigma for x' is missing"),
        ((*FIT, "--free", "a", "--decimal", "dot"), "point or comma"),
    ],
)
def test_bad_input(arguments, cause):
    before = Path("d.csv").read_bytes()
    done = command(*arguments)
    assert done.exit_code == 2 and cause in done.stderr
    assert Path("d.csv").read_bytes() == before


def test_the_report_shows_weights_and_error_terms():
    command("report", "m.toml", "-o", "m.md", "--no-verify")
    text = Path("m.md").read_text("utf-8").replace("\\", "")
    for shown in (
        "7/12, -1/12",
        "(-1/30) h^4",
        "(1/12) h^2",
        "(16/3) δy",
        "least-noise",
    ):
        assert shown in text
