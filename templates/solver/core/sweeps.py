"""The variational equations, for all inputs at once.

With Z = (S, I) the derivatives of the rows and the inputs by the inputs,

    S' = J Z,        W' = J W + T,        T[i] = Z^T H[i] Z.

`linearise` evaluates the coefficients into a slot, `find_t_terms` forms T there, and
`sweep` applies the slot to one block of a vector.
"""

import numpy as np

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from ..backend.lanes import LANES, broadcast, item, load, multiply_add, store
from ..backend.native import call_at
from .limits import take_limits
from .system import Interval, System, t_terms_at


def linearise(
    system: System, t: float, source: int, target: int, order: int, slot: int
) -> None:
    """Evaluate the equations at `source` into `target`, and their derivatives into `slot`."""
    matrices = system.matrices
    system.progress.evaluations += 1
    state, f = matrices.states[source], matrices.states[target]
    matrices.program.fill(
        t, state, system.inputs.data, order, f, matrices.jac[slot], matrices.hess[slot]
    )
    if order > 0:
        if system.progress.needs_limits:
            take_limits(system, t, source, order, slot)
        matrices.first[slot].refill()


@compiled(replaces=linearise, inline=True)
def linearise_in_place(
    system: System, t: float, source: int, target: int, order: int, slot: int
) -> None:
    system.progress.evaluations += 1
    state, f = system.vectors[source], system.vectors[target]
    call_at(
        system.addresses[0],
        t,
        state,
        system.inputs,
        order,
        f,
        system.jac[slot],
        system.hess[slot],
        system.tables,
    )
    if order > 0 and system.progress.needs_limits:
        take_limits(system, t, source, order, slot)


def sweep(system: System, level: int, source: int, target: int, slot: int) -> None:
    """Set the block `level` of `target` to the rates of that block of `source`."""
    matrices = system.matrices
    block, matrix = matrices.block_rows[level], matrices.first[slot].matrix
    if level == 1:
        matrices.own_tangent[...] = block[source]
        block[target][...] = matrix.dot(matrices.tangent)
    else:
        matrices.own_curvature[...] = block[source]
        np.add(matrix.dot(matrices.curvature), matrices.t_terms[slot], block[target])


@compiled(replaces=sweep, inline=True)
def sweep_lanes(
    system: System, level: int, source: int, target: int, slot: int
) -> None:
    shape, vectors, jac = system.shape, system.vectors, system.jac[slot]
    rows, start, out = shape.rows, source * shape.stride, target * shape.stride
    if level == 2:
        onto = t_terms_at(shape, slot)
        multiply(
            system,
            (rows, 2 * rows),
            jac,
            start,
            shape.widths[2],
            onto,
            vectors,
            out + shape.starts[2],
        )
    # As a constant, this common width compiles to a tight loop.
    elif shape.widths[1] == LANES:
        multiply(
            system, (0, rows), jac, start, LANES, -1, vectors, out + shape.starts[1]
        )
    else:
        multiply(
            system,
            (0, rows),
            jac,
            start,
            shape.widths[1],
            -1,
            vectors,
            out + shape.starts[1],
        )
        begins, terms = system.sweeps
        last = 3 * rows + shape.groups
        for k in range(item(begins, last), item(begins, last + 1)):
            at = np.uint32(item(terms, 2 * k + 1))
            vectors[np.uint32(target), at] += item(jac, item(terms, 2 * k))


@compiled(inline=True)
def multiply(
    system: System,
    lines: Interval,
    coefficients: Floats,
    source: int,
    width: int,
    onto: int,
    target: Floats,
    out: int,
) -> None:
    """Multiply the vectors from `source` on by some lines of a sparse matrix.

    The product goes to `target` from `out` on, added to the scratch array from `onto`
    on unless that is negative. Up to four groups of lanes share each coefficient.
    """
    vectors, scratch, (begins, terms) = system.vectors, system.scratch, system.sweeps
    for line in range(lines[0], lines[1]):
        first, stop = 2 * item(begins, line), 2 * item(begins, line + 1)
        a, last = 0, width - LANES
        while a <= last:
            b = min(a + LANES, last)
            c = min(a + 2 * LANES, last)
            d = min(a + 3 * LANES, last)
            one = two = three = four = broadcast(0.0)
            if onto >= 0:
                one, two = load(scratch, onto + a), load(scratch, onto + b)
                three, four = load(scratch, onto + c), load(scratch, onto + d)
            k = first
            while k < stop:
                factor = broadcast(item(coefficients, item(terms, k)))
                row = source + item(terms, k + 1)
                one = multiply_add(factor, load(vectors, row + a), one)
                if b > a:
                    two = multiply_add(factor, load(vectors, row + b), two)
                    if c > b:
                        three = multiply_add(factor, load(vectors, row + c), three)
                        four = multiply_add(factor, load(vectors, row + d), four)
                k += 2
            store(target, out + a, one)
            if b > a:
                store(target, out + b, two)
                if c > b:
                    store(target, out + c, three)
                    store(target, out + d, four)
            a += 4 * LANES
        out, onto = out + width, onto + width * (onto >= 0)


def find_t_terms(system: System, source: int, slot: int) -> None:
    """Form a slot's T-terms from the first derivatives in `source`."""
    matrices = system.matrices
    tangent, (a, b) = matrices.tangent, matrices.pairs
    matrices.own_tangent[...] = matrices.block_rows[1][source]
    halfway = matrices.second[slot].refill().dot(tangent)
    products = tangent.take(matrices.group_variable, 0).take(a, 1) * halfway.take(b, 1)
    matrices.t_terms[slot] = matrices.total.dot(products)


@compiled(replaces=find_t_terms)
def find_t_terms_lanes(system: System, source: int, slot: int) -> None:
    shape = system.shape
    vectors = system.vectors
    scratch = system.scratch
    begins, terms = system.sweeps
    width, count, vector = shape.widths[1], shape.inputs, source * shape.stride
    groups = 3 * shape.rows, 3 * shape.rows + shape.groups
    multiply(system, groups, system.hess[slot], vector, width, -1, scratch, 0)
    for row in range(shape.rows):
        first = 2 * item(begins, 2 * shape.rows + row)
        stop = 2 * item(begins, 2 * shape.rows + row + 1)
        if first == stop:
            continue
        start = t_terms_at(shape, slot) + row * shape.widths[2]
        beyond = load(scratch, start + shape.widths[2])
        # The pairs b <= a are packed, so a store may run over into the start of a later
        # a's place. Going backward through b, and forward through a, mends that.
        b = width - LANES
        while b >= 0:
            a = b
            while a < count:
                one = two = three = four = broadcast(0.0)
                k = first
                while k < stop:
                    halfway = load(scratch, item(terms, k) * width + b)
                    at = vector + item(terms, k + 1) + a
                    one = multiply_add(broadcast(item(vectors, at)), halfway, one)
                    two = multiply_add(broadcast(item(vectors, at + 1)), halfway, two)
                    three = multiply_add(
                        broadcast(item(vectors, at + 2)), halfway, three
                    )
                    four = multiply_add(broadcast(item(vectors, at + 3)), halfway, four)
                    k += 2
                out = start + a * (a + 1) // 2 + b
                store(scratch, out, one)
                if a + 1 < count:
                    store(scratch, out + a + 1, two)
                if a + 2 < count:
                    store(scratch, out + 2 * a + 3, three)
                if a + 3 < count:
                    store(scratch, out + 3 * a + 6, four)
                a += 4
            b -= LANES
        store(scratch, start + shape.widths[2], beyond)


def all_rates(system: System, t: float, source: int, target: int) -> None:
    """Set `target` to the rates or the residuals of the whole vector `source`, through slot 0."""
    linearise(system, t, source, target, system.shape.order, 0)
    for level in range(1, system.shape.order + 1):
        if level == 2:
            find_t_terms(system, source, 0)
        sweep(system, level, source, target, 0)
