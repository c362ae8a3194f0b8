"""Models and derivations as mathematics, for Jupyter."""

from collections.abc import Iterable

from ..derive import Derivation
from ..model import Model
from ..model.display import notebook_latex
from ..model.schema.terms import as_written
from .core import equations, given, jacobians
from .document import Block, Formula, Heading
from .formats import broken_lines
from .latex import plain_text
from .symbols import Symbols


def _display(model: Model, blocks: Iterable[Block]) -> str:
    lines = []
    for block in Symbols(model).typeset(blocks, {})[0]:
        if isinstance(block, Formula):
            lines.append(r" \\ & ".join(broken_lines(block.pieces)))
        elif isinstance(block, Heading):
            lines.append(rf"\textbf{{{plain_text(block.text)}}}")
    return (
        "$$\\begin{aligned}\n"
        + " \\\\\n".join(f"& {line}" for line in lines)
        + "\n\\end{aligned}$$"
    )


@notebook_latex.register
def model_latex(model: Model) -> str:
    with as_written():
        return _display(model, given.model_section(model).blocks)


@notebook_latex.register
def derivation_latex(derivation: Derivation) -> str:
    with as_written():
        sections = [
            jacobians.jacobian_section(derivation),
            *equations.variation_sections(derivation),
        ]
    blocks = [
        x for section in sections for x in (Heading(section.title), *section.blocks)
    ]
    return _display(derivation.model, blocks)
