"""Holds closed forms and reference values to accurate solutions of the equations."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...aliases import Floats
from ...derive.calculus.precise import DomainError, Evaluator
from ...ir.expected import Finding
from ...model import Model
from ...model.schema.records import Quantity
from ..closed_forms import closed_form_values
from ..reference.equations import Equations
from ..reference.following import Run
from ..reference.trajectory import WORK, TrustedTrajectory, first_floors
from .findings import worst

ALLOWED = 1e-8  # for a closed form
USABLE = 1e-4  # the largest doubt with which it counts as checked


def form_findings(model: Model, trajectory: TrustedTrajectory) -> list[Finding]:
    """Each state's closed form beside the trajectory."""
    found = []
    for given, formula in model.exact.items():
        if given.by or given.state not in model.states:
            continue
        evaluate = Evaluator([formula.expr], model.definitions_for([formula.expr]))
        k, findings = model.states.index(given.state), []
        for row in trajectory.rows:
            with suppress(DomainError):
                claimed = float(evaluate({**model.constants, model.time: row.t})[0])
                # A late peak must not hide an early error.
                size = min(trajectory.rows[-1].sizes[k], 1e3 * row.sizes[k])
                what = f"{given} at t = {row.t:.6g}"
                findings.append(
                    Finding(what, row.states[k], claimed, size, ALLOWED + row.doubt)
                )
        found += worst(findings)
    return found


class Estimate(NamedTuple):
    """A quantity at each time. It is NaN where it could not be found."""

    values: Floats
    doubts: Floats
    sizes: Floats  # of its state, over those of its inputs


class Solutions:
    """Quantities at some times. A derivative is an extrapolated difference of solutions."""

    def __init__(
        self, equations: Equations, times: Sequence[float], least: Mapping[str, float]
    ) -> None:
        self.equations, self.times = equations, times
        self.nominal = equations.model.constants
        self.starts = self._starts(self.nominal)
        self.floors = [
            min(floor, abs(least.get(state, 0.0)) or floor)
            for state, floor in zip(
                equations.free, first_floors(equations, self.nominal), strict=True
            )
        ]
        self.limit = equations.work + 2 * WORK
        self.run = cache(self._run)

    def _starts(self, inputs: Mapping[str, float]) -> dict[str, float]:
        names = (f"{state}(0)" for state in self.equations.free)
        return dict(zip(names, self.equations.begin(inputs), strict=True))

    def _run(self, moves: tuple[tuple[str, float], ...], tolerance: float) -> Floats:
        """The states and their peaks, with some inputs moved."""
        inputs = dict(self.nominal)
        for name, move in sorted(moves, key=lambda pair: pair[0] in self.starts):
            inputs[name] = {**self._starts(inputs), **inputs}[name] + move
        work = min(WORK, self.limit - self.equations.work)
        run = Run(self.equations, inputs, self.times, tolerance, self.floors, work)
        found = np.full((2, len(self.times), len(run.peak)), np.nan)
        if run.rows:
            found[:, : len(run.rows)] = run.rows, run.peaks
        return found

    def estimate(self, quantity: Quantity) -> Estimate:
        k = self.equations.model.states.index(quantity.state)
        values, peaks = self.run((), 1e-13)[..., k]
        noise = np.abs(values - self.run((), 2e-12)[0, :, k]) + 1e-14 * np.abs(values)
        if not quantity.by:
            return Estimate(values, noise, peaks)
        given = {**self.starts, **self.nominal}
        units = [abs(given[name]) or 1.0 for name in quantity.by]
        best, doubts = np.full((2, len(values)), np.nan)
        for unit in units:
            peaks = peaks / unit
        for share in (0.01, 1e-3, 1e-4, 1e-6):
            a, b, c = (
                self._difference(quantity, [part * share * unit for unit in units])
                for part in (1, 0.5, 0.25)
            )
            rough, fine, rounding = b + (b - a) / 3, c + (c - b) / 3, noise / 10
            for unit in units:
                rounding = rounding / (0.25 * share * unit)
            doubt = 2 * np.abs(fine - rough) + rounding
            better = np.isfinite(doubt) & ~(doubt >= doubts)
            best, doubts = np.where(better, fine, best), np.where(better, doubt, doubts)
            if (doubts <= 1e-8 * np.abs(best) + 20 * rounding).all():
                break
        return Estimate(best, doubts, peaks)

    def _difference(self, quantity: Quantity, steps: list[float]) -> Floats:
        k = self.equations.model.states.index(quantity.state)
        total = np.zeros(len(self.times))
        for signs in product((1, -1), repeat=len(steps)):
            moves = [sign * step for sign, step in zip(signs, steps, strict=True)]
            term = self.run(tuple(zip(quantity.by, moves, strict=True)), 1e-13)[0, :, k]
            for move in moves:
                term = term / (2 * move)
            total = total + term
        return total


def _claims(
    equations: Equations,
) -> Iterator[tuple[Quantity, Solutions, dict[float, float], float | None]]:
    """Each claimed quantity, what solves for it, its values, and its tolerance if it has one."""
    model = equations.model
    for reference in model.reference:
        states = {q.state: x for q, x in reference.values.items() if not q.by}
        solutions = Solutions(equations, [reference.t], states)
        for quantity, value in reference.values.items():
            yield quantity, solutions, {reference.t: value}, reference.rtol
    forms = closed_form_values(model)
    times = {t for values in forms.values() for t in values}
    ordered = sorted(times, key=lambda t: abs(t - model.span[0]))
    solutions = Solutions(equations, ordered, {})
    for quantity in sorted(forms, key=lambda q: (q not in model.exact, len(q.by))):
        if quantity.by:
            yield quantity, solutions, forms[quantity], None


def unaided_findings(equations: Equations) -> tuple[list[Finding], list[str]]:
    """The references and the derivatives' forms, for a module that has no accurate method."""
    found, left_out = [], []
    with np.errstate(all="ignore"):
        for quantity, solutions, claimed, rtol in _claims(equations):
            if quantity.state not in equations.model.states:
                left_out.append(f"what is claimed of {quantity}")
                continue
            findings, peak = [], 0.0
            estimates = np.array(solutions.estimate(quantity)).T.tolist()
            for t, (value, doubt, natural) in zip(
                solutions.times, estimates, strict=True
            ):
                if t in claimed and np.isfinite(value + doubt):
                    peak = max(peak, abs(value), 0.1 * natural)
                    size = (peak if rtol is None else abs(claimed[t]) or natural) or 1.0
                    what, allowed = f"{quantity} at t = {t:.10g}", rtol or ALLOWED
                    findings.append(
                        Finding(what, value, claimed[t], size, allowed + doubt / size)
                    )
            found += worst(findings)
            limit = 2 * rtol if rtol else USABLE
            if len(findings) < len(claimed) or any(f.allowed > limit for f in findings):
                kind = "reference value" if rtol else "closed form"
                left_out.append(f"the {kind} of {quantity}")
    return found, list(dict.fromkeys(left_out))
