"""A run's measures, from its last states and from what it kept on the way."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..backend.arrays import Floats
from ..core.results import Solution
from ..piecewise.measuring import (
    BLURRED,
    DOUBT,
    FLATLY,
    NEARBY,
    NOISY,
    QUANTITY,
    SLIGHTLY_NOISY,
    TAKEN,
    UNDEFINED,
)
from .parts import Measure


class Measures(Mapping[str, Any]):
    """Numbers by name, such as "cmax" and "dcmax/dV". In a batch each has an entry for each run.

    Attributes:
        table: The same as a `Solution` at one time.
    """

    def __init__(self, table: Solution) -> None:
        self.table = table

    def __getitem__(self, name: str) -> Any:
        found = np.moveaxis(self.table[name], self.table.x.ndim - 2, 0)[0]
        return found if found.ndim else float(found)

    def __contains__(self, name: object) -> bool:
        return str(name) in self.table

    def __iter__(self) -> Iterator[str]:
        return iter(self.table)

    def __len__(self) -> int:
        return len(self.table.keys())

    def __repr__(self) -> str:
        return repr(
            {
                name: self.table.x[..., 0, k].tolist()
                for k, name in enumerate(self.table.states)
            }
        )


def with_derivatives(packed: Floats, order: int, count: int) -> list[Floats]:
    """A number and its derivatives, (runs, ...), from a line that has each pair of inputs once."""
    a = np.maximum.outer(range(count), range(count))
    b = np.minimum.outer(range(count), range(count))
    pairs = (1 + count + a * (a + 1) // 2 + b).astype(int)
    return [packed[:, 0], packed[:, 1 : 1 + count], packed[:, pairs]][: order + 1]


def time_doubt(name: str, kind: str, marks: Floats) -> tuple[int, str] | None:
    """From which order on a measure is in doubt in some runs, and why."""
    flat = "its moment is met so flatly that its time is in doubt"
    noisy = "the quantity is so fast a state that its rate is lost in the errors; a tighter rtol may serve"
    if (marks == BLURRED).any():
        return (
            0,
            f"{name} may be taken at the wrong time, as the tolerances leave its condition in doubt; a tighter rtol may serve",
        )
    if (marks == NEARBY).any():
        return (
            0,
            f"{name} is only approached, at a time when its formula is 0/0; it is taken just after that, and has few digits",
        )
    timed = kind.startswith(("time", "value"))
    causes = (
        {FLATLY: (1, flat), NOISY: (1, noisy), SLIGHTLY_NOISY: (2, noisy)}
        if timed
        else {NOISY: (2, noisy)}
    )
    for mark, (order, cause) in causes.items():
        if (marks == mark).any():
            return (
                order,
                f"the {'second ' * (order - 1)}derivatives of {name} cannot be relied on: {cause}",
            )
    return None


def singular_doubt(
    name: str, values: Floats, times: Floats, slopes: Floats
) -> tuple[int, str] | None:
    """The same, if its quantity or that one's derivatives are not finite."""
    if np.isnan(values).any():
        time = times[np.isnan(values)][0]
        place = f" at t = {time:.6g}" * bool(np.isfinite(time))
        return (
            0,
            f"{name} is NaN, as its formula is not defined{place}: a domain error, or 0/0",
        )
    if np.isinf(values).any():
        time = times[np.isinf(values)][0]
        return (
            0,
            f"the formula of {name} is infinite at t = {time:.6g}: a pole, or an overflow",
        )
    if not np.isfinite(slopes).all():
        return (
            1,
            f"some derivatives of {name} are not finite: it is at the edge of its formula's domain",
        )
    return None


def measured(
    measures: tuple[Measure, ...], solution: Solution, failed: list[int]
) -> Measures:
    """Those of a solution or a batch. The runs that `failed` have NaN."""
    order, count, lead = solution.order, len(solution.wrt), solution.x.shape[:-2]
    names = tuple(measure.name for measure in measures)
    table = np.zeros(
        (*lead, 1, 1 + len(names) * sum(count**k for k in range(order + 1)))
    )
    found = Solution(
        solution.t[-1:],
        table,
        names,
        solution.wrt,
        order,
        solution.stats,
        solution.name,
    )
    blocks = [
        b if lead else b[None] for b in (found.x, found.dx, found.d2x)[: order + 1]
    ]
    width, doubts = 1 + count + count * (count + 1) // 2, {}
    for k, (name, kind, number) in enumerate(measures):
        if number is None:
            row = solution.states.index(name)
            sources = (
                solution.x,
                solution.dx,
                solution.d2x,
            )
            for block, source in zip(blocks, sources, strict=False):
                block[:, 0, k] = (source if lead else source[None])[:, -1, row]
            continue
        line = solution.kept[:, number * (QUANTITY + 2 * width) :]
        packed = line[:, QUANTITY + width * kind.startswith("time") :]
        undefined = line[:, DOUBT] == UNDEFINED
        values = np.where(undefined, np.nan, line[:, QUANTITY])
        taken = (line[:, TAKEN] != 0) | undefined
        for block, part in zip(
            blocks, with_derivatives(packed, order, count), strict=True
        ):
            block[:, 0, k] = part
            block[~taken | np.isnan(values), 0, k] = np.nan
        sound = np.delete(np.arange(len(line)), failed) if failed else slice(None)
        doubt = time_doubt(name, kind, (line[:, DOUBT] * taken)[sound])
        if not taken[sound].all():
            some = " in some runs" * len(lead)
            doubt = 0, f"{name} is NaN{some}, as its condition never holds"
        elif undefined.any() or not np.isfinite(line).all():
            times = np.where(
                np.isfinite(line[:, QUANTITY]), np.nan, line[:, QUANTITY + width]
            )
            slopes = packed[sound, 1 : width if order > 1 else 1 + count]
            lost = singular_doubt(name, values[sound], times[sound], slopes)
            doubt = min(filter(None, (doubt, lost)), default=None)
        if doubt:
            doubts[name] = doubt
    for block in blocks:
        block[failed] = np.nan
    found.doubts = doubts
    return Measures(found)
