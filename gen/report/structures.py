"""The section on a structure's energy, and what each fixed-step method does to it."""

from contextlib import suppress
from types import ModuleType

import numpy as np
import sympy as sp

from ..aliases import Keywords
from ..building import build
from ..derive import Derivation
from ..derive.structures.energy_methods import listed_methods, spoiling_seams
from ..derive.structures.mechanics import Mechanics, mechanics
from ..derive.structures.modes import normal_modes
from ..errors import ModelError, listing
from ..model import Model
from ..model.schema.methods import ADAPTIVE
from ..model.schema.terms import as_written
from . import plots
from .core.equations import shown
from .document import Block, Figure, Formula, Heading, Paragraph, Section, Table, number
from .latex import name_latex
from .writer import Writer

MOST_STEPS = 400
ANGLES = np.geomspace(0.05, 20, 40)  # frequency times step
DASHES = ("-", "--", "-.", ":")
STEP = (
    r"y_{+} - y = h\,\bar v,\quad",
    r"M\,(v_{+} - v) = h\,(\bar p - d(\bar y, \bar v) - g),\quad",
    r"(y_{+} - y)^\top g = U_{+} - U",
)
CHOICES = {
    "energy-a": "scales the mean of the nonlinear forces, or corrects it along the motion where the two are nearly at right angles",
    "energy-b": "takes divided differences of U, moving one coordinate at a time in order and in reverse",
    "energy-c": "adds to the trapezoid a multiplier that enforces the balance",
}
NOTATION = {
    "y": "all the coordinates; + marks a step's end",
    "v": "their velocities",
    "M": "the mass matrix",
    "d": "the damping forces",
    "p": "the applied forces",
    "U": "the potential",
    "H": "the energy",
    "g": "a step's mean force from the potential",
    "h": "the step",
}


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model = derivation.model
    if model.potential is None:
        return []
    parts = mechanics(model)
    with as_written():
        blocks = _structure(parts)
    if own := listed_methods(model):
        blocks += [
            Paragraph("With bars for the means over a step, each energy method solves"),
            Formula(STEP),
            Paragraph(
                "so that H changes by just the work of p and d. They differ in g:"
            ),
            *(Paragraph(f"{name} {CHOICES[name]}.") for name in own),
        ]
        for order in range(1, model.direct_order + 1):
            names = [
                repr(seam[0]) for seam in spoiling_seams(parts) if seam[1] == order
            ]
            note = f"They do not locate {listing(names)}, and refuse the sensitivities of order {order} that would need it."
            blocks += [Paragraph(note)] * bool(names)
    if fixed := [name for name in model.methods if name not in ADAPTIVE]:
        blocks += _energies(parts, solver, fixed) + _damping(model, fixed)
    return [Section("Energy", blocks, NOTATION)]


def _structure(parts: Mechanics) -> list[Block]:
    assert parts.model.potential
    write, count, whole = Writer(), len(parts.coordinates), parts.graph.written_out
    blocks: list[Block] = [
        Paragraph("The equations agree with the potential, and have the form"),
        Formula(
            [
                r"M\,\ddot y + d(y, \dot y) + \nabla U(y) = p,\quad",
                r"H = \tfrac12\,\dot y^\top M\,\dot y + U",
            ]
        ),
        write.equation("U", parts.model.potential.expr),
    ]
    if count <= 6:
        rows = [
            [whole(parts.mass.get((i, j), sp.S.Zero)) for j in range(count)]
            for i in range(count)
        ]
        blocks.append(write.named_matrix("M", rows))
    for letter, forces, noun in (
        ("d", parts.damping, "damping"),
        ("p", parts.forcing, "forcing"),
    ):
        acting = [
            pair for pair in zip(parts.coordinates, forces, strict=True) if pair[1] != 0
        ]
        limit = shown(len(acting))
        blocks += [
            write.equation(f"{letter}_{{{name_latex(y.name)}}}", whole(force))
            for y, force in acting[:limit]
        ]
        if not acting or len(acting) > limit:
            rest = (
                f"{len(acting) - limit:,} more coordinates have"
                if acting
                else "There is no"
            )
            blocks.append(Paragraph(f"{rest} {noun}."))
    return blocks


def _long_step(parts: Mechanics) -> float:
    """A round step in which the fastest mode turns by about 2 radians."""
    step = abs(parts.model.span[1] - parts.model.span[0]) / 20
    with suppress(ModelError):
        fastest = normal_modes(parts).frequencies[-1]
        step = min(step, 2 / fastest if fastest else step / 20)
    return float(f"{step:.1g}")


def _energies(parts: Mechanics, solver: ModuleType, methods: list[str]) -> list[Block]:
    (first, last), step = parts.model.span, _long_step(parts)
    count = min(MOST_STEPS, int(abs(last - first) / step))
    times = first + np.copysign(step, last - first) * np.arange(count + 1)
    figure, (left, right) = plots.canvas(2, 3.2)
    rows, ceiling = [], np.inf
    for k, name in enumerate(methods):
        try:
            try:
                found = solver.solve(times, method=name, step=step, backend="numpy")
                note = ""
            except solver.SolverError as error:
                found, note = error.partial, f"stops at {number(error.t)}"
            sane = np.abs(found.x).max(axis=1, initial=0) < 1e20
            t, x = (
                part[np.logical_and.accumulate(sane)] for part in (found.t, found.x)
            )
            energy, mean = solver.energy(x), (x[1:] + x[:-1]) / 2
            work = (
                np.diff(t)
                * (solver.power(t[:-1], mean) + solver.power(t[1:], mean))
                / 2
            )
        except ValueError as error:
            rows.append([name, "", "", str(error)])
            continue
        stray = np.abs(np.cumsum(np.diff(energy) - work))
        if len(stray):
            style: Keywords = {
                "label": name,
                "linewidth": 1.3,
                "linestyle": DASHES[k % 4],
                "color": f"C{k}",
            }
            left.plot(t, energy, **style)
            right.semilogy(
                t[1:], np.maximum(stray, 1e-17 * np.abs(energy).max() + 1e-300), **style
            )
            ceiling = min(ceiling, np.abs(energy).max() or np.inf)
        if found.stats.get("subdivided"):
            note = f"subdivides {found.stats['subdivided']:,} steps; {note}".rstrip(
                "; "
            )
        rows.append(
            [
                name,
                *(
                    (number(energy[-1]), f"{stray.max():.2g}")
                    if len(stray)
                    else ("", "")
                ),
                note,
            ]
        )
    if np.abs(left.get_ylim()).max() > 100 * ceiling:
        left.set_yscale("symlog", linthresh=ceiling)
    for axes, title in ((left, "H"), (right, "Change of H that no work accounts for")):
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel(parts.model.time, fontsize=9)
    if left.get_lines():
        plots.legend(left)
    return [
        Heading("Energy at a long step"),
        Paragraph(
            f"Each method takes {count} steps of {number(step)}, which is too long for accuracy and shows how the energy drifts."
        ),
        Table(["Method", "Last energy", "Most unaccounted for", "Note"], rows),
        Figure("energy", "The energy by each fixed-step method.", figure),
    ]


def step_factors(model: Model, method: str) -> np.ndarray:
    """What a step multiplies an undamped oscillation by, measured at each of ANGLES."""
    spring = Model(
        name="spring",
        equations=["x'' + w^2*x = 0"],
        potential="w^2*x^2/2",
        parameters={"w": 1},
        initial={"x": 1, "x'": 0},
        span=(0, 24),
        order=0,
        methods=[name for name in model.methods if name not in ADAPTIVE],
        schemes=model.schemes,
    )
    options = {"method": method, "step": 1, "backend": "numpy", "workers": 1}
    x = build(spring).solve_batch([12, 24], {"w": ANGLES}, atol=1e-100, **options).x
    with np.errstate(all="ignore"):
        size = np.hypot(x[..., 0], x[..., 1] / ANGLES[:, None])
        return (size[:, 1] / size[:, 0]) ** (1 / 12)


def _damping(model: Model, methods: list[str]) -> list[Block]:
    figure, (axes,) = plots.canvas(1, 3.4)
    for k, name in enumerate(methods):
        axes.semilogx(ANGLES, step_factors(model, name), DASHES[k % 4], label=name)
    axes.set(ylim=(0, 1.5), xlabel="frequency × step", ylabel="amplitude after a step")
    plots.legend(axes)
    return [
        Heading("Damping by frequency"),
        Paragraph(
            "Each method is run on an undamped linear spring. Below 1 it damps that frequency, and above 1 it is unstable."
            " A method that stays at 1 leaves fast modes ringing; three_point_filter takes them out of the output."
        ),
        Figure("damping", "What one step does to an amplitude of 1.", figure),
    ]
