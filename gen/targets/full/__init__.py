"""The full target: a Python module with every method that its model lists, and its harness."""

from .data import CALIBRATING
from .harness import harness_draft
from .layouts import SHARED_FOLDER, Draft, Layout, shared_files, shared_stamp, stamp_of
from .module import module_draft

__all__ = [
    "CALIBRATING",
    "SHARED_FOLDER",
    "Draft",
    "Layout",
    "harness_draft",
    "module_draft",
    "shared_files",
    "shared_stamp",
    "stamp_of",
]
