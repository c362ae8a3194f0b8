"""The names by which the pickles of earlier releases know a model's records."""

import sys
from types import ModuleType

from .model import Reduction
from .schema import functions, lookups, records, source, terms

_MOVED = {
    "parts": vars(records) | {"Reduction": Reduction},
    "vocabulary": vars(records),
    "functions": vars(terms) | vars(functions) | {"LogGamma": functions.Lgamma},
    "lookups": vars(lookups),
    "source": vars(source),
}

for _name, _members in _MOVED.items():
    _module = ModuleType(f"{__package__}.{_name}")
    vars(_module).update({k: x for k, x in _members.items() if "__" not in k})
    sys.modules[_module.__name__] = _module
