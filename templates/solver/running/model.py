"""A model, as every public function takes it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..backend.interpreter import Backend, choose_backend
from ..core.arguments import (
    Values,
    checked_order,
    finite_number,
    input_names,
    input_number,
    input_row,
    unknown_name,
    with_starts,
)
from ..core.consistency import switched_point
from ..core.engine import Engine
from ..core.explicit import EXPLICIT
from ..core.method import Method
from ..core.problem import Problem
from ..core.results import Solution
from ..core.smooth import SMOOTH
from ..core.system import AnySurfaces, Rates
from ..core.tables import Table
from .endings import Source
from .global_error import attach_errors
from .jobs import Given, Job, Outcome
from .parts import (
    Measure,
    OutputsPart,
    QueriesPart,
    SchedulePart,
    ThirdOrderPart,
    carried,
)

# An error's kind, known size, standard deviation, state and intensity.
Error = tuple[str, float, float, str, float]
Options = dict[str, Any]  # keywords for `solve`


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A model's problem, and the parts of the solver that it needs."""

    name: str
    order: int  # the highest order of sensitivity, apart from any `third`
    problem: Problem
    default_wrt: tuple[str, ...]
    methods: dict[str, Method]
    errors: dict[str, Error]
    fingerprint: str = ""  # tells it from any other model
    lags: tuple[str, ...] = ()  # the lambda errors
    piecewise_linear: bool = False  # in the states, between any switches
    implicit: Rates = EXPLICIT  # for a problem that has unknowns
    surfaces: AnySurfaces = SMOOTH  # for one that has switches
    sticking: AnySurfaces = SMOOTH  # for one that has contacts among them
    compiler: Backend | None = None
    # For the error budget: see `noise_effects` and `SurfaceGaps`.
    noise: Callable[..., Any] | None = None
    gaps: type[Any] | None = None
    tables: Mapping[str, Table] = field(default_factory=dict)
    replaced: tuple[str, ...] = ()  # the tables that a call has given
    outputs: OutputsPart | None = None
    queries: QueriesPart["Model"] | None = None
    measures: tuple[Measure, ...] = ()
    schedule: SchedulePart | None = None  # the `Schedule` of a call
    # Parts that a module may omit: see `presented`, `retabled`, `Schedule`, `resumed` and `locating`.
    present: Callable[..., Solution] | None = None
    retabled: Callable[..., "Model"] | None = None
    schedules: type[SchedulePart] | None = None
    resume: Callable[..., Solution] | None = None
    locating: Callable[[Method], Method] | None = None
    lockstep: Callable[[], Callable[..., None]] | None = None  # see `Lockstep`
    adjoints: dict[str, Any] = field(default_factory=dict)  # each method's `Adjoint`
    # For fitting: the kind of `Study`, and `run_task_anew`.
    study: Any = None
    tasks: Callable[..., object] | None = None
    third: ThirdOrderPart["Model"] | None = None
    origin: Self | None = None  # the model that this is the `tangent` of
    files: Callable[[], Mapping[str, bytes]] = dict  # for a worker: see `own_files`

    @property
    def span(self) -> tuple[float, float]:
        return self.problem.span

    @cached_property
    def states(self) -> tuple[str, ...]:
        return self.problem.rows[: self.problem.states]

    @cached_property
    def held_rows(self) -> dict[str, int]:
        """A parameter k that the model's events set is held in the state k(t)."""
        rows = range(len(self.states) - self.problem.hidden, len(self.states))
        return {
            self.states[k].partition("(")[0]: k for k in rows if "(" in self.states[k]
        }

    @cached_property
    def source(self) -> Source:
        tables = {name: self.tables[name][:2] for name in self.replaced}
        return Source(self.fingerprint, tables, self.schedule)

    @cached_property
    def tangent(self) -> Self:
        return cast(Self, carried(self.third).tangent_of(self))

    def backend(self, name: str = "auto") -> str:
        """The backend that a solve would run on."""
        return choose_backend(name, self.compiler).name

    @cached_property
    def job(self) -> Callable[[Problem, int, tuple[str, ...], str, str], Job]:
        """`new_job`, remembered."""
        return lru_cache(maxsize=32)(self.new_job)

    def new_job(
        self,
        problem: Problem,
        order: int,
        wrt: tuple[str, ...],
        method: str,
        backend: str,
    ) -> Job:
        """Check some arguments, for the model's own problem or one that it leads to."""
        if method != "auto" and method not in self.methods:
            raise ValueError(
                unknown_name("method", method, ["auto", *self.methods])
                + " (the model file lists the methods to emit)"
            )
        wrt = input_names(problem, wrt)
        numbers = [input_number(problem, name) for name in wrt]
        if len(set(wrt)) < len(wrt):
            raise ValueError(f"wrt names an input twice: {list(wrt)}")
        order = checked_order(order, self.order)
        chosen = choose_backend(backend, self.compiler)
        wrt = wrt if order else ()
        if lags := [name for name in wrt if name in self.lags]:
            raise ValueError(
                f"the solution has no derivative by the lambda error {lags[0]!r}: at 0 it changes the order"
                " of the equations, and a boundary layer forms. Use lag_error"
            )
        free = [name for name in ("dop853", "radau", "iterate") if name in self.methods]
        names = (free or list(self.methods)[:1]) if method == "auto" else [method]
        choose = self.methods[names[0]].choose
        solved = choose(problem, order, wrt) if choose else problem
        rates = self.implicit if solved.unknowns else EXPLICIT
        sizes = [self.declared_size(name) for name in wrt]
        methods = {name: self.methods[name] for name in names}
        if self.locating and solved.switches and methods[names[0]].fixed:
            methods = {names[0]: self.locating(methods[names[0]])}
        make: Callable[..., Job] = self.schedule.job if self.schedule else Job
        job = make(
            self.name,
            problem,
            order,
            wrt,
            methods,
            (
                self.sticking
                if solved.latches
                else self.surfaces if solved.switches else SMOOTH
            ),
            Engine(solved, rates, chosen, order if wrt else 0, numbers, sizes),
            backend,
        )
        if self.lockstep and names[0] == "dop853" and not self.schedule:
            job.lockstep = self.lockstep()
        return job

    def adapted(
        self,
        tables: object,
        events: Iterable[object] | None,
        start: float | None = None,
        tangent: bool = False,
    ) -> Self:
        """The same model or its `tangent`, with the tables and the events of a call."""
        if tangent or self.origin:
            return (self.origin or self).adapted(tables, events, start).tangent
        model = self
        if tables is not None:
            if not self.retabled:
                raise ValueError("this module has no tables, or omits their replacing")
            model = cast(Self, self.retabled(self, tables))
        if events is not None:
            if not self.schedules:
                raise ValueError("events= needs a model that does not omit 'schedules'")
            start = self.span[0] if start is None else finite_number(start, "start")
            model = replace(
                model,
                schedule=self.schedules.read(self.problem, events, start, self.lags),
            )
        return model

    def taking(self, values: Values, options: Options) -> tuple[Self, Values]:
        """Take the tables, the events and x0 out of some options of `solve`."""
        if (x0 := options.pop("x0", None)) is not None:
            values = with_starts(self.problem, values, x0)
        tables, events = options.pop("tables", None), options.pop("events", None)
        return self.adapted(tables, events, options.get("start")), values

    def padded(self, x: ArrayLike, inputs: Floats) -> Floats:
        """Some states, with the initial values of the hidden ones if those are left out."""
        try:
            problem, state = self.problem, np.array(x, dtype=float, ndmin=1)
        except TypeError:
            raise ValueError(f"x must hold numbers, not {x!r}") from None
        shown = problem.states - problem.hidden
        if state.shape not in ((shown,), (problem.states,)):
            raise ValueError(f"x must hold {shown} states, not the shape {state.shape}")
        if len(state) == problem.states:
            return state
        return np.append(state, problem.initial_point(inputs)[shown : problem.states])

    def related_job(
        self, job: Job, problem: Problem, order: int, method: str | None = None
    ) -> Job:
        """A job like `job`, for another problem, order or method."""
        method = method or ("auto" if len(job.methods) > 1 else next(iter(job.methods)))
        return self.job(
            problem, order, job.wrt if order else (), method, job.asked_backend
        )

    def declared_size(self, name: str) -> float:
        """An error's size, where that counts in `tolerances`."""
        size = max(map(abs, self.errors[name][1:3])) if name in self.errors else 0.0
        return size if size > 1 else 0.0

    def solve_once(
        self,
        job: Job,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        estimate_error: bool,
        given: Given = None,
    ) -> Solution:
        solution = job.solution(settings, times, inputs, given)
        if estimate_error and not callable(given):
            companion = (
                job if job.method.fixed else self.related_job(job, job.problem, 0)
            )
            attach_errors(job, companion, solution, settings, inputs, given)
        return solution

    def solve_rows(
        self, job: Job, settings: Floats, times: Floats, inputs: Floats, out: Floats
    ) -> Outcome:
        return job.rows(settings, times, inputs, out)

    def solve_remotely(
        self,
        key: tuple[int, tuple[str, ...], str, str],
        call: tuple[Any, ...],
        *arrays: Floats,
    ) -> tuple[Floats, tuple[object, ...]]:
        """`solve_rows` in a worker. It answers in types that unpickle without this code."""
        settings, times, inputs = (
            np.require(a, requirements=["C", "W"]) for a in arrays
        )
        model = self.adapted(*call)
        job = model.job(model.problem, *key)
        out = np.empty((len(inputs), len(times), job.width))
        return out, tuple(model.solve_rows(job, settings, times, inputs, out))

    def fit_remotely(self, *arguments: object) -> object:
        """One of a fit's searches, in a worker."""
        return self.tasks and self.tasks(self, *arguments)

    def lag_biases(
        self, t: Floats, values: Values, options: Options
    ) -> tuple[dict[str, Floats], list[str]]:
        """What each lambda error adds to the error budget, and any warnings."""
        return {}, []

    def with_lags(
        self, end: float, values: Values, options: Options
    ) -> tuple["Model", Values, Options, float]:
        """The model, values and options of the perturbed system, and how far it is worth solving."""
        return self, values, options, end

    def restarted(
        self,
        start: float,
        x: Floats,
        t: ArrayLike,
        values: Values,
        order: int,
        method: str = "auto",
        backend: str = "auto",
        rtol: float = 1e-10,
        atol: ArrayLike | None = None,
        step: float | None = None,
        max_step: float | None = None,
        max_steps: float = 1_000_000,
    ) -> Solution:
        """The solution from the states `x` at `start`, with its derivatives by the free ones."""
        rows, inputs = self.problem.free_rows, input_row(self.problem, values)
        wrt = tuple(f"{self.states[row]}(0)" for row in rows)
        job = self.job(self.problem, order, wrt, method, backend)
        settings, times = job.settings(t, start, rtol, atol, step, max_step, max_steps)
        given = job.problem.initial_point(inputs[0])
        given[: len(x)] = x
        given = np.append(given, np.eye(len(x))[:, rows] if order else [])
        return job.solution(settings, times, inputs, given[None])

    def solved_point(
        self, t: float, x: ArrayLike, values: Values, switches: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The problem's rows at the states `x`, with any unknowns solved for; and the inputs and switches."""
        problem = self.problem
        inputs = input_row(problem, values)[0]
        state = self.padded(x, inputs)
        if self.schedule:
            inputs = self.schedule.inputs_at(problem, np.array([t]), inputs)[0][0]
        if not problem.unknowns and not problem.switching:
            return state, inputs
        point = problem.initial_point(inputs)
        point[: len(state)] = state
        return switched_point(problem, self.implicit, t, point, inputs, switches)
