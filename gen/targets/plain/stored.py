"""Writes what a harness stores: samples of the functions, and the model file's own claims."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from types import SimpleNamespace

from ...ir import Expected, Problem
from ...ir.expected import PERIOD, Sample, Samples
from ...ir.programs import Formulas, parts_of
from ..python.names import Names
from ..python.printer import calls_in
from .functions import WIDTH
from .printer import PlainPrinter
from .systems import SystemSource

MOST_SAMPLES = 6  # of one function, each with its switches at other values
MOST_DERIVED = 4  # of the derivatives that follow from the closed forms


def _lines(numbers: Iterable[object], indent: int) -> str:
    text = " ".join(
        x if isinstance(x, str) else repr(x).removesuffix(".0") for x in numbers
    )
    return textwrap.fill(
        text,
        WIDTH - 4,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 4),
        break_on_hyphens=False,
        break_long_words=False,
    )


def number_table(rows: Iterable[Iterable[object]]) -> str:
    """A string literal of numbers, in which each row begins a line."""
    return '"""\n' + "\n".join(_lines(row, 4) for row in rows) + '"""'


def _along(sample: Sample, row: int, order: int) -> Iterator[float]:
    """A function's value and derivatives along all the groups at once, each with its error allowed."""
    for level in range(order + 1):
        total = allowed = 0.0
        for (own, *groups), (value, slack) in sample.expected.items():
            if own == row and len(groups) == level:
                total += len(set(groups) or [0]) * value
                allowed += 2 * slack + 1e-13 * abs(value)
        yield from (total, float(f"{allowed * 1.5:.0e}") if allowed > 1e-280 else 0)


def _kept(samples: Samples) -> list[int]:
    """The variables that are stored. The others of an array repeat those."""
    starts = [sum(samples.runs[:k]) for k in range(len(samples.runs))]
    runs = zip(starts, samples.runs, strict=True)
    return [start + k for start, length in runs for k in range(min(length, PERIOD))]


def _texts(
    name: str, found: Samples, rows: range, order: int, loops: bool, kept: Sequence[int]
) -> Iterator[str]:
    """A paragraph for each sample at which the function takes another branch."""
    own = {k: row - rows.start for k, row in enumerate(found.rows) if row in rows}
    distinct = {sample.held: sample for sample in reversed(found.samples)}
    for sample in list(distinct.values())[-MOST_SAMPLES:][::-1] if own else ():
        direction = [
            w * (g >= 0) for w, g in zip(sample.weights, sample.groups, strict=True)
        ]
        chosen = kept or range(len(direction))
        head = [
            f"@{name};",
            sample.t,
            *sample.held,
            ";",
            *(sample.point[k] for k in chosen),
            ";",
            *(direction[k] for k in chosen),
            ";",
        ]
        head += [*own.values(), ";"] * loops
        yield _lines([*head, *(x for k in own for x in _along(sample, k, order))], 4)


def sample_values(
    problem: Problem, expected: Expected, has: SimpleNamespace, system: SystemSource
) -> dict[str, object]:
    samples, count = expected.samples, len(problem.system.rows)
    functions = [
        ("rates" if has.chain else "variational_equations", "equations", range(count))
    ]
    functions += [("initial_values", "starts", range(count))] * has.formulas_at_start
    functions += [("surfaces", "switching", range(len(system.switches)))] * bool(
        system.switches
    )
    first = len(system.switches) + len(system.jumps)
    for jump in system.jumps:
        functions += [
            (jump.function, "switching", range(first, first + len(jump.rows)))
        ] * bool(jump.rows)
        first += len(jump.rows)
    functions += (
        [("outputs", "outputs", range(len(problem.outputs.names)))]
        if problem.outputs
        else []
    )
    runs = samples["equations"].runs
    runs = runs if all(samples[key].runs == runs for _, key, _ in functions) else []
    kept = _kept(samples["equations"]) if runs else []
    starts = [sum(min(length, PERIOD) for length in runs[:k]) for k in range(len(runs))]
    return {
        "samples": [
            text
            for name, key, rows in functions
            for text in islice(
                _texts(name, samples[key], rows, problem.direct_order, has.loops, kept),
                None if key != "starts" and has.completed else 1,
            )
        ],
        "spread": [
            f"{start} + np.arange({length}) % {PERIOD}"
            for start, length in zip(starts, runs, strict=True)
        ],
    }


def formulas_source(
    problem: Problem,
    formulas: Formulas,
    rows: Sequence[str] = (),
    labels: Sequence[str] = (),
    lagged: bool = False,
) -> dict[str, str]:
    """The arguments and the body of a function of the time and some `rows`, at the nominal inputs."""
    reads, named, roots = formulas
    reserved = {"INPUTS", "TABLES", "m", *calls_in(parts_of([*named.values(), *roots]))}
    names = Names([problem.time, *reads, *named], reserved, tables=list(problem.tables))
    show, state, lags = (
        _Written(names, problem.constants, False),
        names.fresh("state"),
        names.fresh("lags"),
    )
    sources = {name: f"INPUTS[{name!r}]" for name in problem.inputs}
    sources |= {
        name: f"{lags}[{name!r}]" for name in problem.errors_of("lambda") if lagged
    }
    sources |= {name: f"{state}[{k}]" for k, name in enumerate(rows)}
    lines = [
        f"{names[name]} = {sources[name]}" for name in reads if name != problem.time
    ]
    together = " = ".join(
        map(", ".join, zip(*(line.split(" = ") for line in lines), strict=True))
    )
    lines = [together] if 0 < len(together) <= WIDTH - 4 else lines
    lines += [f"{names[name]} = {show.bare(expr)}" for name, expr in named.items()]
    results = list(map(show.bare, roots))
    listed = ", ".join(
        f"{label!r}: {x}" for label, x in zip(labels, results, strict=False)
    )
    lines.append(f"return {{{listed}}}" if labels else f"return [{', '.join(results)}]")
    body = "\n".join(f"    {line}" for line in lines)
    return {"time": names[problem.time], "state": state, "lags": lags, "body": body}


class _Written(PlainPrinter):
    """Prints the user's own formulas. Other checks hold the module's tables."""

    def _read(self, *arguments: object) -> str:  # type: ignore[override]
        return f"m.{super()._read(*arguments)}"  # type: ignore[arg-type]


def _needs(labels: Iterable[str]) -> dict[str, object]:
    """The order and the inputs that some quantities need."""
    inputs = [label.split("/d")[1:] for label in labels]
    return {
        "order": max(map(len, inputs)),
        "wrt": list(dict.fromkeys(x for by in inputs for x in by)),
    }


def claims(problem: Problem, expected: Expected) -> dict[str, object]:
    found: dict[str, object] = dict.fromkeys(
        ("closed_forms", "known", "invariants", "findings")
    )
    reached = expected.trajectories[0]
    limited = reached.obstacle and reached.rows or reached.last_states
    last = (
        abs(reached.rows[-1].t - problem.span[0])
        if limited and reached.rows
        else math.inf
    )

    def within(times: Iterable[float]) -> list[float]:
        return [t for t in times if abs(t - problem.span[0]) <= last]

    written: Sequence[str] = ()
    if expected.closed_forms and within(expected.closed_forms.times):
        formulas, written, times = expected.closed_forms
        source = formulas_source(problem, formulas, labels=written)
        found["closed_forms"] = (
            source | _needs(written) | {"times": within(times)[::-2][::-1]}
        )
    rows = [
        (t, name, x, abs(x) or 1.0, max(rtol, 1e-9))
        for t, rtol, values in expected.reference
        for name, x in values.items()
    ]
    others = [
        name for name in expected.exact if name not in written and name.count("/d") <= 2
    ]
    for name in others[:: len(others) // MOST_DERIVED + 1]:
        values = expected.exact[name]
        size = float(f"{max(map(abs, values.values())):.2g}")
        rows += [(t, name, values[t], size or 1.0, 1e-6) for t in within(values)[-1:]]
    if rows := [row for row in rows if row[1].count("/d") <= 2]:
        found["known"] = {"rows": rows} | _needs(row[1] for row in rows)
    if (
        expected.invariants
        and set(expected.invariants[0].reads)
        <= {problem.time, *problem.states, *problem.inputs}
        and not reached.obstacle
    ):
        found["invariants"] = formulas_source(
            problem, expected.invariants[0], problem.states
        )
    checked = found["invariants"] or not expected.invariants
    found["findings"] = expected.findings if problem.needs_step or not checked else None
    return found
