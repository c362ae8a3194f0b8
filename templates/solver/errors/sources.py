"""What spreads: the declared errors, each by itself, and any covariance given at the call."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import finite_array, input_names, wrt_names
from ..running.model import Model

COVARIANCE = "covariance"  # its name among a budget's shares


class Sources(NamedTuple):
    """P independent variables of unit variance, which move some inputs."""

    owners: list[str]  # the error that each belongs to
    inputs: list[str]
    factor: Floats  # how far each moves those, (inputs, P)


def spreading(
    model: Model, covariance: tuple[Iterable[str], ArrayLike] | None
) -> Sources:
    owners = [name for name, error in model.errors.items() if error[2]]
    names, root = (
        factored(model, covariance)
        if covariance is not None
        else ([], np.zeros((0, 0)))
    )
    inputs = list(dict.fromkeys([*owners, *names]))
    factor = np.zeros((len(inputs), len(owners) + root.shape[1]))
    factor[range(len(owners)), range(len(owners))] = [
        model.errors[k][2] for k in owners
    ]
    factor[[inputs.index(name) for name in names], len(owners) :] = root
    label = COVARIANCE + "_" * (COVARIANCE in model.errors)
    return Sources(owners + [label] * root.shape[1], inputs, factor)


def factored(
    model: Model, covariance: tuple[Iterable[str], ArrayLike]
) -> tuple[list[str], Floats]:
    """The inputs' names, and a matrix L for which L L^T is their covariance."""
    try:
        given, matrix = covariance
    except (TypeError, ValueError):
        raise ValueError("covariance must be a pair (names, matrix)") from None
    names = list(input_names(model.problem, wrt_names(given)))
    matrix = np.atleast_2d(finite_array(matrix, "the covariance"))
    if len(set(names)) < len(names) or matrix.shape != (len(names),) * 2:
        raise ValueError(
            f"the covariance must have one row and column for each of {len(names)} different inputs,"
            f" not the shape {matrix.shape}"
        )
    std = np.sqrt(np.abs(matrix.diagonal()))
    units = np.where(std > 0, std, 1e-100)
    correlation = matrix / np.outer(units, units)
    if not np.allclose(correlation, correlation.T, 0, 1e-8):
        raise ValueError("the covariance must be symmetric")
    sizes, axes = np.linalg.eigh(correlation)
    if sizes.min(initial=0) < -1e-8:
        raise ValueError(
            "the covariance must be positive semi-definite: as it is, some variance is negative"
        )
    kept = sizes > 1e-14
    return names, std[:, None] * axes[:, kept] * np.sqrt(sizes[kept])
