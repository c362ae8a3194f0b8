"""The solution with its lags."""

import warnings
from collections.abc import Callable
from typing import cast

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from ...core.records import Floats, Solved
from ...core.subject import Subject, numbers, request_for
from ...core.survey import COARSE, baseline, natural_size, survey
from ...core.verdict import Verdict, does_not_apply
from .roots import ideal_path, lag_tolerances, residual_slopes, with_warnings


def with_lags(
    subject: Subject, t: Floats, values: dict[str, float], **options: object
) -> Solved:
    """The perturbed system's solution, whether or not it is stable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", subject.module.LagWarning)
        return cast(
            Solved,
            subject.module.solve(t, values, **{**lag_tolerances(subject), **options}),
        )


def layer_width(
    subject: Subject, lags: dict[str, float], root: Callable[..., float] = np.max
) -> float:
    """A fast time constant, with the sign of the span, but within the early solution."""
    modes = with_warnings(subject, "lag_modes", subject.start, lags)[0]
    early = baseline(subject).solution.t[2] - subject.start
    fast = np.abs(modes.roots[len(modes.slow) :])
    return float(
        np.copysign(min(abs(early), 1 / root(fast) if len(fast) else np.inf), early)
    )


def check_machine_equations(subject: Subject, verdict: Verdict) -> None:
    """The solution with lags, put back into the equations."""
    for perturbed in subject.model.perturbed_systems:
        lags = {name: subject.lag_sizes[name] for name in perturbed.lags}
        width = layer_width(subject, lags) / 4
        offsets = width * (3 - np.cos(np.linspace(0, np.pi, 7))) / 2
        times = subject.start + offsets
        found = with_lags(subject, times, lags).machine
        if (
            any(abs(event.t - subject.start) >= abs(width) for event in found.events)
            or len(set(times)) < 7
        ):
            continue
        jets = np.zeros(len(subject.model.jets))
        errors = np.zeros(len(subject.model.jets))
        known = subject.model.find(found.states)
        jets[known] = found.x[3]
        for k in set(
            np.flatnonzero(subject.model.rises(perturbed.orders) == 0).tolist()
        ) - set(known):
            below = found[subject.model.jets[k - 1]]
            fits = (
                Chebyshev.fit(times - subject.start, below - below[3], degree)
                for degree in (6, 4)
            )
            jets[k], rough = (fit.deriv()(times[3] - subject.start) for fit in fits)
            errors[k] = abs(jets[k] - rough) + 1e-11 * (
                np.abs(below).max() + ideal_path(subject).sizes[k - 1]
            ) / abs(width)
        residuals, slopes = residual_slopes(subject, float(times[3]), jets, lags)
        terms = (
            np.nan_to_num(np.abs(slopes))
            @ (np.abs(jets) + 1e-3 * ideal_path(subject).sizes)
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


def check_machine_start(subject: Subject, verdict: Verdict) -> None:
    """The initial values that a lag adds."""
    first = with_lags(subject, subject.start, subject.lag_sizes)
    path = ideal_path(subject)
    rough = {
        **lag_tolerances(subject),
        "rtol": COARSE,
        "atol": COARSE * survey(subject).sizes,
    }
    other = subject.model.ideal_path(path.edges[-1], **rough)
    for name in subject.model.lag_starts:
        state, (k,) = name[:-3], subject.model.find((name[:-3],))
        size = (
            path.sizes[k] + path.sizes[k - 1] / abs(path.edges[-1] - subject.start)
            or 1.0
        )
        if name in subject.ideal_starts:
            expected = path(subject.start)[k, 0]
            doubt = 3 * abs(expected - other(subject.start)[k, 0]) / size
            verdict.compare(name, first[state][0], expected, size, 1e-4 + doubt)
        value = float(first[state][0] + 1e-6 * size)
        verdict.compare(
            f"{name}, when set,",
            with_lags(subject, subject.start, {**subject.lag_sizes, name: value})[
                state
            ][0],
            value,
            size,
            1e-14,
        )


def check_machine_sensitivities(
    subject: Subject, verdict: Verdict, backend: str
) -> None:
    """Sensitivities with lags, against changed inputs."""
    subject.require(backend)
    names = [
        name
        for name in baseline(subject).solution.wrt
        if not np.isnan(subject.inputs[name])
    ]
    wrt = names[:: len(names) // 3 + 1]
    t = subject.start + 2 * layer_width(subject, subject.lag_sizes)
    order = subject.order if wrt else 0
    try:
        base = with_lags(
            subject,
            t,
            subject.lag_sizes,
            order=order,
            wrt=wrt,
            backend=backend,
            rtol=COARSE,
        ).machine
    except subject.module.SolverError as error:
        if "one-sided" not in error.cause and "derivative" not in error.cause:
            raise
        does_not_apply(f"they do not exist: {error.cause}")
    sizes = (
        np.abs(base.x[0]) + ideal_path(subject).sizes[subject.model.find(base.states)]
    )
    sizes = np.maximum(sizes, 1e-6 * sizes.max() or 1.0)
    verdict.compare(
        "a state",
        base.x[0],
        with_lags(subject, t, subject.lag_sizes).machine.x[0],
        sizes,
        1e-6,
    )
    for column, name in enumerate(wrt):
        given = subject.inputs[name]
        reach = np.abs(base.dx[0] / sizes[:, None]).max(axis=0) + 1e-290
        delta = min(1e-3 / reach[column], 1e-3 * (abs(given) or 1))
        try:
            moved = [
                with_lags(
                    subject,
                    t,
                    {**subject.lag_sizes, name: given + k * delta},
                    order=order - 1,
                    wrt=wrt,
                    rtol=COARSE,
                ).machine
                for k in (1, -1, 0.5, -0.5)
            ]
        except subject.module.SolverError:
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


def check_lagged_forms(subject: Subject, verdict: Verdict) -> None:
    """Closed forms with lags."""
    for name, text in subject.lagged_exact.items():
        t, expected = numbers(text, 2).T
        got = with_lags(subject, t, subject.lag_sizes, **request_for([name]))[name]
        coarse = with_lags(
            subject, t, subject.lag_sizes, rtol=COARSE, **request_for([name])
        )[name]
        size = (
            np.maximum.accumulate(np.abs(expected))
            + np.abs(expected).mean()
            + 1e-3 * natural_size(subject, name)
        )
        what = [f"{name} at t = {time:.6g}" for time in t]
        verdict.compare(
            what.__getitem__,
            got,
            expected,
            size,
            1e-8 + 3 * np.abs(got - coarse) / size,
        )
