"""A reduced model, and the way back to physical coordinates."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from ..derive.structures.mechanics import mechanics
from ..derive.structures.modes import normal_modes
from ..derive.structures.projection import Projection
from ..errors import ModelError, suggestion
from ..model import Model
from .dropped import ModeCheck, check_dropped
from .substeps import solve_substepped

if TYPE_CHECKING:
    from odesmith.templates.solver.core.results import Solution


class Reduction:
    """A structural model in some of its modes, which are numbered from 1.

    Attributes:
        model: The reduced `Model`. The coordinate of mode k is `qk`.
        kept: The numbers of its modes.
        frequencies: Those of all the modes, in radians per unit time.
        shapes: A column for each of them, with a largest entry of 1.
        equilibrium: The position that the modes move about.
    """

    def __init__(self, projection: Projection, **keys: object) -> None:
        self._projection, modes = projection, projection.modes
        self.model = projection.reduced(**keys)
        self.kept = tuple(k + 1 for k in projection.kept)
        self.frequencies, self.shapes = modes.frequencies.copy(), modes.shapes.copy()
        self.equilibrium = modes.equilibrium.copy()

    def __repr__(self) -> str:
        name, count = self._projection.model.name, len(self.frequencies)
        return f"<Reduction of {name}: modes {list(self.kept)} of {count}>"

    def physical(self, solution: Solution) -> Solution:
        """A solution or a batch of the reduced model, in the structure's own states."""
        if getattr(solution, "states", None) != self.model.states:
            raise ValueError(
                f"expected a solution of the reduced model, with the states {self.model.states}"
            )
        found, axis = copy.copy(solution), solution.x.ndim - 1
        spread = np.kron(self._projection.shapes, np.eye(2))
        for key in ("x", "dx", "d2x", "d3x", "error"):
            if (block := getattr(solution, key)) is not None:
                whole = np.tensordot(block, spread, (axis, 1))
                setattr(found, key, np.moveaxis(whole, -1, axis))
        found.x[..., ::2] += self._projection.modes.equilibrium
        found.states = self._projection.model.states
        return found

    def check(self, tolerance: float = 0.01, backend: str = "numpy") -> ModeCheck:
        """Find the dropped modes that must come back, by solving the whole structure too.

        A mode is flagged if it moves, or changes the kept motion, by more than `tolerance`
        times that motion; if a disturbance of it grows; or if that cannot be decided.
        """
        _require_positive(tolerance, "tolerance")
        return check_dropped(self._projection, tolerance, backend)

    def solve_substepped(
        self,
        step: float,
        fast: Iterable[int],
        substeps: int | None = None,
        backend: str = "auto",
    ) -> Solution:
        """Solve over the span, with the `fast` modes taking `substeps` steps to each one.

        The default gives the fastest as many steps a period as the fastest of the others
        has. The result is a solution of the reduced model at each whole step.
        """
        _require_positive(step, "step")
        chosen = _numbers(fast, "fast", len(self.frequencies))
        slow = [k for k in self._projection.kept if k not in chosen]
        if not slow or len(slow) + len(chosen) != len(self.kept):
            raise ModelError(f"fast must be some but not all of the modes {self.kept}")
        if substeps is None:
            pace = self.frequencies[slow].max() or 0.1 / step
            substeps = max(1, math.ceil(self.frequencies[chosen].max() / pace - 1e-9))
        if not _is_whole(substeps) or substeps < 1:
            raise ModelError(
                f"substeps must be a whole number from 1, not {substeps!r}"
            )
        return solve_substepped(
            self._projection, self.model, chosen, step, int(substeps), backend
        )


def reduce_modes(
    model: Model,
    keep: int | Iterable[int],
    about: Mapping[str, float] | None = None,
    **keys: object,
) -> Reduction:
    """Reduce a structural model to some normal modes of its nominal linearisation.

    Args:
        keep: How many of the lowest modes to keep, or their numbers, from 1.
        about: A position near the equilibrium to use; coordinates left out are 0.
        keys: Any of name, description, methods and order, for the reduced model.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model, not {type(model).__name__}")
    allowed = ("name", "description", "methods", "order")
    for key in keys.keys() - allowed:
        raise ModelError(f"unknown key {key!r}{suggestion(key, allowed)}")
    others = [(f"the event {event.name!r}", ("events",)) for event in model.events]
    others += [
        (f"the {error.kind} error {name!r}", ("errors",))
        for name, error in model.errors.items()
        if error.kind != "alpha"
    ]
    for what, place in others:
        raise model.mistake(f"a modal reduction cannot carry over {what}", place)
    parts, count = mechanics(model), len(model.orders)
    if isinstance(keep, Integral) and _is_whole(keep):
        if not 1 <= int(keep) <= count:
            raise ModelError(f"keep must be from 1 to {count} modes, not {keep}")
        keep = range(1, int(keep) + 1)
    kept = _numbers(keep, "keep", count)
    for name, value in (about or {}).items():
        if name not in model.orders:
            raise ModelError(
                f"{name!r} is no coordinate{suggestion(name, model.orders)}"
            )
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise ModelError(f"about needs a finite number for {name}, not {value!r}")
    return Reduction(Projection(parts, normal_modes(parts, about), kept), **keys)


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _require_positive(value: object, name: str) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise ModelError(f"{name} must be a positive number, not {value!r}")


def _numbers(given: object, name: str, count: int) -> list[int]:
    """Mode numbers as a user gives them, checked, sorted and counted from 0."""
    found = list(given) if isinstance(given, Iterable) else []
    valid = all(_is_whole(k) and 1 <= k <= count for k in found)
    if not (found and valid and len(set(found)) == len(found)):
        raise ModelError(
            f"{name} must list different modes, numbered from 1 to {count}, not {given!r}"
        )
    return sorted(int(k) - 1 for k in found)
