"""Derivatives of the equations where a state rests at 0, as those of (a/v)^h are for h < 1.

The one by v is 0 times infinity, and is taken as its limit from just inside the domain. The one
by a is infinite, but adds nothing to the sensitivities for as long as no input moves a.
"""

import math

import numpy as np

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from ..backend.native import call_at
from .system import System

# Where a limit is looked at. The square of either's reciprocal still fits in a float.
NEAR, NEARER = 1e-100, 1e-140
# From the one to the other, a derivative that has a limit grows by less than the first of
# these, and one whose limit is 0 falls to less than the second.
NOT_GROWING, VANISHING = 1 + 1e-6, 1e-3


def fill_at(system: System, t: float, point: Floats, order: int, out: Floats) -> None:
    f, jac, hess = (row.data for row in out)
    system.matrices.program.fill(t, point.data, system.inputs.data, order, f, jac, hess)


@compiled(replaces=fill_at)
def fill_at_address(
    system: System, t: float, point: Floats, order: int, out: Floats
) -> None:
    address, inputs = system.addresses[0], system.inputs
    call_at(address, t, point, inputs, order, out[0], out[1], out[2], system.tables)


def is_unmoved(system: System, source: int, row: int) -> bool:
    """Whether a row has no derivative by any input."""
    shape, found = system.shape, True
    for level in range(1, shape.order + 1):
        start = shape.starts[level] + row * shape.widths[level]
        count = shape.inputs if level == 1 else shape.inputs * (shape.inputs + 1) // 2
        for k in range(start, start + count):
            found = found and system.vectors[source, k] == 0
    return found


def drop_unmoved(system: System, source: int, slot: int) -> None:
    """Leave out the derivatives that are not finite, but are by a row that no input moves."""
    program = system.matrices.program
    for values, table in zip(
        (system.jac[slot], system.hess[slot]),
        (program.first, program.second),
        strict=True,
    ):
        for k in np.flatnonzero(~np.isfinite(values[: len(table)])):
            rows = (row for row in table[k, 1:] if row < system.shape.rows)
            if any(is_unmoved(system, source, row) for row in rows):
                values[k] = 0.0


@compiled(replaces=drop_unmoved)
def drop_unmoved_terms(system: System, source: int, slot: int) -> None:
    shape, (begins, terms) = system.shape, system.sweeps
    for line in range(3 * shape.rows + shape.groups if shape.inputs else 0):
        if shape.rows <= line < 3 * shape.rows:
            continue
        values = system.jac[slot] if line < shape.rows else system.hess[slot]
        for k in range(begins[line], begins[line + 1]):
            number, at = terms[k, 0], terms[k, 1]
            row = (at - shape.starts[1]) // shape.widths[1]
            singular = row < shape.rows and not abs(values[number]) < math.inf
            if singular and is_unmoved(system, source, row):
                values[number] = 0.0


def limit_of(value: float, near: float, nearer: float) -> float:
    """A derivative; or, if that is not finite, any limit of its values at NEAR and NEARER."""
    if abs(value) < math.inf or not abs(nearer) <= NOT_GROWING * abs(near) < math.inf:
        return value
    return nearer if abs(nearer) > VANISHING * abs(near) else 0.0


def are_finite(values: Floats) -> bool:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return abs(total) < math.inf


@compiled(allocates=True)
def take_limits(system: System, t: float, source: int, order: int, slot: int) -> None:
    """Mend a slot's derivatives, which have been evaluated at `source`."""
    jac, hess, rows = system.jac[slot], system.hess[slot], system.shape.rows
    if are_finite(jac) and (order < 2 or are_finite(hess)):
        return
    point, beside = np.zeros(rows), np.zeros((2, 3, max(rows, len(jac), len(hess))))
    for which in range(2):
        for row in range(rows):
            point[row] = system.vectors[source, row]
            if point[row] == 0 and is_unmoved(system, source, row):
                point[row] = NEARER if which else NEAR
        fill_at(system, t, point, order, beside[which])
    for level in range(1, order + 1):
        values = jac if level == 1 else hess
        for k in range(len(values)):
            values[k] = limit_of(values[k], beside[0, level, k], beside[1, level, k])
    drop_unmoved(system, source, slot)
