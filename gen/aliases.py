"""Names for the types that many files use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.inexact[Any]]  # real, where none has an imaginary part
Keywords = dict[str, Any]  # or a record by its keys, as TOML, JSON or a table holds one
