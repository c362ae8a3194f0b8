"""The names of arrays, such as K or r', which stand for all their entries."""

import math
import re
from functools import lru_cache

import numpy as np

from ..backend.arrays import Integers

ESCAPED = re.compile(r"\b(pi|and|or|not|if)_+\b")


@lru_cache(maxsize=64)
def name_places(names: tuple[str, ...]) -> dict[str, Integers]:
    """Each name's place among them; and each array's entries' places, in its own shape."""
    arrays: dict[str, dict[tuple[int, ...], int]] = {}
    for place, name in enumerate(names):
        if parts := "[" in name and re.fullmatch(r"(\w+)\[([0-9,]+)\](.*)", name):
            index = tuple(map(int, parts[2].split(",")))
            arrays.setdefault(parts[1] + parts[3], {})[index] = place
    found = {}
    for name, places in arrays.items():
        shape = [k + 1 for k in max(places)]
        if math.prod(shape) == len(places):
            found[name] = np.reshape([places[index] for index in sorted(places)], shape)
    own: dict[str, Integers] = dict(zip(names, np.arange(len(names)), strict=True))
    # A name such as pi_ answers to the word that a model cannot use. Of several, the longest.
    for name in sorted(filter(ESCAPED.search, names), key=len):
        found[ESCAPED.sub(r"\1", name)] = own[name]
    return found | own


def spelled(name: object) -> str:
    """A name with no spaces, and with the primes after the index: r[0]' for r'[0]."""
    text = str(name).replace(" ", "")
    return re.sub(r"('+)(\[[0-9,]+\])", r"\2\1", text) if "'[" in text else text
