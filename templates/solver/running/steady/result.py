"""The rest that a solution tends to."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...backend.arrays import Complexes
from ...core.arguments import Values, finite_number, input_row, wrt_names
from ...core.results import Solution, SolverError
from ..binding import warn_caller
from ..model import Model, Options
from ..parts import carried
from ..solving import solve_for
from .approach import Approach, Rest, no_rest
from .outlook import Outlook
from .settling import LATE_SHARES, REST_TOLERANCES

MOST_DOUBLINGS = 8  # of the time, for the third derivatives to follow the others


class SteadyState(Mapping[str, Any]):
    """States, outputs and their sensitivities at rest. By name, each is a number.

    Attributes:
        x, dx, d2x, d3x: As in a `Solution`, with no axis for the time.
        eigenvalues: Those of the Jacobian there, the slowest to decay first. Each conserved
            sum gives a zero; in a difference equation, a one.
        t: A time by which the solution had settled.
    """

    def __init__(self, solution: Solution, eigenvalues: Complexes) -> None:
        self.solution = solution
        self.eigenvalues = eigenvalues
        self.t = float(solution.t[-1])
        self.states, self.wrt = solution.states, solution.wrt
        blocks = solution.x, solution.dx, solution.d2x, solution.d3x
        self.x, self.dx, self.d2x, self.d3x = (
            block if block is None else block[-1] for block in blocks
        )

    def __getitem__(self, name: str) -> Any:
        found = self.solution[name][-1]
        return found if found.ndim else float(found)

    def __iter__(self) -> Iterator[str]:
        return iter(self.solution)

    def __len__(self) -> int:
        return len(self.solution.keys())

    def __repr__(self) -> str:
        return f"<SteadyState of {self.solution.name}: {dict(zip(self.states[:8], self.x.tolist(), strict=False))}>"


def with_third_order(
    model: Model, approach: Approach, rest: Rest, values: Values, options: Options
) -> Solution:
    """The solution of a `rest` again, for as long as its third derivatives take to settle."""
    length = abs(rest.solution.t[-1] - approach.start)
    for _ in range(MOST_DOUBLINGS):
        t = approach.start + approach.way * length * LATE_SHARES
        t = np.ceil(t) if model.problem.discrete else t
        found = solve_for(model, t, values, 3, rest.solution.wrt, **options)
        peaks = [np.abs(block).max(axis=0) for block in found.whole.blocks]
        approach.peaks = [*approach.peaks[:3], peaks[3]]
        if approach.stretch(found.whole, rest.settings).has_settled():
            return found
        length *= 2
    raise no_rest(t[-1], "a third derivative never stops changing", found)


def note_unsteady_outputs(
    model: Model, rest: Rest, found: Solution, rtol: float
) -> None:
    """An output may go on changing with the time, although the states rest."""
    outlook = rest.outlook or Outlook(rest.point, abs(model.problem.span_length))
    inputs = outlook.inputs[: len(model.problem.inputs)].T
    x = outlook.points[: len(model.states)].T
    values = carried(model.outputs).results(model.states, outlook.t, x, inputs, 0)[0]
    with np.errstate(all="ignore"):
        change = np.fmax.reduce(np.abs(values - values[:, :1]), axis=1)
        peaks = np.fmax.reduce(np.abs(found.outputs.x), axis=0)
    found.outputs.doubts = {
        name: (
            0,
            f"the output {name} goes on changing with the time; this is its value at t = {rest.point.t:.6g}",
        )
        for name, varies in zip(
            carried(model.outputs).names,
            change > REST_TOLERANCES * rtol * peaks,
            strict=True,
        )
        if varies
    } | dict(found.outputs.doubts)


def steady_state_for(
    model: Model,
    /,
    values: Values = None,
    order: int = 0,
    wrt: Iterable[str] | None = None,
    **options: Any,
) -> SteadyState:
    """The rest that the solution tends to from its initial values, with conserved sums kept.

    The solution and its sensitivities are followed for ever longer, until they have settled,
    every mode of the Jacobian has had time to show, and no input that would move them is to come.

    Args:
        values, order, wrt: As for `solve`.
        options: The method, backend, tolerances, limits on steps, x0, tables and events, as for `solve`.

    Raises:
        SolverError: The solution does not come to rest. Its `cause` says why.

    Warns:
        RuntimeWarning: The rest is unstable.
    """
    model, values = model.taking(values, options)
    radau = "radau" in model.methods and options.get("step") is None
    defaults: Options = {
        "method": "radau" if radau else "auto",
        "backend": "auto",
        "start": model.span[0],
        "rtol": 1e-11,
        "atol": None,
        "max_steps": 1e6 if model.problem.discrete else 1e5,
    }
    options = defaults | {key: x for key, x in options.items() if x is not None}
    own, third = dict(options), order == 3 and model.third
    own.pop("estimate_error", None)
    names = model.default_wrt if wrt is None else wrt_names(wrt)
    job = model.job(
        model.problem,
        2 if third else order,
        names,
        own.pop("method"),
        own.pop("backend"),
    )
    most = own.pop("max_steps")
    approach = Approach(
        model=model,
        job=job,
        inputs=input_row(model.problem, values),
        start=finite_number(own.pop("start"), "start"),
        max_steps=most if most == np.inf else finite_number(most, "max_steps"),
        **{key: own.pop(key, None) for key in ("rtol", "atol", "step", "max_step")},
        options=tuple(own.items()),
    )
    call = approach.inputs, approach.start, approach.timed
    try:
        rest = approach.rest()
    except SolverError as error:
        if model.present and len(error.partial.t):
            error.partial = model.present(model, error.partial, *call, [0])
        raise
    found = rest.solution
    if third:
        found = with_third_order(model, approach, rest, values, options)
    elif model.present:
        found = model.present(model, found, *call, [])
    if model.outputs:
        note_unsteady_outputs(model, rest, found, approach.rtol)
    if rest.unstable:
        warn_caller(
            "this rest is unstable: the solution stays only because nothing disturbs it",
            RuntimeWarning,
        )
    return SteadyState(found, rest.point.roots)
