"""What the solver asks of a model's optional parts. A module carries only those that it uses."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from numpy.typing import ArrayLike

from ..backend.arrays import Booleans, Floats
from ..core.problem import Problem
from ..core.program import Program
from ..core.results import Answering, Solution

Part = TypeVar("Part")
Holder = TypeVar("Holder")  # the `Model` that has the part
# The same, for a part that gives none back.
Holder_contra = TypeVar("Holder_contra", contravariant=True)


def carried(part: Part | None) -> Part:
    """A part that the model is known to have."""
    assert part is not None
    return part


class Change(NamedTuple):
    """What a state or a parameter gains: `amount`, or the input that it names."""

    t: float
    event: str
    target: str
    replaces: bool  # whether it loses its old value
    amount: float | str
    made: bool = False  # by the run that this one resumes


class Measure(NamedTuple):
    name: str
    kind: str  # as in the model file
    # Of the run's memory; without one, it is a state's last value.
    line: int | None = None


class OutputsPart(Protocol):
    """See `Outputs`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def program(self) -> Program: ...
    @property
    def rows(self) -> tuple[str, ...]: ...
    def results(
        self, states: tuple[str, ...], t: Floats, x: Floats, inputs: Floats, order: int
    ) -> tuple[Floats, ...]: ...
    def times(self, t: Floats, start: float) -> Floats: ...
    def pulled_back(
        self, solution: Solution, start: float, inputs: Floats, weights: Floats
    ) -> tuple[Floats, Floats]: ...
    def along(
        self,
        solution: Solution,
        start: float,
        inputs: Floats,
        acting: Booleans,
        numbers: list[int],
    ) -> Solution: ...
    def results_along(
        self, solution: Solution, start: float, inputs: Floats, rest: float = 0.0
    ) -> tuple[Floats, ...]: ...
    def chained(
        self,
        solution: Solution,
        results: tuple[Floats, ...],
        acting: Booleans,
        numbers: list[int],
    ) -> Solution: ...


class QueriesPart(Protocol[Holder_contra]):
    """See `Queries`."""

    @property
    def rows(self) -> Mapping[str, int | float]: ...
    @property
    def outputs(self) -> OutputsPart: ...
    def of(
        self, model: Holder_contra, solution: Solution, inputs: Floats, every_step: bool
    ) -> Answering: ...


class SchedulePart(Protocol):
    """See `Schedule`."""

    @property
    def changes(self) -> tuple[Change, ...]: ...
    @property
    def way(self) -> float: ...
    @classmethod
    def read(
        cls,
        problem: Problem,
        events: Iterable[object],
        start: float,
        lags: tuple[str, ...],
    ) -> "SchedulePart": ...
    @classmethod
    def continued(
        cls,
        old: "SchedulePart | None",
        logged: Floats,
        new: "SchedulePart | None",
        now: float,
        given: Collection[str],
        parameters: Collection[str],
    ) -> "SchedulePart | None": ...
    def inputs_at(
        self, problem: Problem, t: Floats, inputs: Floats, twice: bool = False
    ) -> tuple[Floats, Booleans]: ...
    def job(self, *arguments: Any) -> Any: ...


class ThirdOrderPart(Protocol[Holder]):
    """See `ThirdOrder`."""

    def tangent_of(self, model: Holder) -> Holder: ...
    def attach(
        self,
        model: Holder,
        lower: Solution,
        solve: Callable[..., Solution],
        inputs: Floats,
        atol: ArrayLike | None,
        every_step: bool = False,
    ) -> None: ...
    def resume(
        self,
        model: Holder,
        earlier: Solution,
        lower: Solution,
        start: Any,
        solve: Callable[..., Solution],
        every_step: bool,
    ) -> None: ...
