"""What each name in a model stands for, and what each definition rests on."""

from collections.abc import Iterable

import sympy as sp

from ...errors import Place
from ...names import split_index, split_primes

TIME = "the time"
PARAMETER = "a parameter"
ERROR = "an error"
DISTURBANCE = "a beta error or noise"
DEFINITION = "a definition"
VARIABLE = "a variable"
SIZE, FUNCTION, TABLE, MEASURE = "a size", "a function", "a table", "a measure"


class Namespace:
    """The declared names of one model.

    Attributes:
        entries: The names of the arrays' entries.
        places: Where each entry, or each equation of an array, was given.
        held: For each parameter that an event sets, the state that holds it.
        starting: The formula at the start, of each definition that rests on one of those.
    """

    def __init__(self, time: str, discrete: bool) -> None:
        self.time, self.discrete = time, discrete
        self.entries: set[str] = set()
        self.places: dict[Place, Place] = {}
        self.held: dict[sp.Expr, sp.Expr] = {}
        self.starting: dict[sp.Expr, sp.Expr] = {}
        self.kinds = {time: TIME}
        self._leaves: dict[str, dict[str, None]] = {}

    def base(self, name: str) -> str:
        """A name without its primes or its step."""
        return split_index(split_primes(name)[0], self.entries)[0]

    def kind(self, name: str) -> str:
        """What a declared name, or a derivative of one, stands for."""
        return self.kinds[self.base(name)]

    def leaves(self, names: Iterable[str]) -> list[str]:
        """`names`, with each definition replaced by the names that it rests on."""
        found: dict[str, None] = {}
        for name in names:
            found.update(self._leaves.get(self.base(name), {name: None}))
        return list(found)
