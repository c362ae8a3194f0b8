"""Many runs: on threads, processes and a cluster."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ...support import both_backends, imported, model, python, write_sources
from .test_solve import logistic

T = np.array([0.2, 1.0, 3.0])
STARTS = np.array([0.1, 0.5, -1.0, 2.0, 0.9] * 8)


def check(batch):
    """The runs from -1 blow up before t = 1."""
    assert batch.ok.tolist() == (STARTS > 0).tolist()
    x = 1 / (1 + (1 / STARTS[:, None] - 1) * np.exp(-T))
    assert_allclose(batch["x"][batch.ok], x[batch.ok], rtol=1e-7)
    assert_allclose(batch["dx/dr"][batch.ok], (T * x * (1 - x))[batch.ok], rtol=1e-6)
    assert_allclose(batch["x"][2], [x[2, 0], np.nan, np.nan], rtol=1e-7)
    assert_allclose(batch.failures[7].t, np.log(2), rtol=1e-6)


def run(module, **options):
    return module.solve_batch(T, {"x(0)": STARTS, "r": 1}, order=1, **options)


@both_backends
def test_failed_runs_do_not_lose_the_others_whatever_the_workers(backend):
    one, three = (run(logistic(), backend=backend, workers=count) for count in (1, 3))
    check(three)
    assert_array_equal(one.dx, three.dx)
    alone = logistic().solve(T, {"x(0)": 2.0, "r": 1}, order=1, backend=backend)
    assert_array_equal(one.dx[3], alone.dx)


def test_only_the_stiff_runs_change_method():
    batch = logistic().solve_batch(T, {"r": [1, 1e6, 2]}, backend="numpy")
    assert batch.ok.all() and batch.stats["method"] == "dop853+radau"
    assert_array_equal(batch.x[2], logistic().solve(T, {"r": 2}, backend="numpy").x)
    assert_allclose(batch["x"][1], 1)


@pytest.fixture(params=["single", "shared", "built"])
def homeless(request, tmp_path):
    """A module whose file no worker can find."""
    (tmp_path / "gone").mkdir()
    described = model("x' = r*x*(1 - x)", {"x": 0.25}, parameters={"r": 1.5})
    if request.param == "built":
        return odesmith.build(described)
    module = imported(
        write_sources(described, tmp_path / "gone", request.param == "shared")[0]
    )
    shutil.rmtree(tmp_path / "gone")
    return module


def test_standard_executors(homeless):
    with ThreadPoolExecutor(2) as pool:
        threads = run(homeless, executor=pool, backend="numpy")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        processes = run(homeless, executor=pool, backend="numpy")
    check(processes)
    assert_array_equal(threads.dx, processes.dx)


@pytest.mark.parametrize("homeless", ["shared"], indirect=True)
def test_a_dask_cluster(homeless):
    from dask.distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        check(run(homeless, executor=client))
        plain = run(homeless, executor=client.get_executor(), backend="numpy")
    assert_array_equal(plain.dx, run(homeless, backend="numpy", workers=1).dx)


@pytest.mark.parametrize(
    "values, message",
    [
        ({"r": [1, 2], "a": [1, 2, 3]}, "one length"),
        ({"r": [[1]]}, "flat"),
        ({"r": [np.nan]}, "finite"),
        ({"q": [1]}, "unknown"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(ValueError, match=message):
        logistic().solve_batch(T, values, backend="numpy")


def test_an_empty_batch():
    assert logistic().solve_batch(T, {"r": []}, backend="numpy").x.shape == (0, 3, 1)


CHILDREN = """
import os, pathlib, sys, numpy, scipy, model
sys.path.append(pathlib.Path("elsewhere"))
os.chdir("trap")
here, solve_rows = [], type(model.MODEL).solve_rows
type(model.MODEL).solve_rows = lambda *given: here.append(len(given[4])) or solve_rows(*given)
k = numpy.linspace(1, 2, 640)
found = model.solve_batch([1], {"k": k}, backend="numpy", workers=2, max_step=0.1)["x"][:, 0]
assert numpy.allclose(found, numpy.exp(-k), rtol=1e-7) and sum(here) < len(k)
"""


def test_numpy_workers_run_nothing_of_the_callers(tmp_path):
    write_sources(model("x' = -k*x", {"x": 1}, parameters={"k": 1}), tmp_path)
    for path in ("trap/struct.py", "trap/numpy.py", "site/sitecustomize.py"):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(
            "print('hello')" if "site" in path else "open('ran', 'w')"
        )
    python("-c", CHILDREN, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site"))
    assert not list(tmp_path.rglob("ran"))
