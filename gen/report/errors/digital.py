"""The section on the choice of a step: truncation falls with it, and rounding grows."""

from __future__ import annotations

import warnings
from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...aliases import Floats
from ...derive import Derivation
from ...derive.methods.grid import fixed_methods
from .. import plots
from ..core.results import MOST_STEPS, plotted_solution
from ..document import Block, Figure, Paragraph, Section, Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

BITS = 16, 24, 32  # of a word that holds a state from minus its peak to plus it
COUNTS = 2 ** np.arange(3, 8)  # of steps in a run
SAMPLES = 8  # times at which the error is taken
MOST_METHODS, MOST_STATES = 6, 60
STEPS = 2.0 ** -np.arange(3, 31.01, 1 / 16)  # as fractions of the run


class Curves(NamedTuple):
    """A method's greatest errors against STEPS, as fractions of each state's peak."""

    truncation: Floats
    rounding: Any  # for a quantum of a whole peak, or None
    solved: NDArray[np.bool_]  # where truncation was measured

    def total(self, bits: int) -> Floats:
        quantum = 2.0 ** (1 - bits)
        total = np.hypot(self.truncation, self.rounding * quantum)
        # At shorter steps a state would move by less than the quantum.
        return np.where(quantum <= STEPS, total, np.nan)


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model = derivation.model
    names = fixed_methods(model)[:MOST_METHODS]
    if not (names and hasattr(solver, "DIGITAL")) or len(model.states) > MOST_STATES:
        return []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            blocks = _blocks(derivation, solver, names)
        except (solver.SolverError, ValueError) as error:
            blocks = [Paragraph(f"This could not be computed: {error}.")]
    return [Section("The best step", blocks)] * bool(blocks)


def _true_states(
    derivation: Derivation, solver: ModuleType, names: list[str], t: Floats
) -> Floats:
    """By an adaptive method, or else by the highest order at a shorter step than any tried."""
    options = {"backend": "numpy", "max_steps": MOST_STEPS}
    if not derivation.model.needs_step:
        return solver.solve(t, rtol=1e-10, **options).x
    best = max(names, key=lambda name: solver.METHODS[name].order)
    h = (t[-1] - solver.SPAN[0]) / COUNTS[-1]
    coarse, fine = (
        solver.solve(t, method=best, step=h / parts, **options).x for parts in (2, 4)
    )
    return fine + (fine - coarse) / (2 ** solver.METHODS[best].order - 1)


def _stretch(derivation: Derivation, solver: ModuleType) -> float:
    """The span, or as much of it as the longest run can follow."""
    model = derivation.model
    start, end = model.span
    if model.needs_step:
        options = {"step": end - start, "backend": "numpy"}
        slopes = solver.jacobian(start, solver.solve(start, **options).whole.x[0])
        rate = np.abs(
            np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))
        ).max()
        length = (end - start) / max(1, rate * abs(end - start) / 12)
        options["step"] = length / COUNTS[-1]
        reached = solver.solve(start + length, **options).t[-1]
        return float(length if reached == start + length else 0.9 * (reached - start))
    pilot = plotted_solution(model, solver)[0]
    length = (pilot.t[-1] - start) * (1 if pilot.t[-1] == end else 0.9)
    return float(length * min(1, 16 / max(pilot.stats["steps"], 1)))


def _curves(
    solver: ModuleType, name: str, t: Floats, true: Floats, peaks: Floats
) -> Curves | None:
    length, errors = t[-1] - solver.SPAN[0], {}
    options = {"method": name, "backend": "numpy", "rtol": 1e-10}
    for count in COUNTS:
        with suppress(solver.SolverError, ValueError):
            x = solver.solve(t, step=length / count, **options).x
            if x.shape == true.shape and (e := np.abs((x - true) / peaks).max()) < 10:
                errors[count] = max(e, 1e-16)
                if e < 1e-8:  # the true solution could not show a much smaller one
                    break
    if not errors:
        return None
    counts, sizes = np.array(list(errors)), np.log(list(errors.values()))
    order = float(solver.METHODS[name].order)
    # Switches that are not located may lower it.
    if solver.PROBLEM.switches and not solver.PROBLEM.is_located and len(counts) > 2:
        kinks = all(switch.continuous for switch in solver.PROBLEM.switches)
        seen = -np.polyfit(np.log(counts[-4:]), sizes[-4:], 1)[0]
        order = min(order, max(round(seen), 1 + kinks))
    truncation = np.exp(np.interp(-np.log(STEPS), np.log(counts), sizes, np.nan))
    truncation *= np.minimum(STEPS * counts[-1], 1) ** order
    rounding, count = None, counts[-1]
    if name in solver.DIGITAL.schemes:
        with suppress(solver.SolverError, ValueError):
            options["step"] = length / count
            cov = solver.DIGITAL.rounded(
                solver.MODEL, t, None, 1e-9 * peaks, options
            ).cov
            std = np.sqrt(cov.diagonal(axis1=1, axis2=2)[:, : len(peaks)]) / peaks
            # The last rounding is always there. The others gather with the number of steps.
            gathered = max((1e9 * std.max()) ** 2 - 1 / 12, 0) / (STEPS * count)
            rounding = np.sqrt(1 / 12 + gathered)
    return Curves(truncation, rounding, np.isin(STEPS, 1 / counts))


def _blocks(
    derivation: Derivation, solver: ModuleType, names: list[str]
) -> list[Block]:
    model, length = derivation.model, _stretch(derivation, solver)
    t = model.span[0] + length * np.arange(1, SAMPLES + 1) / SAMPLES
    true = _true_states(derivation, solver, names, t)
    first = solver.solve(model.span[0], method=names[0], step=length, backend="numpy").x
    if len(true) < len(t) or (true == first).all():
        return []
    peaks = np.abs(np.vstack([first, true])).max(axis=0)
    peaks = np.maximum(peaks, 1e-6 * peaks.max() or 1.0)
    curves = {name: _curves(solver, name, t, true, peaks) for name in names}
    found = {name: own for name, own in curves.items() if own}
    blocks: list[Block] = [
        Paragraph(
            "A shorter step lowers the truncation error, but rounds more often. Here each state"
            f" is rounded after each step, to a word that spans its range up to {model.time} ="
            f" {number(t[-1])}. The error is the greatest in that time, as a fraction of the"
            " state's peak. error_budget(method=, step=, rounding=) gives it at any one step."
        )
    ]
    if lost := [name for name in names if name not in found]:
        text = f"{', '.join(lost)} cannot follow the solution in {COUNTS[-1]} steps."
        blocks.append(Paragraph(text))
    if plain := [name for name, own in found.items() if own.rounding is None]:
        text = f"Rounding cannot be followed here through {', '.join(plain)}."
        blocks.append(Paragraph(text))
    if not found:
        return blocks
    steps, rows = abs(length) * STEPS, []
    for name, own in found.items():
        for bits in BITS if own.rounding is not None else ():
            best = np.nanargmin(total := own.total(bits))
            rows.append([name, str(bits), f"{steps[best]:.2g}", f"{total[best]:.1e}"])
    caption = (
        "The total error against the step; a ring marks its least. Truncation is measured at the"
        " dots, and extended by the method's order. Rounding is found at the shortest of those"
        " steps, and extended as the root of the number of steps."
    )
    blocks += [Table(("Method", "Bits", "Best step", "Error"), rows)] * bool(rows)
    return [*blocks, Figure("best-step", caption, _picture(steps, found))]


def _picture(steps: Floats, found: dict[str, Curves]) -> Drawing:
    figure, panels = plots.canvas(len(found), 2.8)
    for axes, (name, own) in zip(panels, found.items(), strict=True):
        # Logarithms on plain axes, as logarithmic ticks are slow to draw.
        x, y = np.log10(steps), np.log10(own.truncation)
        lines = axes.plot(x, y, "k:", linewidth=1, label="truncation alone")
        axes.plot(x[own.solved], y[own.solved], "k.")
        lowest = x[own.solved].min(), y[own.solved].min()
        for bits in BITS if own.rounding is not None else ():
            best = np.nanargmin(total := np.log10(own.total(bits)))
            lines += axes.plot(x, total, linewidth=1.3, label=f"{bits} bits")
            axes.plot(
                x[best], total[best], "o", color=lines[-1].get_color(), mfc="none"
            )
            lowest = min(lowest[0], x[best]), min(lowest[1], total[best])
        top = max(np.nanmax(y), -3) + 0.5
        axes.set(xlim=(lowest[0] - 1, x[0] + 0.1), ylim=(lowest[1] - 1, top))
        axes.locator_params(integer=True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda power, _: f"1e{power:.0f}")
        axes.set_title(f"Error of {name}", fontsize=10, loc="left")
        axes.set_xlabel("step", fontsize=9)
        plots.legend(axes, lines)
    return figure
