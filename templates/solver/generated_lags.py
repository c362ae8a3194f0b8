"""What the emitter writes for a model with lambda errors. This file is never spliced in."""

from typing import Any

LAGGED: Any  # a machines.Lagged
