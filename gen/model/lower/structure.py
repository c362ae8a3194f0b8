"""Finds each variable's order, and the equation that determines each unknown."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import ModelError, listing
from ...names import split_primes
from ..schema.records import Blocks


def variable_orders(
    variables: Sequence[str], uses: Sequence[Collection[str]]
) -> dict[str, int]:
    """The highest derivative of each variable, given the names in each equation."""
    orders = dict.fromkeys(variables, -1)
    for names in uses:
        for base, primes in map(split_primes, names):
            if base in orders:
                orders[base] = max(orders[base], primes)
    for variable, order in orders.items():
        if order < 0:
            raise ModelError(
                f"{variable!r} has an initial value but is in no equation",
                ("initial", variable),
            )
    if len(uses) != len(variables):
        algebraic = [variable for variable in variables if orders[variable] == 0]
        hint = f"; if {listing(algebraic)} is constant, move it to [parameters]"
        raise ModelError(
            f"each variable needs one equation, but there are {len(uses)} for the"
            f" {len(variables)} in [initial] ({listing(variables)})"
            + (hint if algebraic and len(uses) < len(variables) else ""),
            ("equations",),
        )
    return orders


def missing_start(state: str) -> str:
    key = f'"{state}"' if "'" in state else state
    return f"{state} needs an initial value; add {key} = 0 or the like to [initial]"


def check_initial(
    orders: Mapping[str, int],
    full: Mapping[str, int],
    given: Collection[str],
    constrained: bool,
) -> None:
    """Every state needs an initial value, and only states and unknowns may have one.

    `full` holds the orders with the lambda errors in place. Constraints may give a derivative.
    """
    for variable, order in orders.items():
        for name in (variable + "'" * k for k in range(order)):
            if name not in given and not (constrained and name != variable):
                raise ModelError(missing_start(name), ("initial",))
    for name in given:
        variable, primes = split_primes(name)
        if primes > full[variable]:
            raise ModelError(
                f"the equations are of order {full[variable]} in {variable},"
                f" so {name} takes no initial value",
                ("initial", name),
            )


def blocks(
    unknowns: Sequence[str], uses: Sequence[Collection[str]], where: str = ""
) -> Blocks:
    """Pair each unknown with an equation, in groups that must be solved together."""

    column = {name: index for index, name in enumerate(unknowns)}
    pairs = [
        (row, column[name])
        for row, names in enumerate(uses)
        for name in names
        if name in column
    ]
    size = len(unknowns)
    if size == len(pairs) == len(dict(pairs)) == len({k for _, k in pairs}):
        # Each is alone in its equation, so SciPy, which is slow to import, is not needed.
        return tuple(
            ((unknowns[k], row),) for row, k in sorted(pairs, key=lambda pair: pair[1])
        )
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

    rows, columns = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    incidence = csr_array((np.ones(len(pairs)), (rows, columns)), shape=(size, size))
    equation_of = maximum_bipartite_matching(incidence, perm_type="row")
    if (equation_of < 0).any():
        spare = min(set(range(size)) - set(equation_of.tolist()))
        lost = listing(unknowns[k] for k in np.flatnonzero(equation_of < 0).tolist())
        raise ModelError(
            f"{where}no equation is left to determine {lost}: the system is singular",
            ("equations", spare),
        )
    _, labels = connected_components(incidence[equation_of], connection="strong")
    groups: dict[int, list[tuple[str, int]]] = {}
    for name, label, row in zip(unknowns, labels, equation_of, strict=True):
        groups.setdefault(label, []).append((name, int(row)))
    return tuple(map(tuple, groups.values()))


def differential_blocks(
    unknowns: Sequence[str], uses: Sequence[Collection[str]], where: str
) -> Blocks:
    """`blocks`; or none, if some equations must be differentiated to reach their unknowns."""
    try:
        return blocks(unknowns, uses)
    except ModelError:
        variables = [split_primes(name)[0] for name in unknowns]
        blocks(variables, [{split_primes(x)[0] for x in own} for own in uses], where)
        return ()
