"""What a solve gives back."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from itertools import combinations_with_replacement
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..backend.arrays import Floats, Integers
from .arguments import unknown_name
from .names import name_places, spelled

# What was not asked for is None. It is typed as if it were there, so that a program which
# did ask for it need not test for that.
ABSENT: Any = None
PREFIXES = "", "d", "d2", "d3"  # of a quantity's name, by its order


class Event(NamedTuple):
    """Something that happened during a solve."""

    t: float
    name: str
    kind: str  # "switch", "stick", "slip", "event", "stop" or "beta"
    dt: dict[str, float]  # the derivative of its time by each input in `wrt`

    @property
    def time(self) -> float:
        return self.t


class Answering(Protocol):
    """Works out a solution's queries as they are asked for; see `Answers`."""

    @property
    def labels(self) -> Iterable[str]: ...
    def holder(self, name: str) -> "tuple[Solution, Integers] | None": ...
    def answered(self, labels: Sequence[str]) -> "Solution": ...


class Solution:
    """States and sensitivities at T times, for n states and P inputs.

    Attributes:
        t: The times, (T,).
        x: The states, (T, n).
        dx: Their first derivatives by the inputs, (T, n, P); None at order 0.
        d2x: Their second derivatives, (T, n, P, P); None below order 2.
        d3x: Their third derivatives, (T, n, P, P, P); None below order 3.
        states: The states' names.
        wrt: The inputs' names.
        events: The switches and events that were met, in order.
        switches: The value of each switch at the last time.
        error: If it was asked for, the states as computed minus the true ones, (T, n).
        dx_error, d2x_error: At a fixed step, the same for `dx` and `d2x`.
        stats: The backend and the method that ran, and counts of their work.
        perturbed system: If a lambda error was set, the same with the states that it adds.
        outputs: If the model has any, the same with them in place of the states.
        queries: If the model has any, what works them out as they are asked for.
        measures: Each one's number for the run, and its derivatives, by name.

    Any one quantity is `solution["x"]`, `solution["dx/dk"]` or `solution["d2x/dk/dm"]`, of a
    state, an output or a query. An array's name adds its own axes, after the time's.
    """

    x: Floats
    dx: Floats = ABSENT
    d2x: Floats = ABSENT
    d3x: Floats = ABSENT
    error: Floats = ABSENT
    dx_error: Floats = ABSENT
    d2x_error: Floats = ABSENT
    machine: "Solution" = ABSENT
    outputs: "Solution" = ABSENT
    queries: Answering | None = None
    measures: Mapping[str, Any] = MappingProxyType({})
    # What to say of a quantity as it is asked for, and from which order of derivative on.
    doubts: Mapping[str, tuple[int, str]] = MappingProxyType({})
    kept: Floats = np.empty(0)  # the measures' memory; see `piecewise.measuring`
    _whole: "Solution | None" = None
    # What a run needs to go on from here: see `Ending`. At order 3, the same for each variation.
    _run: tuple[Any, ...] = ()
    _call: tuple[Any, ...] = ()
    _variations: tuple[tuple[Any, ...], ...] = ()
    switches: Floats = np.empty(0)
    name = "a model"

    def __init__(
        self,
        t: Floats,
        table: Floats,
        states: tuple[str, ...],
        wrt: tuple[str, ...],
        order: int,
        stats: dict[str, Any],
        name: str = name,
    ) -> None:
        self.t, self.states, self.wrt = t, states, wrt
        self.order, self.stats, self.name = order, stats, name
        self.events: list[Event] = []
        end = 1 + len(states)
        self.x = table[..., 1:end]
        shape, width = self.x.shape, len(states)
        for block in ("dx", "d2x", "d3x")[:order]:
            shape, width = (*shape, len(wrt)), width * len(wrt)
            setattr(self, block, table[..., end : end + width].reshape(shape))
            end += width

    @property
    def blocks(self) -> tuple[Floats, ...]:
        """x, and its derivatives of each order."""
        return (self.x, self.dx, self.d2x, self.d3x)[: self.order + 1]

    @cached_property
    def _places(self) -> tuple[dict[str, Integers], ...]:
        """Of the states, and of the inputs."""
        return name_places(self.states), name_places(self.wrt)

    @property
    def whole(self) -> "Solution":
        """The same with the states that the solver adds, such as integrals."""
        return self._whole or self

    def restricted(self, rows: list[int] | slice) -> Self:
        """The same solution, with only some of its states."""
        part = copy.copy(self)
        vars(part).pop("_places", None)
        part.states = (
            self.states[rows]
            if isinstance(rows, slice)
            else tuple(self.states[k] for k in rows)
        )
        for name in ("x", "dx", "d2x", "d3x", "error", "dx_error", "d2x_error"):
            if getattr(self, name) is not None:
                axes = (slice(None),) * (self.x.ndim - 1)
                setattr(part, name, getattr(self, name)[*axes, rows])
        return part

    def hiding(self, count: int) -> Self:
        """The same without its last states, which are still found by name."""
        part = self.restricted(slice(-count))
        part._whole = self
        return part

    def keys(self) -> list[str]:
        """The name of every quantity, with each choice of inputs once."""
        names = [
            "/d".join([PREFIXES[order] + x, *by])
            for order in range(self.order + 1)
            for x in self.states
            for by in combinations_with_replacement(self.wrt, order)
        ]
        return names + (self.outputs.keys() if self.outputs else [])

    def __getitem__(self, name: str) -> Floats:
        head, *by = spelled(name).split("/d")
        prefix = PREFIXES[min(len(by), 3)]
        state, (_, inputs) = head.removeprefix(prefix), self._places
        if (
            len(by) > 3
            or not head.startswith(prefix)
            or not (found := self.holder_of(state))
        ):
            if name in self.measures:
                raise KeyError(
                    f"{name!r} is one number for the run: see measures[{name!r}]"
                )
            labels = self.queries.labels if self.queries else ()
            known = [*self.keys()[:10_000], *labels]
            raise KeyError(unknown_name("quantity", name, known))
        if len(by) > self.order:
            raise KeyError(f"{name!r} needs solve(order={len(by)})")
        for wrt in by:
            if wrt not in inputs:
                raise KeyError(
                    f"{name!r} needs {wrt!r} in wrt, which is {list(self.wrt)}"
                )
        holder, rows = found
        if len(by) > holder.order:
            raise KeyError(f"{name!r} needs {state!r} to be an output, and not a query")
        holder.warn_of(rows, len(by))
        block: Any = holder.blocks[len(by)]
        places = [rows, *(inputs[k] for k in by)]
        if not any(place.ndim for place in places):
            return np.asarray(block[..., *map(int, places)])
        shape = [size for place in places for size in place.shape]
        entries: Floats = block[..., *np.ix_(*(place.ravel() for place in places))]
        return entries.reshape(*holder.x.shape[:-1], *shape)

    def warn_of(self, rows: Integers, order: int) -> None:
        """Issue any doubts about some states' derivatives, at the line that asked for them."""
        for row in rows.flat if self.doubts else ():
            lowest, text = self.doubts.get(self.states[row], (4, ""))
            if order >= lowest:
                warnings.warn(text, RuntimeWarning, stacklevel=3)

    def holder_of(self, state: str) -> "tuple[Solution, Integers] | None":
        """The solution that has a state, an output or a query, and its place there."""
        for holder in filter(None, (self, self.outputs, self._whole, self.machine)):
            if state in holder._places[0]:
                return holder, holder._places[0][state]
        # A parameter k that an event sets is held in the state k(t).
        for name in self.whole.states[len(self.states) :]:
            if name.partition("(")[0] == state:
                return self.whole, self.whole._places[0][name]
        found: tuple[Solution, Integers] | None = None
        if self.queries:
            found = self.queries.holder(state)
        return found

    def __contains__(self, name: str) -> bool:
        try:
            with (
                warnings.catch_warnings(action="ignore")
                if self.outputs or self.doubts or self.queries
                else nullcontext()
            ):
                self[name]
        except KeyError:
            return False
        return True

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __repr__(self) -> str:
        sizes = f"{len(self.t)} times, {len(self.states)} states, order {self.order}"
        return f"<{type(self).__name__} of {self.name}: {sizes}>"


class SolverError(RuntimeError):
    """A solve could not go on.

    Attributes:
        t: The time that it reached.
        cause: Why it stopped.
        partial: The `Solution` up to there.
    """

    def __init__(self, t: float, cause: str, partial: Solution = ABSENT) -> None:
        super().__init__(t, cause, partial)
        self.t = self.time = t
        self.cause, self.partial = cause, partial

    def __str__(self) -> str:
        return f"stopped at t = {self.t:.10g}: {self.cause}"
