"""PEtab problems, of version 1. Reading one needs the extra `sbml`.

`tables` reads the files, `setting` gives the SBML a parameter for all that they set, `embedding` makes one
model of that and the observables, and `recipe` lays the tables out as the solver's `Conditions` takes them.
"""

import os
from importlib.util import find_spec
from pathlib import Path

from ..errors import ModelError
from .problem import PetabProblem

__all__ = ["PetabProblem", "load_petab"]


def load_petab(path: str | os.PathLike[str], **options: object) -> PetabProblem:
    """Read a problem from its YAML file, and build its model. A mistake raises `ModelError`.

    Args:
        options: For every solve: `rtol`, `atol`, `method`, `backend`, `max_step` and `max_steps`.
    """
    if not (find_spec("petab") and find_spec("libsbml")):
        raise ModelError(
            'PEtab needs the libraries petab and python-libsbml: pip install "odesmith[sbml]"'
        )
    from .embedding import embed
    from .recipe import recipe_for
    from .tables import naming, read_tables

    with naming(Path(path)):
        tables = read_tables(Path(path))
        embedded = embed(tables)
        return PetabProblem(embedded.model, recipe_for(tables, embedded), options)
