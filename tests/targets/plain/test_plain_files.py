"""What `--target plain` writes: where, how long, how clean, and whether its harness passes."""

import ast
import re

import odesmith
import pytest

from ...support import EXAMPLES, ROOT, command, model, python, slow
from .test_plain_features import MODELS, described

README = (ROOT / "README.md").read_text("utf-8")
BEYOND = {"friction": "sticks", "pendulum": "higher index"}


@pytest.fixture
def pendulum(tmp_path):
    path = tmp_path / "pendulum.toml"
    path.write_text(re.search("```toml pendulum.toml\n(.*?)```", README, re.S)[1])
    return path


def written(source, folder):
    described = source if isinstance(source, odesmith.Model) else odesmith.load(source)
    return odesmith.generate(described, folder, report=False, target="plain")


def length(path):
    return path.read_text("utf-8").count("\n")


def test_the_pendulum_and_the_ball_are_short(pendulum, tmp_path):
    for source, most in (pendulum, 300), (EXAMPLES / "bounce.toml", 450):
        done = written(source, tmp_path)
        assert length(done.module) <= most and length(done.harness) <= 250


def test_the_readme_shows_what_is_generated(pendulum, tmp_path):
    shown = re.search("```py\n(.*?)```", README, re.S)[1]
    module = written(pendulum, tmp_path).module.read_text("utf-8")
    assert all(function in module for function in shown.split("\n\n\n"))


def test_it_has_no_tricks(pendulum, tmp_path):
    text = written(pendulum, tmp_path).module.read_text("utf-8")
    nodes = [*ast.walk(ast.parse(text))]
    imports = {n.module for n in nodes if isinstance(n, ast.ImportFrom)}
    imports |= {a.name for n in nodes if isinstance(n, ast.Import) for a in n.names}
    assert {name.split(".")[0] for name in imports} <= {
        *("numpy", "scipy", "math", "warnings", "bisect"),
        *("collections", "dataclasses", "functools", "typing"),
    }
    names = {n.id for n in nodes if isinstance(n, ast.Name)}
    assert not names & {"exec", "eval", "getattr", "setattr", "globals", "open"}
    assert "fmt:" not in text


def test_one_target_is_written_in_the_folder(pendulum, tmp_path):
    out = tmp_path / "out"
    arguments = "generate", pendulum, "-o", out, "--target", "plain", "--no-report"
    done = command(*arguments)
    assert done.exit_code == 0 and "pendulum is verified." in done.output
    assert {path.name for path in out.iterdir()} == {"pendulum.py", "test_pendulum.py"}
    for path in out.iterdir():
        assert f"{length(path)} lines" in done.output
    assert command(*arguments, "--check").exit_code == 0
    assert command(*arguments[:4], "--no-report", "--check").exit_code == 1
    (out / "pendulum.py").write_text((out / "pendulum.py").read_text() + "\n")
    assert command(*arguments, "--check").exit_code == 1


@slow
def test_several_targets_have_a_folder_each_and_one_report(pendulum, tmp_path):
    out, target = tmp_path / "out", ["plain", "full"]
    done = odesmith.generate(odesmith.load(pendulum), out, target=target)
    files = {path.relative_to(out).as_posix() for path in out.rglob("*.*")}
    code = {f"{name}/{x}pendulum.py" for name in target for x in ("", "test_")}
    assert files == {"pendulum.html", *code}
    assert done.module == out / "plain" / "pendulum.py"
    assert done.targets["full"].module == out / "full" / "pendulum.py"
    assert not odesmith.out_of_date(odesmith.load(pendulum), out, target="plain,full")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--target", "plane"], "'plain'"),
        (["--target", ""], "unknown target"),
        (["--target", "plain", "--shared"], "full"),
    ],
)
def test_bad_targets_write_nothing(pendulum, tmp_path, arguments, words):
    done = command("generate", pendulum, "-o", tmp_path / "out", *arguments)
    assert done.exit_code == 2 and words in done.output
    assert not (tmp_path / "out").exists()


def test_a_delayed_event_is_refused_by_name():
    event = {"when": "x > 1", "delay": 0.1, "set": {"x": 0}}
    with pytest.raises(odesmith.ModelError, match="delays.*'full' can"):
        odesmith.build(model("x' = 2", {"x": 0}, events=[event]), target="plain")


@slow
@pytest.mark.parametrize(
    "path",
    sorted(path for path in EXAMPLES.glob("[a-z]*.*") if path.suffix != ".csv"),
    ids=lambda path: path.stem,
)
def test_every_example_is_verified_or_refused(path, tmp_path):
    if path.stem in BEYOND:
        with pytest.raises(odesmith.ModelError, match=BEYOND[path.stem]):
            written(path, tmp_path / "out")
        assert not (tmp_path / "out").exists()
    else:
        found = odesmith.generate(
            odesmith.load(path), tmp_path, True, report=False, target="plain"
        ).verification
        assert found.passed and not found.left_out, found.notes()


@slow
def test_the_files_pass_black_ruff_and_strict_mypy(pendulum, tmp_path):
    for source in pendulum, *map(described, MODELS), *EXAMPLES.glob("lag*.toml"):
        written(source, tmp_path / "out")
    for tool in (
        "black --check",
        "ruff check --isolated --select E,F,W,I,N,UP,B",
        "mypy --strict",
    ):
        python("-m", *tool.split(), ".", cwd=tmp_path / "out")
