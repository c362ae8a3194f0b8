"""The section on estimating an unknown force."""

from types import ModuleType

import sympy as sp

from ...derive import Derivation
from ...derive.data.forces import FORMS, SCHEMES, Scheme, obstacle, scheme
from ..document import Block, Formula, Heading, Paragraph, Section, Table

WIDTHS = (1, 2, 3)
ABOUT = {
    "pert1": (
        "pert1: for noisy positions",
        "The positions cancel from the sum, so their noise δy is not amplified. Noise δv"
        " in the velocities is. The weights are symmetric: a(−k−1) = a(k).",
    ),
    "pert2": (
        "pert2: for noisy velocities, or none",
        "The velocities cancel from the sum, so they need not be measured. Noise δy in"
        " the positions is amplified. The weights are symmetric: a(−k) = a(k), and"
        " a(−m) = 0.",
    ),
}
NOTATION = {
    "y": "the measured positions; with a superscript, the model's own from that node",
    "k": "a node's number",
    "m": "how many nodes are on each side",
    "h": "the time between them",
    "s": "a time between two nodes",
    r"\Delta": "the model's acceleration at the measured motion, minus that at its own",
    "r": "by how much the model misses a neighbour",
    "a": "a weight",
    "p": "the acceleration that the model lacks",
}


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    if obstacle(derivation) or "measurements" in derivation.model.omit:
        return []
    blocks: list[Block] = [
        Paragraph(
            "This model has the form y'' = f(t, y), so estimate_perturbation can find an"
            " acceleration p(t) that it leaves out. Take measurements at the nodes"
            " −m ... m, which are h apart. Start the model from node k, and let Δ be f at"
            " the measured motion minus f at the model's own, interpolated through all"
            " the nodes. The model then misses the neighbouring measurements by"
        ),
        Formula(
            [
                r"r_k^{\pm} = y_{k \pm 1} - y^{(k)}(t_{k \pm 1})",
                r"- \int_{t_k}^{t_{k \pm 1}} \Delta_k(s) \, (t_{k \pm 1} - s) \, \mathrm{d}s",
            ]
        ),
        Paragraph("and the estimate is"),
        Formula(
            [
                r"p(t_0) \approx \frac{1}{h^2} \sum_{k=-m}^{m-1} a_k"
                r" \left( r_k^{+} + r_{-k}^{-} \right)"
            ]
        ),
        Paragraph(
            "The weights below are derived from the conditions that define each scheme. The truncation"
            " error is the estimate minus p, and involves the small p, not y. Any width m"
            " can be used; the least-noise form of width 1 is the highest-order one."
        ),
    ]
    headings = (
        "Form",
        "Width",
        "a(0) ... a(m−1)",
        "Truncation error",
        "Noise, at most",
    )
    for name in SCHEMES:
        rows = [
            (form, str(width), *_cells(scheme(name, width, form), width))
            for form in FORMS
            for width in WIDTHS[form != FORMS[0] :]
        ]
        title, text = ABOUT[name]
        blocks += [Heading(title), Paragraph(text), Table(headings, rows)]
    blocks.append(
        Paragraph(
            "Both also err by about |df/dy| δy, as f is taken at measured positions."
        )
    )
    return [Section("Estimating an unknown force", blocks, NOTATION)]


def _cells(found: Scheme, width: int) -> tuple[str, str, str]:
    derivative = "p''" if found.order == 2 else f"p^({found.order})"
    noise = (
        _term(found.velocity_gain, "δv/h")
        if found.velocity_gain
        else _term(found.position_gain, "δy/h^2")
    )
    truncation = _term(found.constant, f"h^{found.order} {derivative}")
    return ", ".join(map(str, found.weights[width:])), truncation, noise


def _term(factor: sp.Rational, text: str) -> str:
    if factor.is_Integer:
        return text if factor == 1 else f"{factor} {text}"
    return f"({factor}) {text}"
