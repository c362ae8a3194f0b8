"""The files of the solver, and of the harness, can be joined into one."""

from collections import Counter

import pytest
from odesmith.targets.full.package import folder_of, read_file, source_texts


@pytest.mark.parametrize("package", ["solver", "harness"])
def test_top_level_names_are_unique_so_that_files_can_be_joined(package):
    paths = [
        path[:-3]
        for path, _ in source_texts(folder_of(package))
        if "__init__" not in path
    ]
    names = Counter(
        name
        for path in paths
        for found in read_file(package, path).definitions
        for name in found.names
    )
    assert len(names) > 50 and [name for name in names if names[name] > 1] == []
