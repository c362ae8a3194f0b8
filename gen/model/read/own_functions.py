"""Reads [functions]."""

import re
from graphlib import CycleError, TopologicalSorter

from ...errors import ModelError, at
from ...typed import plain
from ..schema.records import OwnFunction
from ..schema.text import as_text
from . import fields
from .expressions import expression
from .parser import parse, words_in
from .vocabulary import Vocabulary

EXAMPLE = '"hill(c, half, n)" = "c^n/(half^n + c^n)"'


def own_functions(table: object, words: Vocabulary) -> dict[str, OwnFunction]:
    found, places = dict[str, OwnFunction](), {}
    for key, body in fields.entries(table, "functions", words.time):
        with at("functions", key):
            if not (parts := re.fullmatch(r"(\w+) ?\((.+)\)", key)):
                raise ModelError(f"a function's key has its arguments, as in {EXAMPLE}")
            name = fields.identifier(parts[1])
            arguments = tuple(fields.identifier(a.strip()) for a in parts[2].split(","))
            if name in found or len(set(arguments)) < len(arguments):
                raise ModelError(f"{name} or an argument of it is given twice")
            if not isinstance(body, str):
                body = as_text(expression(body, words).sides[0])
            found[name] = OwnFunction(arguments, parse(body), plain(body))
            places[name] = key
    calls = {name: words_in(function.body, "call") for name, function in found.items()}
    try:
        TopologicalSorter(calls).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise ModelError(
            f"a function cannot call itself: {' -> '.join(cycle)}",
            ("functions", places[cycle[0]]),
        ) from None
    return found
