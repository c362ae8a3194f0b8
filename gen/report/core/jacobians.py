"""The section on the Jacobians: as matrices where they fit, and else as a picture of their pattern."""

import sympy as sp

from ...derive import Derivation
from ...derive.calculus.program import Program
from ...model.schema.terms import subexpressions
from .. import plots
from ..document import Block, Figure, Heading, Paragraph, Section, counted
from ..latex import name_latex
from ..writer import Writer

MOST_ROWS, MOST_COLUMNS = 10, 7  # of one matrix
MOST_FORMULAS = 60  # entries, or steps on the way to them
LONGEST_ENTRY = 60  # subexpressions
NOTATION = {
    "G": "the left side minus the right, of the equation in its subscript",
    "s": "the value that a switch holds; see the section on switches",
    "w": "a part of several formulas, which is written out above",
}


def step_names(program: Program) -> dict[sp.Symbol, str]:
    """LaTeX for the intermediate values: derivatives as fractions, parts as numbered w."""
    names: dict[sp.Symbol, str] = {}
    parts = 0
    for step in program.steps:
        if step.of is None:
            continue
        if not step.by or step.of in program.functions and step.partial:
            parts += 1
            names[step.symbol] = f"w_{{{parts}}}"
            continue
        of, by = (names.get(s) or name_latex(s.name) for s in (step.of, step.by[0]))
        sign = r"\partial " if step.partial else r"\mathrm{d}"
        names[step.symbol] = rf"\frac{{{sign}{of}}}{{{sign}{by}}}"
    return names


def multiplied_out(graph: Program) -> dict[sp.Expr, sp.Expr] | None:
    """The first derivatives in the model's own names alone, unless one of them would be long."""
    known: dict[sp.Symbol, sp.Expr] = {}
    for step in (*graph.stages[0].steps, *graph.stages[1].steps):
        if step.of is not None:
            known[step.symbol] = step.expr.xreplace(known)
            if len(subexpressions([known[step.symbol]])) > LONGEST_ENTRY:
                return None
    found = {key: x.xreplace(known) for key, x in graph.stages[1].results.items()}
    short = all(len(subexpressions([x])) <= LONGEST_ENTRY for x in found.values())
    return found if short else None


def jacobian_section(derivation: Derivation) -> Section:
    system, graph = derivation.crossing, derivation.crossing_graph
    rows, columns, stage = len(system.rows), len(graph.variables), graph.stages[1]
    own = sum(column < rows for _, column in stage.results)
    text = (
        f"The first-order system has {counted(rows, 'row')}. Of the {rows * rows:,} derivatives by them,"
        f" {own:,} are not zero, and so are {len(stage.results) - own:,} by the parameters and errors."
    )
    if len(graph.stages) > 2:
        text += f" It has {counted(len(graph.stages[2].results), 'distinct second derivative')} that are not zero."
    if system.implicit:
        text += " G is an equation's left side minus its right, for those that are solved numerically."
    blocks: list[Block] = [Paragraph(text)]
    fits = rows <= MOST_ROWS and not derivation.model.loops
    if not (fits and max(len(stage.results), len(stage.steps)) <= MOST_FORMULAS):
        picture = plots.sparsity(list(stage.results), rows, columns)
        blocks.append(Figure("sparsity", "Where the Jacobian is not zero.", picture))
        return Section("Jacobians", blocks)
    held = {switch.symbol: f"s_{{{k}}}" for k, switch in enumerate(system.switches, 1)}
    write = Writer(
        step_names(Program(graph.functions, graph.variables, graph.stages[:2])) | held
    )
    functions = ", ".join(
        (
            f"G_{{{system.implicit[row] + 1}}}"
            if row in system.implicit
            else name_latex(derivation.model.rate_of(row))
        )
        for row in system.rows
    )
    whole = multiplied_out(graph)
    results = stage.results if whole is None else whole
    acting = sorted({column for _, column in stage.results if column >= rows})
    for title, groups in (
        ("By the states", [list(range(rows))]),
        (
            "By the parameters and errors",
            [acting[k : k + MOST_COLUMNS] for k in range(0, len(acting), MOST_COLUMNS)],
        ),
    ):
        blocks += [Heading(title)] * bool(groups)
        for group in groups:
            by = ", ".join(name_latex(graph.variables[k].name) for k in group)
            entries = [
                [results.get((row, k), sp.S.Zero) for k in group] for row in range(rows)
            ]
            name = rf"\frac{{\partial ({functions})}}{{\partial ({by})}}"
            blocks.append(write.named_matrix(name, entries))
    steps = [step for step in graph.stages[0].steps if step.of is not None] + list(
        stage.steps
    )
    if steps and whole is None:
        blocks.append(Heading("Through the definitions"))
        blocks.append(
            Paragraph(
                "A partial derivative here holds the other names in its formula fixed; a total one does not."
            )
        )
        blocks += [write.equation(step.symbol, step.expr) for step in steps]
    return Section("Jacobians", blocks, NOTATION)
