"""An SBML file → the text of a model file. It needs the extra `sbml`.

`read_document(path)` gives a checked and flattened libsbml document, which may then be edited.
`translate(document, span)` gives its `Translation`: the text, its keys for `Model`, the model's
name for each id, and the `Holder` of each id that is a state.
"""

from importlib.util import find_spec

from ...errors import ModelError

if find_spec("libsbml") is None:
    raise ModelError('SBML needs python-libsbml: pip install "odesmith[sbml]"')

from .reading import read_document
from .system import Holder
from .translation import DEFAULT_SPAN, Translation, translate

__all__ = ["DEFAULT_SPAN", "Holder", "Translation", "read_document", "translate"]
