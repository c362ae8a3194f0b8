"""Compiled code is kept between processes, is shared between models, and is never stale or fatal."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from odesmith.templates.solver.backend import compiler, replaying, tracing
from odesmith.templates.solver.backend.caching import (
    cache_folders,
    read_cached,
    write_cached,
)
from odesmith.templates.solver.backend.fingerprints import fingerprint

from ...support import model, python, slow, write_sources

SOLVE = "import model; print(round(model.solve([model.SPAN[1]], step=1, backend='numba')['x'][0], 6))"


def rising(folder, rate="2*k", start=0, end=1, k=1, shared=False):
    """x = start + rate * end, by the method that compiles soonest."""
    keys = {"order": 0, "methods": ["euler"], "parameters": {"k": k}}
    folder.mkdir(exist_ok=True)
    return write_sources(
        model(f"x' = {rate}", {"x": start}, (0, end), **keys), folder, shared
    )[0]


def outcome(folder, cache, code=SOLVE, **environment):
    """The result, the kinds of code that were compiled for it, and what was said."""

    def stored():
        return {path: path.stat().st_ino for path in cache.glob("compiled/*")}

    before = stored()
    environment = {
        "ODESMITH_CACHE": str(cache),
        "PYTHONDONTWRITEBYTECODE": "1",
    } | environment
    done = python("-c", code, cwd=folder, **environment)
    new = sorted(
        path.name.split("_")[0]
        for path, node in stored().items()
        if before.get(path) != node
    )
    return done.stdout.strip(), new, done.stderr


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A cache after a machine's first compiled solve, and that solve's outcome."""
    folder = tmp_path_factory.mktemp("first")
    rising(folder)
    return folder / "cache", outcome(folder, folder / "cache")


@pytest.fixture
def cache(first, tmp_path):
    return Path(shutil.copytree(first[0], tmp_path / "cache"))


def test_the_first_compile_says_what_it_is_waiting_for(first):
    result, compiled, said = first[1]
    assert (result, compiled) == ("2.0", ["loop", "model"])
    assert "compiling the step loop for euler" in said


@pytest.mark.parametrize("shared", [False, True])
def test_other_numbers_compile_nothing_in_either_layout(cache, tmp_path, shared):
    rising(tmp_path, start="k^2", end=4, k=3, shared=shared)
    assert outcome(tmp_path, cache) == ("33.0", [], "")


def test_other_equations_compile_only_themselves(cache, tmp_path):
    rising(tmp_path, "3*k")
    assert outcome(tmp_path, cache) == ("3.0", ["model"], "")


def test_models_that_differ_only_in_a_slice_have_their_own_code(cache, tmp_path):
    """From Python 3.14 a slice is one constant. Only a slice says where the array `a` lies."""
    for order, expected in (("ab", "120.0"), ("ba", "600.0")):
        parameters = {order[0]: [1] * 120, order[1]: [5] * 120}
        keys = {"order": 0, "methods": ["euler"], "parameters": parameters}
        write_sources(
            model("x' = sum(a[i] for i in 0..119)", {"x": 0}, **keys), tmp_path
        )
        assert outcome(tmp_path, cache)[0] == expected


def hashed(source):
    """The hash of `outer` in some code."""
    scope = {"__name__": "model"}
    exec(f"import cmath, math, numpy, typing\n{source}", scope)
    return fingerprint(scope["outer"])


READS = "def inner(x): return x + W\ndef outer(x): return inner(x)\nW = %s"


@pytest.mark.parametrize(
    "source, choices",
    [
        ("def outer(x): return x %s 1", ["+", "-"]),
        ("def outer(x): return x[%s]", ["0:2", "1:2", "0:3", "0:2:2", "...", "None"]),
        ("def outer(x): return x in {%s}", ["1, 2", "1, 3"]),
        ("def outer(x, k=%s): return k", ["1", "2"]),
        ("outer = (lambda k: lambda x: k)(%s)", ["1", "2"]),
        (READS, ["1", "1.0", "True", "'1'", "0.0", "-0.0", "numpy.float32(1)"]),
        (
            READS,
            ["numpy.array([1.0])", "numpy.array([1.000001])", "numpy.ones((1, 1))"],
        ),
        (READS, ["slice(1)", "slice(2)", "range(1)", "range(2)", "[1]", "[2]", "(1,)"]),
        (READS, ["{1: 2}", "{1: 3}", "frozenset([1])", "frozenset([2])"]),
        (READS, ["math.sin", "cmath.sin", "numpy.sin", "math", "cmath"]),
        (
            READS,
            [
                "(lambda: 1,)",
                "(lambda: 2,)",
                "type('A', (), {'k': 1})",
                "type('A', (), {'k': 2})",
            ],
        ),
        (READS % "typing.NamedTuple('R', [(x, int) for x in %r])", ["ab", "ba"]),
        (READS % "typing.NamedTuple('R', [(x, int) for x in %r])(1, 2)", ["ab", "ba"]),
    ],
)
def test_any_edit_to_a_kernel_or_its_constants_changes_the_hash(source, choices):
    found = [hashed(source % choice) for choice in choices]
    assert len(set(found)) == len(choices)
    assert found == [hashed(source % choice) for choice in choices]


def test_the_order_of_a_set_does_not_change_the_hash():
    assert list({0, 8}) != list({8, 0} - {0} | {0})
    assert fingerprint({0, 8}) == fingerprint({8, 0} - {0} | {0})


@pytest.mark.parametrize(
    "constant",
    [
        "object()",
        "(1, [object()])",
        "numpy.array([None])",
        "type(math)('settings')",
        "[].pop",
    ],
)
def test_a_constant_of_an_unknown_kind_is_an_error(constant):
    with pytest.raises(TypeError, match="cannot be told from another"):
        hashed(READS % constant)


@pytest.mark.parametrize(
    "file, name, value",
    [
        (replaying, "BLOCK_LENGTH", 32),
        (replaying, "LLVM_FUNCTIONS", {}),
        (replaying.Replay, "value", lambda self, x: x),
        (tracing, "TIME_AT", 1),
        (tracing, "rebound", lambda function, scope: function),
        (tracing.Traced, "__neg__", lambda self: self),
        (compiler, "traces_of", lambda *given: []),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_code_that_traces_and_replays_is_in_the_hash(
    monkeypatch, file, name, value
):
    afresh = compiler.builder_fingerprint.__wrapped__
    before = afresh(compiler.traced_unit)
    monkeypatch.setattr(file, name, value)
    assert afresh(compiler.traced_unit) != before


def test_another_abi_has_its_own_code(monkeypatch):
    names = []
    monkeypatch.setattr(compiler, "read_cached", names.append)
    for flags in ("", "t", ""):
        monkeypatch.setattr(sys, "abiflags", flags, raising=False)
        compiler.cached_unit("model", lambda unit: None, (), ())
    assert names[0] == names[2] != names[1]


posix = pytest.mark.skipif(os.name != "posix", reason="it needs owners and modes")


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """The file of a cache's only entry, written where new files are open to all."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("ODESMITH_CACHE", str(tmp_path))
    before = os.umask(0)
    write_cached("entry", b"old")
    os.umask(before)
    assert read_cached("entry") == b"old"
    return tmp_path / "compiled" / "entry"


@posix
@pytest.mark.parametrize("part", ["file", "folder"])
@pytest.mark.parametrize("opening", [0o775, 0o757, 0o1777, "another owner"])
def test_what_others_can_change_is_not_read(kept, part, opening, caplog):
    path = kept if part == "file" else kept.parent
    if isinstance(opening, int):
        path.chmod(opening)
    elif os.geteuid() == 0:
        os.chown(path, 4321, -1)
    else:
        pytest.skip("only root can give a file away")
    assert read_cached("entry") is None
    write_cached("entry", b"new")
    assert read_cached("entry") == b"new" and not caplog.text


@posix
def test_with_no_private_folder_nothing_is_kept_and_the_log_says_why(kept, caplog):
    for folder in cache_folders():
        folder.mkdir(exist_ok=True)
        folder.chmod(0o777)
    write_cached("other", b"new")
    assert not list(kept.parent.parent.glob("*/other*"))
    assert "others own or may write to" in caplog.text


@posix
@slow
def test_a_solve_works_beside_a_cache_that_is_open_to_others(cache, tmp_path):
    rising(tmp_path)
    (cache / "compiled").chmod(0o777)
    result, written_there, said = outcome(tmp_path, cache)
    assert (result, written_there) == ("2.0", []) and "compiling" in said
    assert outcome(tmp_path, cache) == ("2.0", [], "")


@pytest.mark.parametrize(
    "kind, damage",
    [
        ("model", lambda data: data[: len(data) // 2]),
        ("model", lambda data: data[:1000] + bytes(4096) + data[5096:]),
        pytest.param(
            "loop", lambda data: data[:9000] + bytes(4096) + data[13096:], marks=slow
        ),
    ],
    ids=["truncated", "zeroed", "a loop zeroed"],
)
def test_a_damaged_cache_is_rebuilt(cache, tmp_path, kind, damage):
    rising(tmp_path)
    (path,) = cache.glob(f"compiled/{kind}_*")
    path.write_bytes(damage(path.read_bytes()))
    assert outcome(tmp_path, cache)[:2] == ("2.0", [kind])
    assert outcome(tmp_path, cache)[:2] == ("2.0", [])


@slow
def test_nowhere_to_write(tmp_path):
    """Root may write anywhere, so a file stands where the cache would go."""
    rising(tmp_path)
    (tmp_path / "blocked").write_text("")
    assert outcome(tmp_path, tmp_path / "blocked")[:2] == ("2.0", [])


AUTO = """
import warnings, model
with warnings.catch_warnings(record=True, action="always") as caught:
    single, many = model.solve([1], step=1), model.solve_batch([1], {"k": [1, 2, 3]}, step=1)
print(single["x"], many["x"].ravel(), single.stats["backend"], many.stats["backend"], len(caught))
try:
    model.solve([1], step=1, backend="numba")
except ValueError as error:
    print(all("Numba" in str(x) for x in (error, caught[0].message)))
"""


@pytest.mark.parametrize(
    "sabotage",
    [
        "import sys; sys.path.insert(0, 'broken')",
        "import numba; numba.__version__ = '0.57.0'",
        "import numba.core.compiler as c; del c.compile_extra",
        "import numba.extending as e; del e.lower_getattr_generic",
    ],
    ids=["no import", "too old", "no compile_extra", "no lowering"],
)
def test_a_numba_that_cannot_be_used_gives_one_warning_and_numpy(
    cache, tmp_path, sabotage
):
    rising(tmp_path, "5*k")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "numba.py").write_text("raise OSError('no libllvmlite')")
    found = outcome(tmp_path, cache, sabotage + AUTO)[0]
    assert found == "[5.] [ 5. 10. 15.] numpy numpy 1\nTrue"


INTERRUPT = """
import os, signal, threading, numpy, model
signal.signal(signal.SIGINT, signal.default_int_handler)
options = dict(t=[1e6], step=1e-6, max_steps=numpy.inf, backend=%r)  # a year's work
model.solve([1], step=1, backend=options["backend"])
threading.Timer(0.6, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    %s
except KeyboardInterrupt:
    print("stopped", model.solve([1], step=1, backend=options["backend"])["x"])
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends itself a signal")
@pytest.mark.parametrize(
    "call",
    ["model.solve(**options)", "model.solve_batch(values={'k': [1] * 99}, **options)"],
)
def test_ctrl_c_stops_a_compiled_run(cache, tmp_path, call):
    """The process ends only if every thread has stopped."""
    rising(tmp_path)
    assert outcome(tmp_path, cache, INTERRUPT % ("numba", call))[0] == "stopped [2.]"
