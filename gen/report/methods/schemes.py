"""The section on a model's fixed-step methods."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from ...derive import Derivation
from ...derive.methods.analysis import Analysis, analyse
from ...derive.methods.grid import moving_surfaces
from ...derive.methods.schemes import THETA, GaussJackson, listed_schemes, named_scheme
from ..document import (
    Block,
    Figure,
    Formula,
    Heading,
    Paragraph,
    Section,
    Table,
    abridged,
    number,
)
from .scheme_plots import region_plot, roots_plot
from .scheme_roots import (
    Frozen,
    frozen_along,
    is_too_large,
    needs_matrix,
    shown_step,
    step_limit,
    step_roots,
)
from .scheme_text import facts, formula_lines, yes_or_no

LAST = slice(-1, None)
ROOT_HEADINGS = ("Root", "Discrete root", "Root mismatch", "Period error")
NOTATION = {
    **dict.fromkeys("yx", "the states"),
    "n": "the step's number",
    "h": "the step",
    "f": "the rates",
    "k": "the rates at a stage",
    "J": "the Jacobian",
    "i": "a state's number",
    r"\kappa": "a state's gain",
    r"\varphi": "the function that is defined beside it",
    "z": "its argument",
    "s": "the first sum of the accelerations",
    "S": "their second sum",
}


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model = derivation.model
    analyses = [analyse(n, named_scheme(n, model)) for n in listed_schemes(model)]
    if not analyses:
        return []
    frozen = frozen_along(model, solver)
    limits = [
        step_limit(a, frozen, slice(None)) if frozen else (0.0, "not found")
        for a in analyses
    ]
    rows = [
        [a.name, str(a.order), str(a.error_constant), yes_or_no(a.a_stable), words]
        for a, (_, words) in zip(analyses, limits, strict=True)
    ]
    blocks: list[Block] = [
        Table(
            ["Method", "Order", "Error constant", "A-stable", "Largest stable step"],
            rows,
        ),
        Paragraph(
            "The model's roots λ are the eigenvalues of its Jacobian, frozen at points of the"
            " solution. A step is stable if it makes no root grow that should not. Unless the"
            " model is linear with constant coefficients, that is a guide and not a proof."
        ),
        *_switch_notes(derivation),
    ]
    for k, (analysis, (limit, _)) in enumerate(zip(analyses, limits, strict=True), 1):
        blocks += _method_blocks(analysis, frozen, limit, f"scheme-{k}")
    return [Section("Fixed-step methods", blocks, NOTATION)]


def _switch_notes(derivation: Derivation) -> list[Block]:
    if not any(switch.in_equations for switch in derivation.system.switches):
        return []
    notes: list[Block] = [
        Paragraph(
            "These methods keep their grid and locate no switch. Across a kink the order falls"
            " to 2 at most, and across a jump to 1. Sensitivities may lose one order more."
        )
    ]
    rows = [
        [name, f"{order} and above", ", ".join(movers) if movers else "any input"]
        for name, order, movers in moving_surfaces(derivation)
    ]
    headings = "Switch", "Sensitivities refused at order", "By"
    return notes + [Table(headings, abridged(rows))] * bool(rows)


def _method_blocks(
    analysis: Analysis, frozen: Frozen | None, limit: float, label: str
) -> list[Block]:
    blocks: list[Block] = [Heading(analysis.name)]
    for line in formula_lines(analysis, latex=True):
        blocks.append(
            Formula(
                line.replace(" + ", "\n+ ").replace(" - ", "\n- ").split("\n")
                if analysis.steps > 1
                else [line]
            )
        )
    if analysis.name == "theta":
        blocks.append(Paragraph(f"This is at the default weight, theta = {THETA}."))
    if isinstance(analysis.scheme, GaussJackson):
        blocks.append(
            Paragraph(
                "Here f is the acceleration, and the sums are set so that these formulas hold at"
                " the last point of the start. An equation of first order takes the formula for y'."
            )
        )
    if frozen is None:
        blocks.append(Table(["Property", "Value"], facts(analysis)))
        if analysis.name != "fowler":
            picture = region_plot(analysis)
            blocks.append(Figure(label, "The shaded region is stable.", picture))
        return blocks
    h = shown_step(frozen, limit)
    rows = facts(analysis) + model_facts(analysis, frozen, h)
    blocks.append(Table(["Property", "Value"], rows))
    if roots := root_rows(analysis, frozen, h):
        blocks += [Paragraph(root_caption(frozen, h)), Table(ROOT_HEADINGS, roots)]
        region = f"The shaded region is stable, and the crosses are the model's roots at h = {h:g}. "
        caption = region * (not needs_matrix(analysis)) + (
            "The loci show the factors z of a step beside exp(hλ) at the last point,"
            f" and the roots along the whole solution at h = {h:g}."
        )
        blocks.append(Figure(label, caption, roots_plot(analysis, frozen, h)))
    return blocks


def model_facts(analysis: Analysis, frozen: Frozen, h: float) -> list[tuple[str, str]]:
    """What a method does with this model in particular."""
    settles = frozen.roots[-1].real.max() < 0
    rows = [
        (
            "Steps that reach it",
            (
                step_limit(analysis, frozen, LAST)[1]
                if settles
                else "the model's last roots do not all decay, so it need have none"
            ),
        )
    ]
    if analysis.name == "fowler" and not is_too_large(analysis, frozen):
        try:
            gains = frozen.solver.fowler_gains(np.copysign(h, frozen.length))
            text = ", ".join(f"{gain:.12g}" for gain in gains)
        except (ValueError, frozen.solver.SolverError) as error:
            text = str(error)
        rows.append((f"Gains at h = {h:g}", text))
    return rows


def root_caption(frozen: Frozen, h: float) -> str:
    return (
        f"At h = {h:g}, with the Jacobian frozen at the time {frozen.end:.6g}, the method"
        " solves exactly the equation that has these discrete roots, log(z)/h."
    )


def root_rows(analysis: Analysis, frozen: Frozen, h: float) -> list[Sequence[str]]:
    """The last point's roots beside the scheme's, slowest first, one of each complex pair."""
    if is_too_large(analysis, frozen):
        return []
    factors, roots, rows = step_roots(analysis, frozen, h, LAST), frozen.roots[-1], []
    for k in np.argsort(np.abs(roots)) if factors is not None else ():
        root, z = roots[k], factors[0, k]
        exact = analysis.name == "exponential" or abs(
            z - np.exp(h * root)
        ) < 1e-13 * abs(z)
        found = root if exact else np.log(z) / h if z else complex(-np.inf)
        turning = root.imag and found.imag
        if root.imag >= 0:
            rows.append(
                [
                    number(root),
                    number(found),
                    f"{abs((found - root) / root):.3g}" if root else "",
                    f"{root.imag / abs(found.imag) - 1:+.3g}" if turning else "",
                ]
            )
    return abridged(rows, 8)
