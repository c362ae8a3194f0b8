import gc
import os
import tempfile

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of imported modules make each full collection slow.
gc.set_threshold(50_000, 20, 50)

# Unless files are named on the command line, every test outside these counts as slow.
QUICK = {
    *("multiplier", "model", "derive", "normal_form", "cli", "compatibility"),
    *("calls", "arguments", "queries", "solve", "maps", "constraints"),
    *("piecewise", "touching", "tables", "measures", "resume", "invariance"),
    *("indicial", "lags", "cycles", "fit", "data_files", "data_rows", "sbml"),
    *("petab", "temporaries", "joining", "plain_files"),
}
# In the others, so does a test on Numba: each kind of step loop takes up to a minute to compile.
COMPILING = {"multiplier", "solve"}
# Files with long tests go first, so that no worker is left with one at the end.
EARLY = {"examples", "vendoring"}


def pytest_configure(config):
    """Keep what the tests build out of the user's own cache. Parallel workers inherit this."""
    if "ODESMITH_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        # Hypothesis reads every imported file for constants, except under this name.
        os.environ["ODESMITH_CACHE"] = os.path.join(folder.name, "tests")
    # A file's tests share costly fixtures, so each file goes to one worker.
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "loadfile"
        config.option.loadscopereorder = False


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.args_source is pytest.Config.ArgsSource.TESTPATHS:
        for item in items:
            name = item.path.stem.removeprefix("test_")
            if name not in QUICK or ("numba" in item.name and name not in COMPILING):
                item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in EARLY)
