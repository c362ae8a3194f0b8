"""How a check is judged."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np
import pytest
from numpy.typing import ArrayLike

# The words in which a module says that a derivative does not exist.
NO_DERIVATIVE = "one-sided", "ambiguous"


class InapplicableError(pytest.skip.Exception):  # type: ignore[name-defined,misc]
    """A skip because there is nothing to check. Any other skip leaves something unverified."""


def does_not_apply(reason: str) -> NoReturn:
    raise InapplicableError(reason)


def refused(refusal: Exception) -> NoReturn:
    """Skip a check of what the module will not give. A solve that failed leaves it unverified."""
    absent = any(word in str(refusal) for word in NO_DERIVATIVE)
    skip = does_not_apply if absent or isinstance(refusal, ValueError) else pytest.skip
    skip(f"the module refuses it: {refusal}")


class Verdict:
    """Collects comparisons, fails on the first bad one, and reports the worst.

    Nothing here is an `assert`, which `python -O` would strip.
    """

    def __init__(self, request: pytest.FixtureRequest | None = None) -> None:
        self.properties = request.node.user_properties if request else []
        self.count, self.worst = 0, -1.0
        self.left_out: list[str] = []

    def record(self, name: str, value: object) -> None:
        """Keep a figure for the JUnit report."""
        self.properties.append((name, value))

    def compare(
        self,
        what: str | Callable[..., str],
        got: ArrayLike,
        expected: ArrayLike,
        size: ArrayLike,
        allowed: ArrayLike,
    ) -> None:
        """Require |got - expected| <= allowed * size. `what` names the values, or an index."""
        ours, theirs, sizes, limits = np.broadcast_arrays(got, expected, size, allowed)
        if not ours.size:
            return
        with np.errstate(all="ignore"):
            error = np.where(ours == theirs, 0.0, np.abs(ours - theirs) / sizes)
            share = np.nan_to_num(error / limits, nan=np.inf)
        at = np.unravel_index(np.argmax(share), share.shape)
        self.count += ours.size
        self.record("values", self.count)
        if share[at] > self.worst:
            self.worst = share[at]
            self.record("error", float(error[at]))
            self.record("allowed", float(limits[at]))
        if not share[at] <= 1:
            raise AssertionError(
                f"{what(*at) if callable(what) else what} is {ours[at]:.12g}, not {theirs[at]:.12g}:"
                f" a relative error of {error[at]:.1e}, where {limits[at]:.1e} is allowed"
            )

    def same(self, what: str, got: object, expected: object) -> None:
        """Require two names, counts or lists of them to be equal."""
        self.count += 1
        self.record("values", self.count)
        if got != expected:
            raise AssertionError(f"{what} is {got!r:.300}, not {expected!r:.300}")

    def note(self, text: str) -> None:
        if text:
            self.record("note", text)

    def leave_out(self, text: str) -> None:
        """Name something that should have been checked and was not."""
        self.left_out.append(text.replace("; ", ", "))
        self.record("left_out", "; ".join(self.left_out))
