"""Writes an SBML document as the text of a model file."""

import math
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import libsbml

from ...aliases import Keywords
from ...errors import ModelError, at
from . import writing
from .contents import Contents
from .events import event_lines
from .mathml import HELPERS
from .system import Holder, System
from .terms import Call, Term, call, walk

DEFAULT_SPAN = 0.0, 100.0  # SBML has none
# With more states and definitions than this, second derivatives take long to derive.
LARGEST_OF_SECOND_ORDER = 100


@dataclass(frozen=True)
class Translation:
    """An SBML model as a model file.

    Attributes:
        text: The file.
        names: The model's name for the value of each id, as SBML's mathematics reads it. A local
            parameter's id is "reaction.parameter". An id with no finite value has no name.
        states: The holder of each id that is a state.
        time: The name of the time.
    """

    text: str
    names: Mapping[str, str]
    states: Mapping[str, Holder]
    time: str

    @property
    def keys(self) -> Keywords:
        """The arguments of `Model`, as a new dict."""
        return tomllib.loads(self.text)


def translate(
    document: libsbml.SBMLDocument,
    span: Sequence[float] = DEFAULT_SPAN,
    *,
    order: int | None = None,
    queries: bool = True,
) -> Translation:
    """Translate a document from `read_document`. What cannot be raises `ModelError`.

    Args:
        span: The model's initial values hold at its start.
        order: That of the sensitivities. The default is 2, or 1 for a large model.
        queries: Whether results should answer for every id, and for amounts and concentrations.
    """
    start, end = map(float, span)
    if not -math.inf < start < end < math.inf:
        raise ModelError("the span of an SBML model must run forward")
    model = document.getModel()
    try:
        system = System(Contents(model), start)
        if order is None:
            size = len(system.initial) + len(system.varying & set(system.definitions))
            order = 1 if size > LARGEST_OF_SECOND_ORDER else 2
        blocks = [_head(model, system, (start, end), order), *_tables(system)]
        for number, event in enumerate(system.contents.events):
            with at("events", number):
                blocks.append(event_lines(system, event))
    except RecursionError:
        raise ModelError(
            "the formulas nest too deeply, or go round in a circle"
        ) from None
    blocks += _queries(system) if queries else ()
    ids = {name: quantity.id for name, quantity in system.quantities.items()}
    return Translation(
        "\n\n".join("\n".join(lines) for lines in blocks) + "\n",
        {own: name for name, own in ids.items() if name not in system.unbounded},
        {ids[name]: holder for name, holder in system.holders.items()},
        system.contents.time,
    )


def _head(
    model: libsbml.Model, system: System, span: tuple[float, float], order: int
) -> list[str]:
    title = " ".join((model.getName() or model.getId()).split())
    time = system.contents.time
    lines = [f"# From SBML level {model.getLevel()}, version {model.getVersion()}"]
    lines += [
        writing.comment(f"A constraint that is not checked: {text}")
        for given in model.getListOfConstraints()
        if given.isSetMath() and (text := libsbml.formulaToL3String(given.getMath()))
    ]
    lines += [f"description = {writing.quoted(title)}"] * bool(title)
    lines += [f'time = "{time}"'] * (time != "t")
    lines += [f"span = [{', '.join(map(writing.number, span))}]", f"order = {order}"]
    if not system.rates:
        clock = system.contents.names.fresh("elapsed")
        system.rates[clock], system.initial[clock] = 1.0, 0.0
        system.remarks[clock] = "A model needs a state, and this one has no other"
    equations = [(f"{state}'", rate) for state, rate in system.rates.items()]
    equations += [("0", rule) for rule in system.solved.values()]
    lines.append("equations = [")
    for number, (left, right) in enumerate(equations):
        with at("equations", number):
            lines.append(f"  {writing.folded(f'{left} = {writing.formula(right)}')},")
    return [*lines, "]"]


def _tables(system: System) -> Iterator[list[str]]:
    remarks = system.remarks | dict.fromkeys(system.solved, "A first guess")
    tables: dict[str, Mapping[str, Term]] = {
        "parameters": system.parameters,
        "initial": system.initial,
        "definitions": system.definitions,
    }
    for title, table in tables.items():
        lines = [f"[{title}]"]
        for name, term in table.items():
            with at(title, name):
                line = f"{name} = {writing.value(term)}"
            lines.append(writing.remarked(line, remarks.get(name, "")))
        if table:
            yield lines
    if functions := list(_functions(system)):
        yield ["[functions]", *functions]


def _functions(system: System) -> Iterator[str]:
    own = system.contents.mathematics.functions
    terms = (*system.contents.formulas(), *(body for _, body in own.values()))
    heads = {
        part.head for term in terms for part in walk(term) if isinstance(part, Call)
    }
    for name, (arguments, body) in own.items():
        text = writing.folded(writing.formula(body))
        yield f'"{name}({", ".join(arguments)})" = {text}'
    for name, (listed, text, remark) in HELPERS.items():
        if name in heads or (name == "quotient" and "rem" in heads):
            yield writing.remarked(f'"{name}({listed})" = "{text}"', remark)


def _queries(system: System) -> Iterable[list[str]]:
    yield [
        "[[queries]]",
        "all = true  # Results answer for each parameter and definition",
    ]
    first = ["[[queries]]  # These have no finite value"]
    groups: dict[tuple[str | None, bool], list[str]] = defaultdict(list)
    for name, value in system.unbounded.items():
        first.append(f"{name} = {writing.number(value)}")
    for name, quantity in system.quantities.items():
        if quantity.kind != "species":
            continue
        size = quantity.compartment
        if name in system.unbounded:
            value = system.unbounded[name]
            first += [
                f'"{form}({name})" = {value}' for form in ("amount", "concentration")
            ]
        else:
            groups[None if size in system.unbounded else size, quantity.is_amount] += [
                name
            ]
    if system.unbounded:
        yield first
    for (size, is_amount), names in groups.items():
        x = "y" if size == "x" else "x"
        forms: dict[str, Term] = {"amount" if is_amount else "concentration": x}
        if size:
            other = "concentration" if is_amount else "amount"
            forms[other] = call("/" if is_amount else "*", x, size)
        yield [
            "[[queries]]",
            f"of = {writing.name_list(names)}",
            *(f'"{k}({x})" = {writing.value(term)}' for k, term in forms.items()),
        ]
