"""The module under test, and what is expected of it."""

import importlib.util
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pytest

from .records import Declared, Finding, Floats, Options, Point, Trajectory
from .verdict import does_not_apply


def load_module(path: Path) -> ModuleType:
    """Import a file afresh, whatever else of its name is on the path."""
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None:
        raise ImportError(f"{path} is not a Python file")
    loaded = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), str(path), "exec"), vars(loaded))
    return loaded


def with_hidden_states(module: ModuleType) -> ModuleType:
    """A copy whose results have the states that the solver adds, so that those are checked too."""

    def whole(function: Callable[..., Any]) -> Callable[..., Any]:
        def called(*arguments: object, **options: object) -> Any:
            try:
                return function(*arguments, **options).whole
            except module.SolverError as error:
                error.partial = error.partial and error.partial.whole
                raise

        return called

    copy = ModuleType(module.__name__)
    vars(copy).update(vars(module))
    for name in {"solve", "solve_batch", "error_budget", "lag_error"} & set(
        vars(module)
    ):
        setattr(copy, name, whole(getattr(module, name)))
    return copy


Values = TypeVar("Values", Point, list[float])


def with_limits(formulas: Callable[[Point], Values]) -> Callable[[Point], Values]:
    """Formulas as written may be 0/0 at a point. There, give their mean on either side."""

    def beside(point: Point, share: float) -> Values:
        moves = (share * (1 + k**0.5) for k in range(len(point)))
        pairs = zip(point.items(), moves, strict=True)
        return formulas({name: x + move * (x or 1) for (name, x), move in pairs})

    def evaluate(point: Point) -> Values:
        try:
            return formulas(point)
        except ZeroDivisionError:
            up, down = beside(point, 1e-6), beside(point, -1e-6)
        if isinstance(up, dict):
            return {name: (up[name] + down[name]) / 2 for name in up}
        return [(a + b) / 2 for a, b in zip(up, down, strict=True)]

    return evaluate


@dataclass(eq=False)
class Subject:
    """Every check takes one of these. Tables of numbers are text; see `numbers`."""

    module: ModuleType
    time: str  # its name
    samples: dict[str, str]
    declared: Declared
    trajectories: list[Trajectory]  # at the nominal inputs, then at changed ones
    # A time, the states and their rates, with the last trajectory's inputs.
    rates: str = ""
    queries: str = ""  # each one's label and row
    findings: list[Finding] = field(default_factory=list)
    untried: list[str] = field(default_factory=list)  # claims that have no finding
    exact: dict[str, str] = field(default_factory=dict)
    reference: list[tuple[float, float, Point]] = field(default_factory=list)
    invariants: Callable[[Point], Point] = lambda point: {}
    scheme_orders: dict[str, int] = field(default_factory=dict)
    own_schemes: dict[str, tuple[list[float], list[float]]] = field(
        default_factory=dict
    )
    # Fowler's design point: its time, its states, and whether it holds any definitions.
    design: tuple[float, Point, bool] = field(default_factory=lambda: (0.0, {}, False))
    potentials: str = ""
    lag_sizes: Point = field(default_factory=dict)
    lagged_exact: dict[str, str] = field(default_factory=dict)
    ideal_starts: list[str] = field(default_factory=list)
    written_residuals: Callable[[Point], list[float]] = lambda point: []
    original_residuals: Callable[[Point], list[float]] = lambda point: []

    def __post_init__(self) -> None:
        self.model, self.problem = self.module.MODEL, self.module.PROBLEM
        self.states: tuple[str, ...] = self.model.states
        self.public = self.module
        if self.problem.hidden:
            self.module = with_hidden_states(self.module)
        self.inputs: Point = self.module.INPUTS
        self.order: int = min(self.module.ORDER, 2)  # the third has its own check
        self.span: tuple[float, float] = self.module.SPAN
        self.start = self.span[0]
        self.needs_step = all(method.fixed for method in self.module.METHODS.values())
        self.has_numba: bool = self.model.backend() == "numba"
        # The length of a solve, for a check that makes many.
        self.few_steps = 500 if self.has_numba else 200
        if self.problem.constraints:  # each step takes several times the work
            self.few_steps //= 8
        self.original_residuals = with_limits(self.original_residuals)
        self.invariants = with_limits(self.invariants)
        self.written_residuals = with_limits(self.written_residuals)

    def require(self, backend: str) -> None:
        """Skip a check that needs a backend which is not there."""
        if backend == "numba" and not self.has_numba:
            does_not_apply("Numba is not installed, or is omitted")
        if backend == "numba":  # one that cannot be used shows itself only on compiling
            step = {"step": self.span[1] - self.start} if self.needs_step else {}
            with suppress(self.module.SolverError):
                self.module.solve(self.start, **step)
            if self.model.backend() != "numba":
                pytest.skip(f"Numba cannot be used: {self.model.compiler.obstacle()}")


def numbers(text: str, columns: int) -> Floats:
    return np.array(text.split(), dtype=float).reshape(-1, columns)


def request_for(names: Iterable[str]) -> Options:
    """The order and the inputs that give some quantities."""
    inputs = [name.split("/d")[1:] for name in names]
    wrt = dict.fromkeys(name for by in inputs for name in by)
    return {"order": max(map(len, inputs)), "wrt": list(wrt)}
