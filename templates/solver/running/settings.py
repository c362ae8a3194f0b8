"""Turns the options of a call into the settings of the step loop."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import finite_number, output_times, tolerances, unknown_name
from ..core.method import Method
from ..core.problem import Problem
from ..core.resolution import SAME_TIME
from ..core.system import ATOL, OPTIONS


def signed_step(
    method: str, step: float | None, start: float, end: float, span: float
) -> float:
    """Check a fixed step, and point it from `start` to `end`."""
    if step is None or finite_number(step, "step") == 0:
        raise ValueError(f"the method {method!r} needs a step")
    if step < 0 < end - start:
        raise ValueError(f"step must be positive for a run forward, not {step}")
    if start != end and abs(step) < SAME_TIME * max(abs(start), abs(end)):
        raise ValueError(f"step={step} is lost in the rounding of the times")
    return math.copysign(step, end - start or span)


def atol_option(settings: Floats) -> float | tuple[float, ...] | None:
    """The `atol` of a call that would have these settings."""
    atol = tuple(settings[ATOL:].tolist())
    return None if atol[0] < 0 else atol if len(atol) > 1 else atol[0]


def loop_settings(
    problem: Problem,
    name: str,
    method: Method,
    detect_stiffness: bool,
    t: ArrayLike | None,
    start: float | None,
    rtol: float,
    atol: ArrayLike | None,
    step: float | None,
    max_step: float | None,
    max_steps: float,
    *given: tuple[str, float],
) -> tuple[Floats, Floats]:
    """Check the options of a call to the method `name`. Gives the settings and the output times."""
    start = problem.span[0] if start is None else finite_number(start, "start")
    times = output_times(t, start, problem.span)
    rtol, *absolute = tolerances(rtol, atol, problem)
    if method.fixed:
        step = signed_step(name, step, start, times[-1], problem.span_length)
    elif step is not None:
        raise ValueError(
            f"the method {name!r} takes no step; limit an adaptive one with max_step"
        )
    if (times[-1] - start) * (problem.span_length) < 0 and problem.resets_states:
        raise ValueError(
            "a model whose events set states cannot be solved against the direction of its span"
        )
    if max_step is None:
        # A state at rest would otherwise stride over forcing that comes later.
        max_step = (
            abs(times[-1] - start) / 20
            if problem.forced or problem.switches
            else math.inf
        )
    elif max_step != math.inf and finite_number(max_step, "max_step") <= 0:
        raise ValueError(f"max_step must be positive, not {max_step}")
    if max_steps != math.inf and finite_number(max_steps, "max_steps") < 1:
        raise ValueError(f"max_steps must be at least 1, not {max_steps}")
    own = dict(method.options)
    for key, value in given:
        if key == "resume":
            raise ValueError("only solve can resume a run")
        if key not in own:
            raise ValueError(unknown_name(f"option of {name!r}:", key, own))
        own[key] = finite_number(value, key)
    common = (
        start,
        rtol,
        max_step,
        max_steps,
        t is None,
        detect_stiffness,
        step or 0,
        problem.span_length,
        False,
        problem.span[0],
    )
    settings = np.array(
        (*common, *own.values(), *[0] * (ATOL - OPTIONS - len(own)), *absolute),
        dtype=float,
    )
    if method.check:
        method.check(settings, times)
    return settings, times
