"""Finds implicit equations that can never be solved for their unknowns as they stand."""

import numpy as np

from ...errors import ModelError, listing
from ...model import Model
from ..calculus.precise import DomainError, Evaluator
from ..calculus.program import Program
from .points import sample_points
from .system import System

LARGEST_BLOCK = 1500  # beyond this the solver's own factors find a singular system


Block = tuple[tuple[str, int], ...]


def singular_block(model: Model, system: System, program: Program) -> Block:
    """A group of coupled equations whose Jacobian is singular at a general point, or nothing."""
    number = {name: index for index, name in enumerate(system.rows)}
    named = {step.symbol: step.expr for step in program.steps}
    first = program.stages[1].results
    for block in model.blocks:
        if not 1 < len(block) <= LARGEST_BLOCK:
            continue
        place = {number[name]: k for k, (name, _) in enumerate(block)}
        keys = [key for key in first if key[0] in place and key[1] in place]
        evaluate = Evaluator((first[key] for key in keys), named)
        regular = []
        for seed in range(3):
            for point, _ in sample_points(model, system.rows, 0.3, seed):
                try:
                    values = evaluate(
                        {
                            **point,
                            **{
                                s.symbol.name: 1 - 2 * (seed % 2)
                                for s in system.switches
                            },
                        }
                    )
                except DomainError:
                    continue
                matrix = np.zeros((len(block), len(block)))
                for (row, column), value in zip(keys, values, strict=True):
                    matrix[place[row], place[column]] = value
                regular.append(_is_regular(matrix))
                break
            if any(regular):
                break
        if regular and not any(regular):
            return block
    return ()


def singular_system(model: Model, block: Block) -> ModelError:
    count = len(model.as_given.equations)
    equations = sorted(k for _, k in block if k < count) or [0]
    return model.mistake(
        f"equations {listing(map(model.equation_label, equations))} do not determine"
        f" {listing(name for name, _ in block)}: the system is singular",
        ("equations", equations[0]),
    )


def _is_regular(matrix: np.ndarray) -> bool:
    for axis in (1, 0) * 5:
        peak = np.abs(matrix).max(axis=axis, keepdims=True)
        if not peak.all():
            return False
        matrix = matrix / np.sqrt(peak)
    return bool(np.linalg.matrix_rank(matrix) == len(matrix))
