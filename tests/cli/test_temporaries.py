"""A run that is killed leaves nothing for good, and one that is alive is left alone."""

import os
import subprocess
import sys
import tempfile

import odesmith
import pytest
from odesmith.outputs import write_files
from odesmith.temporaries import scratch_folder, staging

from ..support import model, slow

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs locks on folders")
KILLED = """
import os, pathlib
from odesmith.outputs import write_files
from odesmith.temporaries import scratch_folder
pathlib.Path.replace = lambda *given: os._exit(9)
with scratch_folder() as scratch:
    (scratch / "work").touch()
    write_files({pathlib.Path("out.csv"): b"1"})
"""


@slow
def test_the_next_run_clears_up_after_a_killed_one(tmp_path, monkeypatch):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, env=environment)
    assert (done.returncode, len(os.listdir(tmp_path))) == (9, 2)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with scratch_folder():
        write_files({tmp_path / "other.csv": b"2"})
    assert os.listdir(tmp_path) == ["other.csv"]


def test_generate_clears_up_though_it_has_nothing_to_change(tmp_path):
    decay = model("x' = -x", {"x": 1}, order=0)
    odesmith.generate(decay, tmp_path, report=False)
    for name in (".odesmith-0123456789ab", ".odesmith-settings"):
        (tmp_path / name).touch()
    odesmith.generate(decay, tmp_path, report=False)
    assert [path.name for path in tmp_path.glob(".*")] == [".odesmith-settings"]


def test_the_files_of_a_run_that_is_alive_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with staging(tmp_path) as names, scratch_folder() as scratch:
        used = [next(names), scratch / "work"]
        for path in used:
            path.touch()
        with scratch_folder():
            write_files({tmp_path / "other.csv": b"2"})
        assert all(path.exists() for path in used)
    assert os.listdir(tmp_path) == ["other.csv"]
