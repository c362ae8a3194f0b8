"""Finds which quantity each algebraic rule determines. SBML leaves that to the reader."""

import numpy as np

from ...errors import ModelError, listing, shorten
from .contents import Contents
from .terms import Call, Term, call, names_in, walk
from .writing import formula

UNFIT = 1e6


def determined(contents: Contents) -> dict[str, Term]:
    """Each such quantity, with its rule, in the order of the rules."""
    if not contents.algebraic:
        return {}
    from scipy.optimize import linear_sum_assignment

    fixed = {*contents.rules, *contents.rates, *contents.changes}
    fixed.update(name for event in contents.events for name in event.assignments)
    uses = [_reached(rule, contents) for rule in contents.algebraic]
    free = [
        name
        for name, quantity in contents.quantities.items()
        if not (quantity.constant or name in fixed) and any(name in u for u in uses)
    ]
    # If there is a choice, it is a quantity that the file gives no other value.
    given = [
        k in contents.starts or contents.quantities[k].value is not None for k in free
    ]
    costs = np.full((len(uses), len(free) + len(uses)), UNFIT)
    for row, (rule, used) in enumerate(zip(contents.algebraic, uses, strict=True)):
        for column, name in enumerate(free):
            if name in used:
                costs[row, column] = given[column] + 2 * (name not in names_in(rule))
    rows, columns = linear_sum_assignment(costs)
    for row in rows[costs[rows, columns] == UNFIT]:
        raise ModelError(
            f"the algebraic rule {_shown(contents.algebraic[row])} has nothing left to"
            " determine: the model is overdetermined, or of higher index than 1"
        )
    for row, column in zip(rows, columns, strict=True):
        without = np.where(np.arange(costs.shape[1]) == column, UNFIT, costs)
        others = linear_sum_assignment(without)
        if without[others].sum() == costs[rows, columns].sum():
            rivals = (free[k] for k in sorted(set(columns) ^ set(others[1])))
            raise ModelError(
                f"the algebraic rule {_shown(contents.algebraic[row])} could determine either"
                f" of {listing(rivals)}; mark the other as constant"
            )
    return {free[k]: contents.algebraic[r] for r, k in zip(rows, columns, strict=True)}


def _shown(rule: Term) -> str:
    return f"0 = {shorten(formula(rule))}"


def _reached(rule: Term, contents: Contents) -> set[str]:
    """The names in a rule, and in the assignment rules that it uses."""
    found, waiting = set(), names_in(rule)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += names_in(contents.rules.get(name, 0.0))
    return found


def isolated(name: str, rule: Term) -> Term | None:
    """The root of a rule that has the name just once, within sums, products and quotients."""
    if sum(part == name for part in walk(rule)) != 1:
        return None
    root: Term = 0.0
    while isinstance(rule, Call):
        place = next(k for k, part in enumerate(rule.parts) if name in names_in(part))
        others = rule.parts[:place] + rule.parts[place + 1 :]
        match rule.head, place:
            case "neg", _:
                root = call("neg", root)
            case "+", _:
                root = call("+", root, *(call("neg", part) for part in others))
            case "*", _:
                root = call("/", root, call("*", *others))
            case "/", 0:
                root = call("*", root, others[0])
            case "/", 1:
                root = call("/", others[0], root)
            case _:
                return None
        rule = rule.parts[place]
    return root
