"""Without lambda errors there is only the ideal problem to solve."""

from typing import Any

from .accuracy import attach_errors
from .jobs import Job
from .problem import Floats
from .results import Solution


def solve_once(
    job: Job, settings: Floats, times: Floats, inputs: Floats, estimate_error: bool
) -> Solution:
    solution = job.solution(settings, times, inputs)
    if estimate_error:
        attach_errors(job, solution, settings, inputs)
    return solution


def solve_rows(
    job: Job, settings: Floats, times: Floats, inputs: Floats, out: Floats
) -> Any:
    return job.rows(settings, times, inputs, out)


def lag_biases(
    t: Floats, values: Any, options: dict[str, Any]
) -> tuple[dict[str, Floats], list[str]]:
    """What each lambda error adds to the error budget, and any warnings."""
    return {}, []
