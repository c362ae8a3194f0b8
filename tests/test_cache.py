"""Compiled code is kept between processes, and is never stale."""

import os
import subprocess
import sys

import pytest

from .support import model, write_sources

SCRIPT = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location(sys.argv[2], sys.argv[1])
module = importlib.util.module_from_spec(spec)
exec(compile(open(sys.argv[1]).read(), sys.argv[1], "exec"), vars(module))
x = module.solve(1, step=1, backend="numba")["x"][0]
print(round(x, 6), "compiled" if module.ALREADY_COMPILED else "cached")
"""


def rising(rate, folder):
    """The model that compiles soonest."""
    described = model(f"x' = {rate}", {"x": 0}, order=0, methods=["euler"])
    return write_sources(described, folder)[0]


def outcome(path, name="first", **environment):
    command = [sys.executable, "-c", SCRIPT, str(path), name]
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | environment,
    ).stdout.strip()


def test_the_cache_is_used_but_never_stale_or_fatal(tmp_path):
    path = rising(2, tmp_path)
    assert outcome(path) == "2.0 compiled"
    assert outcome(path, "imported_under.another_name") == "2.0 cached"

    before = path.stat()
    rising(3, tmp_path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert outcome(path) == "3.0 compiled"

    for file in (tmp_path / "__pycache__").glob("*.nbc"):
        file.write_bytes(b"damaged")
    assert outcome(path) == "3.0 compiled"


@pytest.mark.slow
def test_nowhere_to_write(tmp_path):
    """Root may write anywhere, so files stand where the cache folders would go."""
    path = rising(2, tmp_path)
    blocked = tmp_path / "__pycache__"
    blocked.write_text("")
    assert (
        outcome(path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "2.0 compiled"
    )
