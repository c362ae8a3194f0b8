"""Notices steps that damp a mode which the equations do not.

A mode that lies at rest in the states does not shorten the steps. If it rings or grows, long steps
wipe it out of the adjoint, and with it the estimate of their error. Only its root shows that.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...backend.arrays import Complexes, Floats
from ...core.problem import Problem
from ...core.resolution import TINY
from ...core.tape import LINE_KIND, LINE_NUMBERS, LINE_SIZE, LINE_TIME, STEPPED
from ..jobs import Job

RESOLVED = 2.0  # a step times a root, up to which a step damps next to nothing
MOST_LOST = 3.0  # the logarithm of a damping that still leaves the estimate its worth
MOST_SAMPLED = 4  # settings of the switches, in one tape
MOST_DENSE, MOST_FOR_ROOTS = 100, 3000  # states

Matrix = Any  # NumPy's or, for a large problem, SciPy's sparse one


def damps_falsely(
    job: Job,
    tape: Floats,
    inputs: Floats,
    rtol: float,
    growth: Callable[[Complexes], Complexes],
) -> bool:
    """Judged at the longest step of each setting of the switches. A step multiplies a mode by `growth`(h root)."""
    problem, now = job.problem, LINE_NUMBERS + job.memory
    steps = tape[tape[:, LINE_KIND] == STEPPED, : now + len(problem.rows)]
    held = slice(LINE_NUMBERS, LINE_NUMBERS + len(problem.switches))
    for _ in range(MOST_SAMPLED):
        if not len(steps):
            break
        longest = steps[np.abs(steps[:, LINE_SIZE]).argmax()]
        t, h = longest[LINE_TIME], longest[LINE_SIZE]
        there = np.append(inputs[: len(problem.inputs)], longest[LINE_NUMBERS:now])
        roots = unresolved_roots(h * taped_jacobian(problem, t, longest[now:], there))
        if roots is None:
            return True
        alike = (steps[:, held] == longest[held]).all(axis=1)
        times, sizes = steps[alike, LINE_TIME] / h, steps[alike, LINE_SIZE] / h
        for root in roots:
            lasting = -root.real * (np.abs(times - t / h) + sizes) < -np.log(rtol)
            z = root * sizes[lasting]
            if (z.real - np.log(np.abs(growth(z)) + TINY)).sum() > MOST_LOST:
                return True
        steps = steps[~alike]
    return False


def unresolved_roots(matrix: Matrix) -> Complexes | tuple[()] | None:
    """Those of a step times a Jacobian that ring or grow too quickly. None if they cannot be found."""
    dense, count = isinstance(matrix, np.ndarray), matrix.shape[0]
    if not np.isfinite(abs(matrix).sum()):
        return None
    if (
        count > MOST_DENSE
        and min(radius_bound(matrix), bendixson_bound(matrix)) <= RESOLVED
    ):
        return ()
    if count > MOST_FOR_ROOTS:
        return None
    z = np.linalg.eigvals(matrix if dense else matrix.toarray())
    return z[(np.abs(z) > RESOLVED) & (z.imag >= 0) & (z.imag > -z.real)]


def radius_bound(matrix: Matrix) -> float:
    """Collatz's bound on the size of any root. It suits a model that is not stiff."""
    sizes, scales = abs(matrix), np.ones(matrix.shape[0])
    for _ in range(8):
        scales = np.sqrt(scales * (sizes @ scales + 0.1 * scales))
    return float((sizes @ scales / scales).max())


def bendixson_bound(matrix: Matrix) -> float:
    """One on both parts of any root, by Gershgorin's discs. It suits diffusion."""
    diagonal = matrix.diagonal()
    rings = abs(matrix - matrix.T).sum(axis=1) / 2
    grows = abs(matrix + matrix.T).sum(axis=1) / 2 - np.abs(diagonal) + diagonal
    return float(np.max([rings, grows]))


def taped_jacobian(problem: Problem, t: float, point: Floats, inputs: Floats) -> Matrix:
    """By the states; a sparse matrix if they are many."""
    if problem.unknowns or problem.states <= MOST_DENSE:
        return problem.state_jacobian(t, point, inputs)
    from scipy.sparse import csr_array

    first, jac = problem.equations.first, problem.equations(t, point, inputs, 1)[1]
    own = (first < problem.states).all(axis=1)
    return csr_array((jac[own], tuple(first[own].T)), shape=(problem.states,) * 2)
