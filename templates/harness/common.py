"""The module under test, and how a check is judged."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from .generated import NAME


def load_module() -> Any:
    """Import the file beside this one, whatever else of its name is on the path."""
    path = Path(__file__).with_name(f"{NAME}.py")
    spec: Any = importlib.util.spec_from_file_location(NAME, path)
    loaded = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), str(path), "exec"), vars(loaded))
    return loaded


module = load_module()
HAS_NUMBA = module.choose_backend("auto") == "numba"
needs_numba = pytest.mark.skipif(
    not HAS_NUMBA, reason="Numba is not installed, or is omitted"
)
on_each_backend = pytest.mark.parametrize(
    "backend", ["numpy", pytest.param("numba", marks=needs_numba)]
)


def numbers(text: str, columns: int) -> Any:
    return np.array(text.split(), dtype=float).reshape(-1, columns)


def request_for(names: Any) -> dict[str, Any]:
    """The order and the inputs that give some quantities."""
    inputs = [name.split("/d")[1:] for name in names]
    wrt = dict.fromkeys(name for by in inputs for name in by)
    return {"order": max(map(len, inputs)), "wrt": list(wrt)}


class Verdict:
    """Collects comparisons, fails on the first bad one, and reports the worst."""

    def __init__(self, record: Callable[[str, object], None]) -> None:
        self.record, self.count, self.worst = record, 0, -1.0

    def compare(
        self, what: Any, got: Any, expected: Any, size: Any, allowed: Any
    ) -> None:
        """Require |got - expected| <= allowed * size. `what` names the values, or an index."""
        got, expected, size, allowed = np.broadcast_arrays(got, expected, size, allowed)
        if not got.size:
            return
        with np.errstate(all="ignore"):
            error = np.where(got == expected, 0.0, np.abs(got - expected) / size)
            share = np.nan_to_num(error / allowed, nan=np.inf)
        at = np.unravel_index(np.argmax(share), share.shape)
        self.count += got.size
        self.record("values", self.count)
        if share[at] > self.worst:
            self.worst = share[at]
            self.record("error", float(error[at]))
            self.record("allowed", float(allowed[at]))
        assert share[at] <= 1, (
            f"{what(*at) if callable(what) else what} is {got[at]:.12g}, not {expected[at]:.12g}:"
            f" a relative error of {error[at]:.1e}, where {allowed[at]:.1e} is allowed"
        )

    def note(self, text: str) -> None:
        if text:
            self.record("note", text)


@pytest.fixture
def verdict(request: pytest.FixtureRequest) -> Any:
    """Keeps the worst error of a check, for the JUnit report."""
    properties = request.node.user_properties
    return Verdict(lambda name, value: properties.append((name, value)))
