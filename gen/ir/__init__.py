"""The intermediate form: typed records of a problem, with no SymPy and no text of any language.

`assemble` makes a `Problem` of a derivation, `verify` gives what is `Expected` of it, and a
target prints the two.
"""

from .expected import Expected
from .problem import Problem

__all__ = ["Expected", "Problem"]
