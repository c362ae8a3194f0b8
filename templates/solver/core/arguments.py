"""Checks on the arguments of the public functions."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats, Integers
from .names import name_places, spelled
from .problem import Problem
from .scales import ATOL_OVER_RTOL, MOST_ATOL_SHARE

DEFAULT_RTOL = 1e-8
SMALLEST_RTOL = 1e-15

Value = TypeVar("Value")
Values = Mapping[str, Any] | None  # inputs to change from their nominal values
LEAST_GIVEN_ATOL = 1e-100  # an atol of 0 becomes this, since errors are divided by it


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """A message about a name that does not exist, with the nearest that does."""
    known = list(known)
    close = get_close_matches(str(name), known, n=1)
    choices = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    hint = (
        f"did you mean {close[0]!r}?" if close else f"choose from: {choices or 'none'}"
    )
    return f"unknown {kind} {name!r}; {hint}"


def input_number(problem: Problem, name: str) -> int:
    if name not in problem.input_numbers:
        if f"{name}(0)" in problem.input_numbers:
            raise ValueError(f"unknown input {name!r}; did you mean {name + '(0)'!r}?")
        raise ValueError(unknown_name("input", name, problem.inputs))
    return problem.input_numbers[name]


def input_places(problem: Problem, name: str) -> Integers:
    """The number of an input, or those of an array's entries in its own shape."""
    places = name_places(tuple(problem.inputs))
    if spelled(name) not in places and f"{name}(0)" in places:
        raise ValueError(f"unknown input {name!r}; did you mean {name + '(0)'!r}?")
    return (
        places[spelled(name)]
        if spelled(name) in places
        else np.array(input_number(problem, name))
    )


def input_names(problem: Problem, names: Iterable[str]) -> tuple[str, ...]:
    """The same, with each array written out."""
    known, names = list(problem.inputs), tuple(names)
    if all(isinstance(name, str) and name in problem.inputs for name in names):
        return names
    return tuple(known[k] for name in names for k in input_places(problem, name).flat)


def finite_number(value: Any, name: str) -> float:
    try:
        plain = isinstance(value, (float, int)) or not (
            np.iscomplexobj(value) or np.ma.is_masked(value)
        )
        if plain and math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise ValueError(f"{name} must be a finite number, not {value!r}")


def finite_array(value: object, name: str) -> Floats:
    array = np.asarray(value)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; leave them out, or fill them")
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers only")
    return array.astype(float)


def named_values(values: Mapping[str, Value]) -> Iterable[tuple[str, Value]]:
    if not hasattr(values, "items"):
        raise ValueError(f"values must map input names to numbers, not {values!r}")
    return values.items()


def leaves_formula(problem: Problem, name: str, value: object) -> bool:
    """As in INPUTS, NaN leaves an initial value to its formula, if it has one."""
    return (
        isinstance(value, float)
        and math.isnan(value)
        and bool(np.isnan(problem.nominal[0, input_places(problem, name)]).all())
    )


def input_values(problem: Problem, name: str, value: object) -> Floats:
    formula = leaves_formula(problem, name, value)
    return np.array(value) if formula else finite_array(value, name)


def arrays_first(places: Mapping[str, Integers]) -> list[str]:
    """An order to write some names in, so that an entry overrides its whole array."""
    return sorted(places, key=lambda name: -places[name].ndim)


def input_row(problem: Problem, values: Values) -> Floats:
    """The inputs as a single row. NaN stands for an initial value's own formula."""
    if values is None:
        return problem.nominal
    row, numbers = problem.nominal.copy(), problem.input_numbers
    entries = row[0].data  # quicker than an array, to write single numbers to
    for name, value in named_values(values):
        if name not in numbers:
            fill_inputs(problem, row[0], values)
            break
        if isinstance(value, float) and value - value == 0:
            entries[numbers[name]] = value
        elif not leaves_formula(problem, name, value):
            entries[numbers[name]] = finite_number(value, name)
    return row


def fill_inputs(problem: Problem, row: Floats, values: Mapping[str, Any]) -> None:
    """Write values that may be whole arrays."""
    places = {name: input_places(problem, name) for name, _ in values.items()}
    for name in arrays_first(places):
        given, own = input_values(problem, name, values[name]), places[name]
        if given.shape not in ((), own.shape):
            raise ValueError(
                f"{name} must have the shape {own.shape}, not {given.shape}"
            )
        row[own] = given


def with_starts(
    problem: Problem, values: Values, x0: ArrayLike, many: bool = False
) -> dict[str, Any]:
    """`values`, and the initial values that are in `x0`. With `many`, it may have a row for each run."""
    starts, count = finite_array(x0, "x0"), problem.states - problem.hidden
    starts = starts.reshape(1) if count == 1 and not starts.ndim else starts
    if starts.shape[-1:] != (count,) or starts.ndim > 1 + many:
        raise ValueError(f"x0 must hold {count} states, not the shape {starts.shape}")
    names = list(problem.inputs)
    found = {
        name: value
        for name, value in named_values(values or {})
        if not leaves_formula(problem, name, value)
    }
    own = {
        names[k]: starts[..., row]
        for row, k in enumerate(problem.start_inputs[:count])
        if k >= 0
    }
    if twice := set(own).intersection(input_names(problem, found)):
        raise ValueError(f"{min(twice)} is given both in values and in x0")
    return found | own


def checked_order(order: int, highest: int) -> int:
    if order not in (0, 1, 2, 3):
        raise ValueError(f"order must be 0, 1, 2 or 3, not {order!r}")
    if order > highest:
        raise ValueError(
            f"order={order} needs a module generated with order = {order}, not {highest}"
        )
    return int(order)


def wrt_names(wrt: Iterable[str]) -> tuple[str, ...]:
    try:
        return (wrt,) if isinstance(wrt, str) else tuple(wrt)
    except TypeError:
        raise ValueError(f"wrt must list input names, not {wrt!r}") from None


def output_times(
    t: ArrayLike | None, start: float, span: tuple[float, float]
) -> Floats:
    """The times to report; with none given, just the time to stop."""
    if t is None:
        return np.array([span[0] if start == span[1] else span[1]])
    if hasattr(t, "mask") and isinstance(t, np.ma.MaskedArray):
        t = finite_array(t, "t")
    times = np.array(t, ndmin=1)
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not times.size:
        raise ValueError("t must be a number or a list of one or more numbers")
    listed = [start, *times.tolist()]
    if not math.isfinite(sum(listed)):
        raise ValueError("t must hold finite numbers only")
    if listed != sorted(listed, reverse=listed[-1] < start):
        raise ValueError(
            f"t must be in order, all forward or all backward from the start, {start:g}"
        )
    return times.astype(float, copy=False)


def tolerances(
    rtol: float, atol: ArrayLike | None, problem: Problem
) -> tuple[float, ...]:
    """The relative tolerance, then one absolute tolerance or one for each state; or see `has_own_scales`."""
    if not SMALLEST_RTOL <= finite_number(rtol, "rtol") < 1:
        raise ValueError(
            f"rtol must be at least {SMALLEST_RTOL} and below 1, not {rtol}"
        )
    if atol is None:
        return rtol, -min(ATOL_OVER_RTOL * rtol, MOST_ATOL_SHARE)
    if type(atol) is float and 0 < atol < math.inf:
        return rtol, atol
    floors, shown = finite_array(atol, "atol"), problem.states - problem.hidden
    if floors.shape not in ((), (shown,), (problem.states,)) or (floors < 0).any():
        raise ValueError(f"atol must be one number or {shown}, and not negative")
    if floors.ndim:
        floors = np.pad(floors, (0, problem.states - len(floors)), "minimum")
    return rtol, *np.maximum(floors, LEAST_GIVEN_ATOL).ravel()
