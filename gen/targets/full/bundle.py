"""Picks from a package the definitions that some names need, and joins them into one text."""

from collections.abc import Iterable, Iterator

from .package import Definition, Import, offered_names, read_file

RULE = "# " + "=" * 86  # opens each file's section
LAYERS = (
    "backend",
    "core",
    "piecewise",
    "methods",
    "running",
    "errors",
    "data",
    "maps",
    "structures",
)


def bundled(package: str, names: Iterable[str]) -> tuple[list[Import], str]:
    """The imports and the code for some offered names.

    The kernels' compiled forms come too if the compiler, NUMBA, is among them.
    """
    wanted = [(offered_names(package)[name], name) for name in sorted(names)]
    compiling = any(name == "NUMBA" for _, name in wanted)
    kept: dict[str, set[Definition]] = {}
    imports: list[Import] = []
    seen = set(wanted)
    for path, name in wanted:
        file = read_file(package, path)
        forms = [
            found for found in file.definitions if compiling and found.replaces == name
        ]
        for definition in (*file.defining(name), *forms):
            kept.setdefault(path, set()).add(definition)
            imports += [
                entry for bound, entry in file.imports if bound in definition.uses
            ]
            needs = {
                (file.own_imports.get(used, path), used) for used in definition.uses
            }
            wanted += sorted(needs - seen)
            seen |= needs
    order = [path for path in _in_import_order(package, kept) if path in kept]
    return imports, "\n\n".join(_section(package, path, kept[path]) for path in order)


def _in_import_order(package: str, paths: Iterable[str]) -> Iterator[str]:
    """Files by their folders' layers, each after those that it imports."""
    done: set[str] = set()

    def visit(path: str) -> Iterator[str]:
        if path not in done:
            done.add(path)
            for other in sorted(set(read_file(package, path).own_imports.values())):
                yield from visit(other)
            yield path

    for path in sorted(
        paths, key=lambda path: (LAYERS.index(path.split("/")[0]), path)
    ):
        yield from visit(path)


def _section(package: str, path: str, kept: set[Definition]) -> str:
    file = read_file(package, path)
    notes = (
        f"# {line}".rstrip() for line in f"{path}.py: {file.docstring}".splitlines()
    )
    text, after_block = "\n".join([RULE, *notes]), False
    for k, definition in enumerate(
        found for found in file.definitions if found in kept
    ):
        gap = (
            2
            if definition.is_block or after_block
            else min(definition.gap, 1) if k else 1
        )
        text += "\n" * (gap + 1) + definition.text
        after_block = definition.is_block
    return text + "\n"
