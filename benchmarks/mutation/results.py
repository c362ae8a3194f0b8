"""The public results of a module, from calls that a user might make."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
# Of an array's largest entry; ten times what the tolerances may move it by.
CHANGED = 1e-5
NAMES = "NAME", "SPAN", "ORDER", "STATES", "INPUTS", "DEFAULT_WRT"
Results = dict[str, Any]


def calls(m: ModuleType, span: tuple[float, float]) -> dict[str, Callable[[], Any]]:
    """One or more for each public function."""
    discrete, plain = "iterate" in m.METHODS, not hasattr(m, "solve_batch")
    order = 1 + hasattr(m, "t_terms") if plain else m.ORDER
    t = span[0] + (span[1] - span[0]) * np.array([0.12, 0.52, 0.96])
    t = t.round() if discrete else t
    name = m.DEFAULT_WRT[0]
    other = {name: 1.02 * m.INPUTS[name] or 0.02}
    x = m.solve(t[0], **TIGHT).x[0]
    step = (t[0] - span[0]) / 48

    def corrected() -> Any:
        rough = m.solve(t, rtol=1e-4, atol=1e-6, estimate_error=True)
        return rough.x - rough.error

    def fitted() -> Any:
        data = m.solve(t, other, **TIGHT)
        return m.fit(t, {k: data[k] for k in m.STATES}, [name], sigma=0.01)

    found: dict[str, Callable[[], Any]] = {
        "names": lambda: [getattr(m, name, None) for name in NAMES],
        "solve": lambda: m.solve(t, order=order, **TIGHT),
        "solve, changed": lambda: m.solve(
            t, other, 1, [name, f"{m.STATES[0]}(0)"], **TIGHT
        ),
        "solve, by default": lambda: m.solve(t),
        "solve, with its error": corrected,
        "solve_batch": lambda: m.solve_batch(
            t, {name: [other[name]] * 2}, workers=1, **TIGHT
        ),
        "rhs": lambda: m.rhs(t[0], x),
        "jacobian": lambda: m.jacobian(t[0], x),
        "transition": lambda: m.transition(t[1], t[0], **TIGHT),
        "error_budget": lambda: m.error_budget(t),
        "lag_modes": lambda: m.lag_modes(t[0]),
        "lag_error": lambda: m.lag_error(t),
        "periodic_orbit": lambda: m.periodic_orbit(1, x),
        "fowler_gains": lambda: m.fowler_gains(step),
        "energy": lambda: m.energy(x),
        "power": lambda: m.power(t[0], x),
        "fit": fitted,
    }
    if plain:
        del found["solve, with its error"]
    for method in getattr(m, "SCHEMES", ()) if plain else m.METHODS:
        if plain or (m.METHODS[method].fixed and not discrete):
            options = {"method": method, "step": step, "order": 1, **TIGHT}
            found[f"solve, {method}"] = lambda own=options: m.solve(t[:1], **own)  # type: ignore[misc]
    return {
        key: call
        for key, call in found.items()
        if key == "names" or hasattr(m, key.partition(",")[0])
    }


def public_results(module: ModuleType, span: tuple[float, float]) -> Results:
    """Each array, name and kind of warning that the calls give."""
    results: Results = {}
    for key, call in calls(module, span).items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.update(_leaves(key, call()))
        results[f"{key}: warnings"] = " ".join(
            sorted({w.category.__name__ for w in caught})
        )
    return results


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    # Counts of work, and the wording of reasons, are not results.
    fields = {
        "Solution": ("t", "x", "dx", "d2x", "states", "wrt", "events"),
        "Batch": ("t", "x", "ok", "reached"),
        "Fit": ("values", "std"),
    }.get(type(value).__name__, getattr(value, "_fields", ()))
    if not fields and dataclasses.is_dataclass(value):
        fields = [
            f.name
            for f in dataclasses.fields(value)
            if f.name not in ("reason", "warnings")
        ]
    if fields:
        value = {name: getattr(value, name, None) for name in fields}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _leaves(f"{key}.{name}", part)
    else:
        yield key, value


def first_change(ours: Results, theirs: Results) -> str:
    """The name of a result that differs, or nothing."""
    for key in {**ours, **theirs}:
        a, b = np.asarray(ours.get(key)), np.asarray(theirs.get(key))
        if a.shape != b.shape:
            return key
        if a.dtype.kind in "fc" and b.dtype.kind in "fc":
            allowed = CHANGED * np.abs(np.nan_to_num(a)).max(initial=0.0) + 1e-9
            if not np.allclose(a, b, 0, allowed, equal_nan=True):
                return key
        elif not np.array_equal(a, b):
            return key
    return ""
