"""The polynomial that meets the equations at five times in a step."""

import math

import numpy as np

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...core.system import SLOPE

# The step's start, and the roots of P5(2s - 1) - P4(2s - 1).
RADAU_TIMES = np.array(
    [
        0,
        0.05710419611451768,
        0.2768430136381238,
        0.5835904323689168,
        0.8602401356562195,
        1,
    ]
)
STAGE_TIMES = tuple(RADAU_TIMES[1:].tolist())  # Python's own floats are quicker
# Where the defect is sampled, near its peaks between the stages; and for a second opinion.
RADAU_CHECK, SECOND_CHECK = 0.43, 0.74

# Its vectors, five of each.
INCREMENTS, POINTS, DEFECTS, CHANGES, PREVIOUS = range(SLOPE + 1, SLOPE + 26, 5)
FLOOR = PREVIOUS + 5  # one more: see `rounding`
FROZEN = 5  # the slot of the Jacobian that was factored; the stages have 0 to 4
ROUNDED_ZERO = 1e-9  # an entry of the block form that is smaller is 0 but for rounding


def radau_matrices() -> tuple[Floats, ...]:
    """Weights on the increments, and the change of basis that splits the Newton matrix."""
    gaps = RADAU_TIMES[:, None] - RADAU_TIMES + np.eye(6)
    products = gaps.prod(axis=1)
    rates = products[:, None] / products / gaps
    rates -= np.diag(rates.sum(axis=1))
    away = np.array([[RADAU_CHECK], [SECOND_CHECK]]) - RADAU_TIMES
    values = away.prod(axis=1, keepdims=True) / away / products
    roots, vectors = np.linalg.eig(rates[1:, 1:])
    real, one, two = np.argsort(roots.imag)[2:]
    pairs = [
        part for k in (one, two) for part in (vectors[:, k].real, vectors[:, k].imag)
    ]
    basis = np.column_stack([vectors[:, real].real, *pairs])
    inverse = np.linalg.inv(basis)
    block = inverse @ rates[1:, 1:] @ basis
    block[np.abs(block) < ROUNDED_ZERO] = 0.0
    found = (
        rates[1:, 1:],
        basis,
        inverse,
        block,
        values[:, 1:],
        (values @ rates)[:, 1:],
    )
    return tuple(
        np.ascontiguousarray(matrix) for matrix in (*found, 1 / products, np.eye(5))
    )


RATES, BASIS, TO_BASIS, BLOCKS, CHECK_VALUES, CHECK_RATES, LAGRANGE, SAME = (
    radau_matrices()
)
CHECK_VALUE, CHECK_RATE = CHECK_VALUES[:1], CHECK_RATES[:1]


def predictor_terms() -> Floats:
    """For each power of the steps' ratio, the 25 `predictor_weights`."""
    roots = [np.delete(RADAU_TIMES, k) - 1 for k in range(1, 6)]
    series = np.array([np.poly(own)[-2::-1] for own in roots]).T * LAGRANGE[1:]
    powers = RADAU_TIMES[1:] ** PREDICTOR_POWERS[:, None]
    return np.asarray(powers[:, :, None] * series[:, None, :]).reshape(5, 25)


PREDICTOR_POWERS = np.arange(1.0, 6.0)
PREDICTOR = predictor_terms()


def collocation_weights(s: float, weights: Floats) -> None:
    """The polynomial's value at the fraction `s` of its step, as weights on the increments."""
    gaps = (s - RADAU_TIMES).tolist()
    weights[:] = [math.prod(gaps[:k] + gaps[k + 1 :]) for k in range(1, 6)]
    weights *= LAGRANGE[1:]


@compiled(replaces=collocation_weights)
def collocation_weights_loop(s: float, weights: Floats) -> None:
    for stage in range(1, 6):
        weight = LAGRANGE[stage]
        for other in range(6):
            weight *= s - RADAU_TIMES[other] if other != stage else 1.0
        weights[stage - 1] = weight


def predictor_weights(ratio: float, weights: Floats) -> None:
    """The last step's polynomial at the stages of one `ratio` times as long, less its value at their start."""
    np.dot(ratio**PREDICTOR_POWERS, PREDICTOR, weights.reshape(25))


@compiled(replaces=predictor_weights)
def predictor_weights_loop(ratio: float, weights: Floats) -> None:
    for k in range(25):
        total = 0.0
        for power in range(4, -1, -1):
            total = (total + PREDICTOR[power, k]) * ratio
        weights[k // 5, k % 5] = total
