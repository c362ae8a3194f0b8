"""The variational equations, for all inputs at once.

With Z = (S, I) the derivatives of the rows and the inputs by the inputs,

    S' = J Z,        W' = J W + T,        T[i] = Z^T H[i] Z.

`linearise` evaluates the coefficients into a slot, `find_t_terms` forms T there, and
`sweep` applies the slot to one block of a vector.
"""

import numpy as np

from .evaluation import evaluate_into
from .lanes import LANES, load, multiply_add, spread, store
from .linking import compiled, model
from .problem import Floats
from .system import EVALUATIONS, System, t_terms_at


def linearise(
    system: System, t: float, source: int, target: int, order: int, slot: int
) -> None:
    """Evaluate the equations at `source` into `target`, and their derivatives into `slot`."""
    tables = system.tables
    f, jac, hess = tables.results
    system.progress[EVALUATIONS] += 1
    evaluate_into(
        tables.program, t, tables.states[source], system.inputs, order, f, jac, hess
    )
    tables.states[target][:] = f
    if order > 0:
        entries = system.jac[slot]
        entries[:] = jac
        tables.first.fill(slot, entries)
    if order > 1:
        system.hess[slot] = hess


@compiled(replaces=linearise, inline=True)
def linearise_in_place(
    system: System, t: float, source: int, target: int, order: int, slot: int
) -> None:
    system.progress[EVALUATIONS] += 1
    state, f = system.bank[source], system.bank[target]
    model.equations(
        t, state, system.inputs, order, f, system.jac[slot], system.hess[slot]
    )


def sweep(system: System, level: int, source: int, target: int, slot: int) -> None:
    """Set the block `level` of `target` to the rates of that block of `source`."""
    tables = system.tables
    block, matrix = tables.blocks[level], tables.first.matrices[slot]
    if level == 1:
        tables.tangent[: tables.rows] = block[source]
        block[target] = matrix.dot(tables.tangent)
    else:
        tables.curvature[: tables.rows] = block[source]
        np.add(matrix.dot(tables.curvature), tables.t_terms[slot], out=block[target])


@compiled(replaces=sweep, inline=True)
def sweep_lanes(
    system: System, level: int, source: int, target: int, slot: int
) -> None:
    shape, bank, jac = system.shape, system.bank, system.jac[slot]
    width, forcing = shape.widths[level], t_terms_at(shape, slot)
    out = target * shape.stride + shape.starts[level]
    for row in range(shape.rows):
        for at in range(0, width, LANES):
            total = (
                load(system.scratch, forcing + row * width + at)
                if level == 2
                else spread(0.0)
            )
            line = (level - 1) * shape.rows + row
            total = add_line(system, line, jac, source * shape.stride + at, total)
            store(bank, out + row * width + at, total)


@compiled(inline=True)
def add_line(
    system: System, line: int, coefficients: Floats, offset: int, total: Floats
) -> Floats:
    """Add one line of a sparse matrix times the bank to a group of lanes."""
    lines, terms = system.tables
    for k in range(lines[line], lines[line + 1]):
        factor = spread(coefficients[terms[k, 0]])
        total = multiply_add(factor, load(system.bank, offset + terms[k, 1]), total)
    return total


def find_t_terms(system: System, source: int, slot: int) -> None:
    """Form a slot's T-terms from the first derivatives in `source`."""
    tables = system.tables
    tangent, (a, b) = tables.tangent, tables.pairs
    tangent[: tables.rows] = tables.blocks[1][source]
    halfway = tables.second.fill(0, system.hess[slot]).dot(tangent)
    products = tangent.take(tables.group_variable, 0).take(a, 1) * halfway.take(b, 1)
    tables.t_terms[slot] = tables.total.dot(products)


@compiled(replaces=find_t_terms)
def find_t_terms_lanes(system: System, source: int, slot: int) -> None:
    shape, scratch, vector = system.shape, system.scratch, system.bank[source]
    lines, terms = system.tables
    width = shape.widths[1]
    for group in range(shape.groups):
        for at in range(0, width, LANES):
            line, offset = 3 * shape.rows + group, source * shape.stride + at
            halfway = add_line(system, line, system.hess[slot], offset, spread(0.0))
            store(scratch, group * width + at, halfway)
    for row in range(shape.rows):
        line = 2 * shape.rows + row
        if lines[line] == lines[line + 1]:
            continue
        start = out = t_terms_at(shape, slot) + row * shape.widths[2]
        beyond = load(scratch, start + shape.widths[2])
        # The pairs b <= a are packed, so each store runs over into the next a's place.
        for a in range(shape.inputs):
            for at in range(0, a + 1, LANES):
                total = spread(0.0)
                for k in range(lines[line], lines[line + 1]):
                    factor = spread(vector[terms[k, 1] + a])
                    total = multiply_add(
                        factor, load(scratch, terms[k, 0] * width + at), total
                    )
                store(scratch, out + at, total)
            out += a + 1
        store(scratch, out, spread(0.0))
        store(scratch, start + shape.widths[2], beyond)
