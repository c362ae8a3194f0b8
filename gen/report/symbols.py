"""Settles how each symbol looks, so that no two look alike, and says what each means."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..derive.constraints import IMPULSE
from ..model import Model
from .document import Block, Formula, Legend, Section
from .latex import GREEK_LETTERS, MARKED, spelled_out, symbol_latex

# A name, some words, a command, or a single letter.
TOKEN = re.compile(
    MARKED.pattern
    + r"|\\(?:text|operatorname|mathrm|begin|end)\{[^}]*\}|\\[a-zA-Z]+|\\.|[a-zA-Z]"
)
EVERYWHERE = {
    "q": "a part of a formula, which is written out below it",
    "t": "the time",
}
CONSTANTS = {r"\pi"}


def meanings(model: Model) -> dict[str, str]:
    """What each of a model's names is."""
    written = model.written
    texts = [equation.text for equation in written.equations]
    texts += [f.text for f in (*written.definitions.values(), *model.outputs.values())]
    texts += [str(place[-1]) for place in model.places.values()]
    texts += [own.text for own in model.functions.values()]
    arguments = [name for own in model.functions.values() for name in own.arguments]
    kinds: dict[str, Iterable[str]] = {
        "the step's number" if model.discrete else "the time": [
            model.time,
            "the clock",
        ],
        "an output": model.outputs,
        "a measure": model.measures,
        "a parameter": model.parameters,
        "an error": model.errors,
        "a table": model.tables,
        "a function": model.functions,
        "a size": model.sizes,
        "a definition": [*written.definitions, *model.definitions, *model.queries],
        "a variable": [x for x in model.orders if x not in model.hidden],
        "a state that the solver adds": model.hidden,
        "an impulse, which moves the states onto the constraints": [
            name for name in model.unknowns if name.startswith(IMPULSE)
        ],
        "an index": re.findall(r"\bfor\s+(\w+)\s+in\b", " ".join(set(texts))),
        "a function's argument": arguments,
        "a vector whose entries are all 1": ["ones"],
    }
    found: dict[str, str] = {}
    for meaning, names in kinds.items():
        for name in names:
            found.setdefault(re.split(r"[\[(']", name)[0], meaning)
    return found


class Symbols:
    """The names that a report has used so far."""

    def __init__(self, model: Model) -> None:
        self.model, self.meanings = model, meanings(model)
        self.shown: dict[str, str] = {}
        # With a subscript or without, these belong to the model.
        self.letters = {symbol_latex(name).partition("_")[0] for name in self.meanings}

    def name(self, name: str) -> str:
        if name not in self.shown:
            latex = symbol_latex(name)
            if latex in self.shown.values():  # as k_1 beside k1
                latex = spelled_out(name)
            self.shown[name] = latex + "{}^{*}" * (latex in self.shown.values())
        return self.shown[name]

    def own(self, letter: str) -> str:
        """One of the report's own symbols is bold where the model has that letter too."""
        return rf"\boldsymbol{{{letter}}}" if letter in self.letters else letter

    def typeset(
        self, blocks: Iterable[Block], notation: Mapping[str, str]
    ) -> tuple[list[Block], Legend]:
        """The blocks with their names settled, and a legend of the `notation` that they use."""
        notation, used = EVERYWHERE | dict(notation), {}

        def settled(token: re.Match[str]) -> str:
            text, name = token[0], token[1]
            if name is not None:
                if name not in self.meanings and token.string.startswith(
                    r"\left(", token.end()
                ):
                    return rf"\operatorname{{{name}}}"  # one of the grammar's own functions
                if name not in self.meanings and name in notation:
                    used[name] = self.name(name)
                return f"{{{self.name(name)}}}"
            if text == self.model.time == "tn"[self.model.discrete]:
                return self.name(text)
            if (len(text) > 1 and text not in GREEK_LETTERS) or text in CONSTANTS:
                return text
            if text in notation:
                used[text] = self.own(text)
            return self.own(text) if self.own(text) == text else f"{{{self.own(text)}}}"

        done = [
            (
                Formula([TOKEN.sub(settled, piece) for piece in block.pieces])
                if isinstance(block, Formula)
                else block
            )
            for block in blocks
        ]
        return done, _legend(
            (notation[key], used[key]) for key in notation if key in used
        )

    def section(self, section: Section) -> Section:
        blocks, legend = self.typeset(section.blocks, section.notation)
        return replace(section, blocks=[*blocks, *[legend] * bool(legend.entries)])

    def legend(self) -> Legend:
        """Of the model's own names."""
        return _legend(
            (meaning, self.shown[name])
            for name, meaning in self.meanings.items()
            if name in self.shown
        )


def _legend(pairs: Iterable[tuple[str, str]]) -> Legend:
    entries: dict[str, list[str]] = {}
    for meaning, symbol in pairs:
        entries.setdefault(meaning, []).append(symbol)
    return Legend(entries)
