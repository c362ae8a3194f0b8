"""The solution with its lags, and `lag_error`."""

import warnings
from typing import Any

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from .common import Verdict, module, on_each_backend
from .generated_lags import IDEAL_STARTS, LAG_SIZES
from .indicial import JETS, ideal_path, lag_tolerances, residual_slopes
from .survey import COARSE, START, accurate, baseline, course


def with_lags(t: Any, values: dict[str, float], **options: Any) -> Any:
    """The machine's solution, whether or not it is stable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", module.LagWarning)
        return module.solve(t, values, **{**lag_tolerances(), **options})


def layer_width(lags: dict[str, float], root: Any = np.max) -> float:
    """A fast time constant, with the sign of the span, but within the early solution."""
    modes, early = (
        module.lag_modes(START, lags, **lag_tolerances()),
        baseline().solution.t[2] - START,
    )
    fast = np.abs(modes.roots[len(modes.slow) :])
    return float(
        np.copysign(min(abs(early), 1 / root(fast) if len(fast) else np.inf), early)
    )


def test_machine_equations(verdict: Verdict) -> None:
    """The solution with lags, put back into the equations."""
    for machine in module.LAGGED.machines:
        lags = {name: LAG_SIZES[name] for name in machine.lags}
        width = layer_width(lags) / 4
        offsets = width * (3 - np.cos(np.linspace(0, np.pi, 7))) / 2
        times = START + offsets
        found = with_lags(times, lags).machine
        if (
            any(abs(event.t - START) >= abs(width) for event in found.events)
            or len(set(times)) < 7
        ):
            continue
        jets, errors, known = (
            np.zeros(len(JETS)),
            np.zeros(len(JETS)),
            module.LAGGED.find(found.states),
        )
        jets[known] = found.x[3]
        for k in set(
            np.flatnonzero(module.LAGGED.rises(machine.orders) == 0).tolist()
        ) - set(known):
            below = found[JETS[k - 1]]
            fits = (
                Chebyshev.fit(times - START, below - below[3], degree)
                for degree in (6, 4)
            )
            jets[k], rough = (fit.deriv()(times[3] - START) for fit in fits)
            errors[k] = abs(jets[k] - rough) + 1e-11 * (
                np.abs(below).max() + ideal_path().sizes[k - 1]
            ) / abs(width)
        residuals, slopes = residual_slopes(float(times[3]), jets, lags)
        terms = (
            np.nan_to_num(np.abs(slopes)) @ (np.abs(jets) + 1e-3 * ideal_path().sizes)
            + 1e-290
        )
        what = [
            f"the residual of equation {k + 1} with {', '.join(lags)}"
            for k in range(len(terms))
        ]
        verdict.compare(
            what.__getitem__,
            residuals,
            0.0,
            terms,
            1e-6 + np.nan_to_num(np.abs(slopes)) @ errors / terms,
        )
    if not verdict.count:
        pytest.skip("a switch changes within the layer")


def test_machine_start(verdict: Verdict) -> None:
    """The initial values that a lag adds."""
    first, path = with_lags(START, LAG_SIZES), ideal_path()
    rough = module.lag_options(
        {**lag_tolerances(), "rtol": COARSE, "atol": COARSE * course().sizes}
    )
    other = module.IdealPath(module.input_row(None)[0], path.edges[-1], rough)
    for name in module.LAG_STARTS:
        state, (k,) = name[:-3], module.LAGGED.find((name[:-3],))
        size = path.sizes[k] + path.sizes[k - 1] / abs(path.edges[-1] - START) or 1.0
        if name in IDEAL_STARTS:
            expected = path(START)[k, 0]
            doubt = 3 * abs(expected - other(START)[k, 0]) / size
            verdict.compare(name, first[state][0], expected, size, 1e-4 + doubt)
        value = float(first[state][0] + 1e-6 * size)
        verdict.compare(
            f"{name}, when set,",
            with_lags(START, {**LAG_SIZES, name: value})[state][0],
            value,
            size,
            1e-14,
        )


@on_each_backend
def test_machine_sensitivities(backend: str, verdict: Verdict) -> None:
    """Sensitivities with lags, against changed inputs."""
    names = [
        name for name in baseline().solution.wrt if not np.isnan(module.INPUTS[name])
    ]
    wrt, t = names[:: len(names) // 3 + 1], START + 2 * layer_width(LAG_SIZES)
    order = module.ORDER if wrt else 0
    try:
        base = with_lags(
            t, LAG_SIZES, order=order, wrt=wrt, backend=backend, rtol=COARSE
        ).machine
    except module.SolverError as error:
        if "one-sided" not in error.cause and "derivative" not in error.cause:
            raise
        pytest.skip(f"they do not exist: {error.cause}")
    sizes = np.abs(base.x[0]) + ideal_path().sizes[module.LAGGED.find(base.states)]
    sizes = np.maximum(sizes, 1e-6 * sizes.max() or 1.0)
    verdict.compare(
        "a state", base.x[0], with_lags(t, LAG_SIZES).machine.x[0], sizes, 1e-6
    )
    for column, name in enumerate(wrt):
        given = module.INPUTS[name]
        reach = np.abs(base.dx[0] / sizes[:, None]).max(axis=0) + 1e-290
        delta = min(1e-3 / reach[column], 1e-3 * (abs(given) or 1))
        try:
            moved = [
                with_lags(
                    t,
                    {**LAG_SIZES, name: given + k * delta},
                    order=order - 1,
                    wrt=wrt,
                    rtol=COARSE,
                ).machine
                for k in (1, -1, 0.5, -0.5)
            ]
        except module.SolverError:
            continue  # the input is at the edge of its domain
        levels = [
            (base.dx, "x", sizes),
            (base.d2x, "dx", sizes[:, None] * (reach + 1e-3)),
        ]
        for got, lower, size in levels[:order]:
            up, down, near_up, near_down = (getattr(found, lower)[0] for found in moved)
            wide, narrow = (up - down) / (2 * delta), (near_up - near_down) / delta
            scale = np.abs(narrow) + 1e-4 * size / delta
            allowed = 1e-4 + 3 * np.abs(wide - narrow) / scale
            verdict.compare(
                f"a derivative of {lower} by {name}",
                got[0, ..., column],
                narrow,
                scale,
                allowed,
            )


def test_lag_error(verdict: Verdict) -> None:
    """lag_error against a stiff solve."""
    for factor in (1, 1e-2):
        lags = {name: factor * size for name, size in LAG_SIZES.items()}
        inner = START + layer_width(lags, np.min) * np.array([0.3, 1, 3])
        times = np.array(
            sorted({*inner, *baseline().solution.t}, key=lambda t: abs(t - START))
        )
        # A machine that is unstable, or that rings, is followed for as long as is quick.
        try:
            fine = with_lags(times, lags, max_steps=2000)
        except module.SolverError as error:
            fine = error.partial
        ideal = accurate(times).x
        count = min(
            len(fine.t) - any(e.kind == "stop" for e in fine.events), len(ideal)
        )
        expected = fine.x[:count] - ideal[:count]
        near = (np.abs(expected) < 1e3 * course().sizes).all(axis=1)
        times, expected = times[:count][near], expected[near]
        assert len(times), "the machine cannot be solved within its layer"
        doubt = np.abs(
            with_lags(times, lags, rtol=COARSE).x - ideal[:count][near] - expected
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", module.LagWarning)
            found = module.lag_error(times, lags, **lag_tolerances())
        verdict.note(
            "; ".join(note.split(":")[0].split(", so")[0] for note in found.warnings)
        )
        # Each time is judged by the largest error from then on, so that a layer hides nothing.
        size = np.maximum.accumulate(np.abs(expected)[::-1])[::-1]
        size = np.maximum(size, np.abs(found.slow).max(axis=0)) + 1e-8 * course().sizes
        verdict.compare(
            lambda k, state, at=times: f"the lag error of {module.STATES[state]} at t = {at[k]:.6g}",
            found.total,
            expected,
            size,
            0.02 + 3 * doubt / size,
        )
        if not any("called slow" in note for note in found.warnings):
            break
