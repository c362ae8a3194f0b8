"""Finds the line of a model file that a mistake is on. `tomllib` keeps no positions."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...errors import ModelError, Place
from ...typed import plain

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*\''''
_TOKEN = re.compile(rf"{_STRING}|#[^\n]*|[\w+:-]+|\n|\S", re.DOTALL)


@dataclass(frozen=True)
class Source:
    """A model's file, and its text if it is TOML."""

    path: Path
    text: str = ""

    def locate(self, error: ModelError) -> ModelError:
        """Fill in the error's file, and the line of the closest match to its place."""
        error.file = str(self.path)
        best = 0
        for place, line in _places(self.text):
            shared = 0
            for ours, theirs in zip(place, error.place, strict=False):
                if ours != theirs:
                    break
                shared += 1
            if shared > best:
                best, error.line = shared, line
        return error


def _key(token: str) -> str:
    return plain(tomllib.loads(f"key = {token}")["key"] if token[0] in "\"'" else token)


def _statements(text: str) -> Iterator[list[tuple[str, int, int]]]:
    """The tokens of each header or assignment, with their lines and bracket depths."""
    line, depth = 1, 0
    tokens: list[tuple[str, int, int]] = []
    for token in _TOKEN.findall(text + "\n"):
        depth -= token in ("]", "}")
        if token == "\n" and depth == 0 and tokens:
            yield tokens
            tokens = []
        elif token[0] not in "#\n":
            tokens.append((token, line, depth))
        depth += token in ("[", "{")
        line += token.count("\n")


def _places(text: str) -> Iterator[tuple[Place, int]]:
    """Each table, key and array element of a valid TOML text, with its line."""
    table: Place = ()
    counts: dict[Place, int] = {}
    for tokens in _statements(text):
        words = [token for token, _, _ in tokens]
        if words[0] == "[":
            table = tuple(_key(word) for word in words if word not in ("[", "]", "."))
            if words[1] == "[":
                counts[table] = counts.get(table, -1) + 1
                table = (*table, counts[table])
            yield table, tokens[0][1]
            continue
        equals = words.index("=")
        place = (*table, *map(_key, words[:equals:2]))
        yield place, tokens[0][1]
        if words[equals + 1] == "[":
            starts = [k + 1 for k, token in enumerate(tokens) if token[::2] == (",", 1)]
            for index, start in enumerate([equals + 2, *starts]):
                yield (*place, index), tokens[start][1]
