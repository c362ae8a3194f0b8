"""`lag_error`: perturbed minus ideal, its two parts and its warnings."""

import re
from typing import Any

import numpy as np

from ...core.records import Complexes, Floats
from ...core.subject import Subject
from ...core.survey import COARSE, accurate, baseline, survey
from ...core.verdict import Verdict
from .roots import demand, ideal_path, sides, spectrum, with_warnings
from .solutions import layer_width, with_lags


def compare_instability(
    subject: Subject,
    found: Any,
    fast: list[tuple[Complexes, Floats]],
    lags: dict[str, float],
) -> None:
    """There is a warning if a fast eigenvalue grows, and at the time that it names one does not decay."""
    named = re.search(r"unstable at t = (\S+):", " ".join(found.warnings))
    if not named:
        growing = any((sides(*part) > 0).any() for part in fast)
        demand(not growing, "lag_error does not warn of an unstable fast root")
    elif there := spectrum(subject, float(named[1]), lags):
        roots, doubt = there.fast
        # At an event the roots jump, so one that is unstable later will do.
        lasting = [
            sides(roots, doubt + 1e-3 * np.abs(roots)),
            *(sides(*part) for part in fast),
        ]
        demand(
            ideal_path(subject).events or any((side >= 0).any() for side in lasting),
            "lag_error warns of an unstable fast root, but they all decay",
        )


def compare_parts(
    subject: Subject,
    verdict: Verdict,
    found: Any,
    lags: dict[str, float],
    events: list[float],
    fast: list[tuple[Complexes, Floats]],
) -> None:
    """The layer is what changes at the pace of the fast eigenvalues, and it decays as they do."""
    way, floor = np.sign(subject.span[1] - subject.start), 1e-8 * survey(subject).sizes
    origins = [
        subject.start,
        *events,
        *(event.t for event in ideal_path(subject).events),
    ]
    ages = np.abs(found.t[:, None] - origins).min(axis=1)
    gone = ages * min(-roots.real.max() for roots, _ in fast) > 30
    size = np.abs(found.total).max(axis=0) + floor
    verdict.compare(
        "the layer, long after it began,", found.layer[gone], 0.0, size, 1e-4
    )
    width = min(3 / np.abs(fast[0][0]).min(), abs(found.t[-1] - subject.start))
    if any(0 < abs(t - subject.start) < 10 * width for t in origins):
        return
    fractions = np.linspace(0.02, 1, 9)
    near = with_warnings(
        subject, "lag_error", subject.start + way * width * fractions, lags
    )[0]
    if any("called slow" in note for note in near.warnings):
        return

    def roughness(x: Floats) -> Floats:
        cubic = np.vander(fractions, 4)
        return np.asarray(
            np.abs(x - cubic @ np.linalg.lstsq(cubic, x, rcond=None)[0]).max(axis=0)
        )

    rough = roughness(near.total) + 1e-3 * np.abs(near.slow).max(axis=0) + floor
    verdict.compare(
        "the quick change in the slow part", roughness(near.slow), 0.0, rough, 0.1
    )
    if width * np.abs(fast[0][0]).min() > 2:
        # A cubic leaves at least a thousandth of a fast mode over this time.
        size = (
            3000 * roughness(near.total) + 1e-2 * np.abs(near.total).max(axis=0) + floor
        )
        if len(fast[0][0]) > 1:
            # Several modes can pass for a cubic there, but not until they have died away.
            longer = min(4 * width, abs(found.t[-1] - subject.start))
            times = subject.start + way * longer * fractions
            size += 100 * roughness(
                with_warnings(subject, "lag_error", times, lags)[0].total
            )
        verdict.compare("the layer, where nothing is quick,", near.layer, 0.0, size, 1)


def check_lag_error(subject: Subject, verdict: Verdict) -> None:
    """lag_error and its parts against a stiff solve."""
    for factor in (1, 1e-2):
        lags = {name: factor * size for name, size in subject.lag_sizes.items()}
        inner = subject.start + layer_width(subject, lags, np.min) * np.array(
            [0.3, 1, 3]
        )
        times = np.array(
            sorted(
                {*inner, *baseline(subject).solution.t},
                key=lambda t: abs(t - subject.start),
            )
        )
        # A perturbed system that is unstable, or that rings, is followed for as long as is quick.
        try:
            fine = with_lags(subject, times, lags, max_steps=2000)
        except subject.module.SolverError as error:
            fine = error.partial
        ideal = accurate(subject, times).x
        count = min(
            len(fine.t) - any(e.kind == "stop" for e in fine.events), len(ideal)
        )
        expected = fine.x[:count] - ideal[:count]
        near = (np.abs(expected) < 1e3 * survey(subject).sizes).all(axis=1)
        times, expected = times[:count][near], expected[near]
        demand(len(times), "the perturbed system cannot be solved within its layer")
        doubt = np.abs(
            with_lags(subject, times, lags, rtol=COARSE).x
            - ideal[:count][near]
            - expected
        )
        found, raised = with_warnings(subject, "lag_error", times, lags)
        demand(found.states == subject.states, f"lag_error's states are {found.states}")
        demand(
            np.array_equal(found.t, times),
            f"lag_error's times are {found.t}, not {times}",
        )
        demand(
            found.warnings == raised,
            f"lag_error lists {found.warnings}, but warns of {raised}",
        )
        verdict.note(
            "; ".join(note.split(":")[0].split(", so")[0] for note in found.warnings)
        )
        # Each time is judged by the largest error from then on, so that a layer hides nothing.
        size = np.maximum.accumulate(np.abs(expected)[::-1])[::-1]
        size = (
            np.maximum(size, np.abs(found.slow).max(axis=0))
            + 1e-8 * survey(subject).sizes
        )
        verdict.compare(
            lambda k, state, at=times: f"the lag error of {subject.states[state]} at t = {at[k]:.6g}",
            found.total,
            expected,
            size,
            0.02 + 3 * doubt / size,
        )
        verdict.compare(
            "slow plus layer", found.slow + found.layer, found.total, size, 1e-9
        )
        spectra = [spectrum(subject, t, lags) for t in [subject.start, *times.tolist()]]
        fast = [part.fast for part in spectra if part]
        compare_instability(subject, found, fast, lags)
        if any("called slow" in note for note in found.warnings):
            verdict.compare(
                "the layer of an unsplit error", found.layer, 0.0, size, 1e-9
            )
            continue
        if fast and len(fast[0][0]):
            compare_parts(
                subject, verdict, found, lags, [e.t for e in fine.events], fast
            )
        break
