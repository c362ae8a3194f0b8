"""Prints a fit, and lays it out as a table."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Floats
from .console import show_table

if TYPE_CHECKING:
    from odesmith.templates.solver.data.fitting.results import Fit, Start

WIDEST, MOST_STARTS = 12, 10


def _rms(residuals: Floats) -> float:
    return float(np.sqrt(np.nanmean(residuals**2)))


def show_text(found: Fit) -> None:
    if len(found.starts) > 1:
        _show_starts(found.starts)
    rows = [
        [
            x,
            f"{found.values[x]:.10g}",
            f"{found.std[x]:.3g}",
            "{:.5g} to {:.5g}".format(*found.intervals[x]),
        ]
        for x in found.free
    ]
    show_table(
        [
            "Input",
            "Value",
            "Standard error",
            "95% interval" + ", by profile" * bool(found.profiles),
        ],
        rows,
        left=1,
    )
    if found.noise:
        print()
        rows = [
            [name, kind, f"{size:.4g}"]
            for name, parts in found.noise.items()
            for kind, size in parts.items()
        ]
        show_table(["Noise in", "Kind", "Size"], rows, left=2)
    if 1 < len(found.free) <= WIDEST:
        print()
        rows = [
            [name, *("-" if math.isnan(r) else f"{r:.3f}" for r in row)]
            for name, row in zip(found.free, found.corr, strict=True)
        ]
        show_table(["Correlation", *found.free], rows, left=1)
    elif len(found.free) > WIDEST:
        print("\n--json gives the correlations.")
    print()
    counts = np.bincount(found.measurements.quantities, minlength=len(found.residuals))
    rows = [
        [name, f"{count:,}", f"{_rms(r):.3g}"]
        for (name, r), count in zip(found.residuals.items(), counts, strict=True)
    ]
    show_table(["Quantity", "Measurements", "RMS residual"], rows, left=1)
    print(
        f"\n{'Converged' if found.converged else 'Not converged'} after"
        f" {found.evaluations} trials. The weighted sum of squares is {found.chi2:.6g},"
        f" on {found.dof:,} degrees of freedom.\nThe negative log-likelihood is {found.nll:.9g}."
    )


def _show_starts(starts: Sequence[Start]) -> None:
    """The minima that were found, and how many starts reached each."""
    groups: list[list[float]] = []
    for nll in (start.nll for start in starts if not start.failure):
        if not groups or nll > groups[-1][0] + 0.1:
            groups.append([])
        groups[-1].append(nll)
    rows = [[f"{group[0]:.7g}", str(len(group))] for group in groups[:MOST_STARTS]]
    rest = {
        "worse": sum(map(len, groups[MOST_STARTS:])),
        "failed": sum(bool(start.failure) for start in starts),
    }
    show_table(
        ["Negative log-likelihood", "Starts"],
        rows + [[k, str(n)] for k, n in rest.items() if n],
    )
    print()


def show_json(found: Fit) -> None:
    """JSON has no infinity or NaN, so those are null."""

    def finite(numbers: ArrayLike) -> object:
        return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()

    same = (
        "values",
        "free",
        "chi2",
        "dof",
        "converged",
        "evaluations",
        "indistinct",
        "noise",
        "interrupted",
    )
    result = {
        **{key: getattr(found, key) for key in same},
        **{
            key: {name: finite(x) for name, x in getattr(found, key).items()}
            for key in ("std", "intervals")
        },
        **{key: finite(getattr(found, key)) for key in ("cov", "corr", "nll")},
        "rms": {name: finite(_rms(r)) for name, r in found.residuals.items()},
        "starts": [
            start._asdict() | {"nll": finite(start.nll)} for start in found.starts
        ],
        "profiles": {
            name: {key: finite(part) for key, part in profile._asdict().items()}
            for name, profile in found.profiles.items()
        },
        "notes": found.notes,
    }
    print(json.dumps(result, indent=2))


def as_text(label: str) -> str:
    """A label that a spreadsheet will not take for a formula."""
    try:
        float(label)
    except ValueError:
        return "'" * label.startswith(tuple("=+-@\t\r")) + label
    return label


def labelled_csv(
    labels: Mapping[str, Sequence[str]], columns: dict[str, Floats]
) -> bytes:
    """Columns of users' text, then of numbers with every digit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(as_text, labels), *columns])
    cells = *(map(as_text, column) for column in labels.values()), *(
        column.tolist() for column in columns.values()
    )
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue().encode()


def measurements_csv(found: Fit) -> bytes:
    """A row for each measurement."""
    measured, (fitted, scales, *_) = found.measurements, found.prediction
    labels = {
        "condition": [measured.labels[k] for k in measured.experiments],
        "observable": [measured.names[k] for k in measured.quantities],
    }
    numbers = {"time": measured.t, "measured": measured.values, "fitted": fitted}
    return labelled_csv(
        labels, numbers | {"residual": measured.values - fitted, "sigma": scales}
    )
