"""What becomes of an input that moves the solution off a contact's surface."""

from ...core.output import run_direction
from ...core.problem import DIRECT, ROOT
from ...core.progress import NOT_FINITE, ONE_SIDED
from ...core.starting import find_slopes
from ...core.system import NOW, OTHER, SLOPE, SPARE, TRIAL, System
from ...core.tolerances import input_size
from ..saltation import chain_rule
from ..switches import (
    BAND,
    PARTNER,
    Switches,
    evaluate_surfaces,
    fail_at,
    manner_of,
    rate_of,
)
from .contacts import drive_at, refresh, true_surface


def is_shifted(
    system: System, switches: Switches, contact: int, row: int, rates: int, doubt: float
) -> bool:
    """Whether an input moves a surface, by more than errors and a `doubt` in the time explain."""
    shape, first, vectors = system.shape, switches.first, system.vectors
    found = False
    for a in range(shape.inputs):
        shift, noise = 0.0, 100 * switches.numbers[BAND, contact] / (
            input_size(system, a) or 1.0
        )
        for k in range(len(first)):
            if first[k, 1] == contact:
                slope, variable = switches.values[1, first[k, 0]], first[k, 2]
                term, rate = 1.0 if variable - shape.rows == a else 0.0, 0.0
                if variable < shape.rows:
                    at = shape.starts[1] + variable * shape.widths[1] + a
                    term, rate = vectors[row, at], vectors[rates, at]
                shift += slope * term
                noise += abs(slope) * (1e-4 * abs(term) + 30 * doubt * abs(rate))
        found = found or abs(shift) > noise
    return found


def only_touches(
    system: System,
    switches: Switches,
    t: float,
    row: int,
    contact: int,
    way: float,
    doubt: float,
) -> bool:
    """Whether a contact that is met flatly would be turned back, for all nearby inputs alike.

    So it is each time that a block on a belt catches up with it again.
    """
    latch, held = switches.kinds[contact, PARTNER], switches.held[contact]
    if latch < 0 or held != -way or manner_of(switches, latch) in (DIRECT, ROOT):
        return False
    switches.held[contact] = way
    found = find_slopes(system, t, row, OTHER)
    switches.held[contact] = held
    if not (find_slopes(system, t, row, SPARE) and found):
        return False
    evaluate_surfaces(system, switches, t, row, 1)
    ahead = run_direction(system, system.times[-1])
    back = ahead * way * rate_of(system, switches, contact, OTHER) < 0
    return back and not is_shifted(system, switches, contact, row, SPARE, abs(doubt))


def keep_sensitivities(system: System, switches: Switches, t: float, latch: int) -> int:
    """Bring back to a stuck contact's surface what an input moves off it, as either side would at once."""
    shape, vectors, moved = system.shape, system.vectors, switches.carried[1]
    contact = switches.kinds[latch, PARTNER]
    true_surface(system, switches, t, latch)
    shifted = is_shifted(system, switches, contact, NOW, SLOPE, 0.0)
    if manner_of(switches, latch) == ROOT:
        return fail_at(system, ONE_SIDED, contact) if shifted else 0
    below = drive_at(system, switches, t, 1.0, latch, -1.0)
    for row in range(shape.rows):
        vectors[TRIAL, row] = vectors[SLOPE, row]
    above = drive_at(system, switches, t, 1.0, latch, 1.0)
    if shifted and (shape.order > 1 or below * above >= 0):
        return fail_at(system, ONE_SIDED, contact)
    for level in range(1, shape.order + 1 if abs(above - below) > 0 else 0):
        switches.held[latch] = 0.0
        evaluate_surfaces(system, switches, t, NOW, level)
        switches.held[latch] = 1.0
        chain_rule(system, switches, contact, moved)
        first = 1 if level == 1 else 1 + shape.inputs
        for row in range(shape.rows):
            way = (vectors[SLOPE, row] - vectors[TRIAL, row]) / (above - below)
            at = shape.starts[level] + row * shape.widths[level] - first
            for k in range(first, 1 + shape.inputs if level == 1 else len(moved)):
                vectors[NOW, at + k] -= way * moved[k]
    return (
        0
        if refresh(system, switches, t, latch)
        else fail_at(system, NOT_FINITE, contact)
    )
