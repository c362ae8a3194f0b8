"""Short modules, and one folder of the code that they share."""

import shutil

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from ..support import (
    EXAMPLES,
    command,
    imported,
    model,
    python,
    without_numba,
    write_sources,
)


def decay(name="model"):
    return model("x' = -k*x", {"x": 1}, parameters={"k": 2}, name=name)


def test_the_command_writes_short_files_that_verify_and_check(tmp_path):
    generate = "generate", EXAMPLES / "oscillator.toml", "-o", tmp_path, "--no-report"
    with without_numba():
        assert "oscillator is verified" in command(*generate, "--shared").output
    assert {path.name for path in tmp_path.iterdir()} == {
        "_odesmith",
        "oscillator.py",
        "test_oscillator.py",
    }
    for path in tmp_path.glob("*.py"):
        assert len(path.read_text().splitlines()) <= 300, path
    assert command(*generate, "--shared", "--check").exit_code == 0
    assert command(*generate, "--check").exit_code == 1
    assert "oscillator.html" in command(*generate[:-1], "--shared", "--check").output
    edited = tmp_path / "_odesmith" / "methods" / "radau" / "collocation.py"
    edited.write_text(edited.read_text().replace("0.43", "0.44"))
    assert "collocation.py" in command(*generate, "--shared", "--check").output


@pytest.mark.parametrize(
    "imports",
    [
        "sys.path[:0] = ['one', 'two']; import first, second",
        "sys.path[:0] = ['one', 'two']; import second, first",
        "from one import first; from two import second",
        "sys.path[:0] = ['one']; import first; sys.path[:0] = ['two']; import second",
    ],
)
def test_each_folder_runs_its_own_version(tmp_path, imports):
    write_sources(decay("first"), tmp_path / "one", shared=True)
    write_sources(decay("second"), tmp_path / "two", shared=True)
    results = tmp_path / "two" / "_odesmith" / "core" / "results.py"
    results.write_text(results.read_text() + "\nSolution.version = 2\n")
    code = (
        f"import pickle, sys; {imports}\n"
        "found = [pickle.loads(pickle.dumps(m.solve(1, backend='numpy'))) for m in (first, second)]\n"
        "print([(getattr(s, 'version', 1), round(float(s['x'][0]), 6)) for s in found])"
    )
    x = round(float(np.exp(-2)), 6)
    assert python("-c", code, cwd=tmp_path).stdout.strip() == str([(1, x), (2, x)])


def test_a_module_is_loaded_by_its_path_alone(tmp_path):
    module = imported(write_sources(decay(), tmp_path, shared=True)[0])
    assert_allclose(
        module.solve(1, order=1, backend="numpy")["dx/dk"], -np.exp(-2), rtol=1e-7
    )


def test_an_upgrade_removes_old_files_keeps_the_users_and_names_stranded_modules(
    tmp_path,
):
    old = write_sources(decay("old"), tmp_path, shared=True)[0]
    old.write_text(
        old.read_text().replace(odesmith.targets.full.shared_stamp(), "0" * 12)
    )
    folder = tmp_path / "_odesmith"
    shutil.copy(folder / "core" / "system.py", folder / "core" / "retired.py")
    (folder / "notes.py").write_text("mine = True\n")
    assert folder / "core" / "retired.py" in odesmith.out_of_date(
        decay(), tmp_path, shared=True
    )
    with pytest.warns(UserWarning, match="old.py in .* another version"):
        write_sources(decay(), tmp_path, shared=True)
    assert (folder / "notes.py").exists() and not (
        folder / "core" / "retired.py"
    ).exists()
    with pytest.raises(ImportError, match="generate it again"):
        imported(old)


def test_a_users_file_in_the_shared_folder_is_not_overwritten(tmp_path):
    (tmp_path / "_odesmith").mkdir()
    (tmp_path / "_odesmith" / "__init__.py").write_text("mine = True\n")
    with pytest.raises(odesmith.OutputError, match="did not generate"):
        write_sources(decay(), tmp_path, shared=True)
    assert [path.name for path in tmp_path.rglob("*.py")] == ["__init__.py"]
