import os
import tempfile

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True, scope="session")
def private_cache():
    """Keep what the tests build out of the user's own cache."""
    if "ODESMITH_CACHE" in os.environ:
        yield
        return
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ODESMITH_CACHE"] = folder
        yield
        del os.environ["ODESMITH_CACHE"]
