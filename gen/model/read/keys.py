"""Reads the tables whose keys are names, or the entries of arrays, as in "u[i] for i in 0..9"."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import ModelError, Place, at
from ...names import derivative_prefix
from . import arrays, fields
from .arrays import Shape, entry_name
from .expressions import Given, Parsed
from .parser import parse, words_in
from .vocabulary import Bound, Vocabulary


class Entry(NamedTuple):
    """One number's formula, and where it was given."""

    parsed: Parsed
    place: Place


WHOLE: list[tuple[Shape, Bound]] = [((), {})]  # the indices of a key that has none


class Key(NamedTuple):
    """A key and its value."""

    place: Place
    name: str  # with any primes or step, but no index of an array
    indices: list[tuple[Shape, Bound]]  # those that it gives, with the loop variables
    given: Given

    @property
    def stem(self) -> str:
        return self.name.rstrip("'").partition("[")[0]


def read_keys(table: object, title: str, words: Vocabulary) -> list[Key]:
    """In a difference equation, x[1] is a later value unless a loop shows x to be an array."""
    listed = list(fields.entries(table, title, words.time))
    looped = {text.partition("[")[0].strip() for text, _ in listed if " for " in text}
    found = []
    for text, value in listed:
        with at(title, text):
            stem = text.partition("[")[0].rstrip("' ")
            stepped = words.step and title == "initial" and stem not in looped
            name, indices = text.replace(" ", "") if "[" in text else text, WHOLE
            given = Given(value)
            if "[" in text and not stepped:
                name, indices = _indexed(text, words, given)
            found.append(Key((title, text), name, indices, given))
    return found


def _indexed(text: str, words: Vocabulary, given: Given) -> tuple[str, list[Any]]:
    tree: Any = parse(text, "key")
    target, loops = tree.children
    step, primes, nodes = "", "", list[Any]()
    if words.step and target.data == "index" == target.children[0].data:
        step = f"[{arrays.whole(words.value(target.children[1], {}), 'a step')}]"
        target = target.children[0]
    while target.data == "index":
        target, *inside, close = target.children
        nodes, primes = inside + nodes, primes + close[1:]
    if target.data != "name" or not nodes:
        raise ModelError('expected a name, or entries such as "u[i] for i in 0..N-1"')
    indices = [
        (tuple(arrays.whole(words.value(k, own), "an index") for k in nodes), own)
        for own in words.bindings(loops.children, {}, *given.trees())
    ]
    if any(k < 0 for index, _ in indices for k in index):
        raise ModelError("an index is out of range: indices start at 0")
    return f"{target.children[0]}{primes}{step}", indices


def declared(keys: list[Key], words: Vocabulary) -> dict[str, Entry]:
    """Every entry by its name, each array's in order. The shapes are noted in `words`."""
    by_stem: dict[str, list[Key]] = {}
    for key in keys:
        by_stem.setdefault(key.stem, []).append(key)
    for stem, own in by_stem.items():
        corners = [index for key in own for index, _ in key.indices if index]
        with at(*own[0].place):
            if len({len(index) for index in corners}) > 1:
                raise ModelError(
                    f"the entries of {stem} have different numbers of indices"
                )
            words.shapes[stem] = tuple(max(k) + 1 for k in zip(*corners, strict=True))
            arrays.check_size(words.shapes[stem])
    found = {}
    for stem in _in_order(by_stem):
        found[stem] = _entries(by_stem[stem], words)
        words.zeros |= {
            name
            for name, (parsed, place) in found[stem].items()
            if place[0] == "definitions" and parsed.sides[0] == 0
        }
    return {name: entry for stem in by_stem for name, entry in found[stem].items()}


def _in_order(by_stem: Mapping[str, list[Key]]) -> list[str]:
    """Each name after those whose shapes it needs. A circle is for the caller to name."""
    uses = {
        stem: [
            word
            for key in keys
            for tree in key.given.trees()
            for word in words_in(tree)
            if word in by_stem and word != stem
        ]
        for stem, keys in by_stem.items()
    }
    with suppress(CycleError):
        return list(TopologicalSorter(uses).static_order())
    return list(by_stem)


def _entries(keys: list[Key], words: Vocabulary) -> dict[str, Entry]:
    """Those of one variable, array or number."""
    stem, parts = keys[0].stem, list[tuple[Key, Shape, Parsed]]()
    for key in keys:
        with at(*key.place):
            for index, bound in key.indices:
                entries = key.given.entries(words, bound).items()
                parts += [(key, index + inner, parsed) for inner, parsed in entries]
    ranks = {len(index) for _, index, _ in parts} - {0}
    corners = [index for _, index, _ in parts if index]
    with at(*keys[-1].place):
        if len(ranks) > 1 or not parts:
            raise ModelError(
                f"the values of {stem} have different shapes, or no entries"
            )
        shape = words.shapes[stem] = tuple(
            max(k) + 1 for k in zip(*corners, strict=True)
        )
        arrays.check_size(shape)
    found: dict[tuple[Shape, str], Entry] = {}
    for key, index, parsed in parts:
        for each in [index] if index else np.ndindex(shape):
            if (each, key.name) in found:
                raise ModelError(
                    f"{entry_name(key.name, each)} is given twice", key.place
                )
            found[each, key.name] = Entry(parsed, key.place)
    places = {key.name: key.place for key in keys}
    for index in np.ndindex(shape):
        for name, place in places.items():
            if (index, name) not in found:
                raise ModelError(
                    f"{stem} is {arrays.described(shape)}, but {entry_name(name, index)} has no value",
                    place,
                )
    return {
        entry_name(name, index): found[index, name]
        for index in np.ndindex(shape)
        for name in places
    }


def assigned(
    table: object, title: str, words: Vocabulary
) -> Iterator[tuple[str, Entry]]:
    """The entries of a table whose keys name what is declared elsewhere: states or quantities."""
    for text, value in fields.entries(table, title, words.time):
        with at(*(title, text) * (title != "set")):
            given, (head, *tail) = Given(value), text.split("/d")
            prefix = derivative_prefix(len(tail)) * head.startswith("d")
            name, indices = head.removeprefix(prefix), WHOLE
            shape = words.shapes.get(re.split(r"[\[' ]", name)[0], ())
            if shape and "[" in name:
                name, indices = _indexed(name, words, given)
            for index, bound in indices:
                entries = given.entries(words, bound)
                inner = tuple(k + 1 for k in list(entries)[-1])
                if inner not in ((), shape[len(index) :]):
                    kinds = map(arrays.described, (shape[len(index) :], inner))
                    raise ModelError(
                        "{} is {}, but its value is {}".format(text, *kinds)
                    )
                for rest in np.ndindex(shape[len(index) :]):
                    own = "/d".join([prefix + entry_name(name, index + rest), *tail])
                    yield own, Entry(entries[rest[: len(inner)]], (title, text))


def size(value: object, words: Vocabulary) -> int:
    """An entry of [sizes], which may use those before it."""
    parsed, *more = Given(value).entries(words, {}).values()
    count = arrays.whole(sp.nan if more else parsed.sides[0], "a size")
    if not 0 <= count <= arrays.MAX_ENTRIES:
        raise ModelError(
            f"a size must be from 0 to {arrays.MAX_ENTRIES:,}, not {count:,}"
        )
    return count
