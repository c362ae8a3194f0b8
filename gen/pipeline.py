"""The way from a model to its outputs: derive, print, verify, report."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .assemble import assembled
from .building import build, imported
from .derive import Derivation, derive
from .model import Model
from .outputs import check_replaceable, digest, is_ours, write_files, writing
from .report import Document, check_format, compose, is_sealed, render
from .targets import full
from .temporaries import remove_abandoned, scratch_folder
from .verify import Verification, expectations
from .verify import verify as run_harness

Progress = Callable[[str], None]
PathLike = str | os.PathLike[str]


def _silent(stage: str) -> None:
    pass


@dataclass(frozen=True)
class Generated:
    """The files that `generate` wrote, and the harness's results if it was run."""

    module: Path
    harness: Path
    report: Path | None
    verification: Verification | None


@dataclass(frozen=True)
class Sources:
    """A model's module and harness, before they are written."""

    derivation: Derivation
    draft: full.Draft  # of the module
    module: bytes
    harness: bytes
    shared: bool

    @classmethod
    def of(
        cls, model: Model, progress: Progress = _silent, shared: bool = False
    ) -> "Sources":
        layout = full.Layout.SHARED if shared else full.Layout.SINGLE
        progress("deriving")
        derivation = derive(model)
        progress("writing the module")
        problem = assembled(derivation)
        draft = full.module_draft(problem)
        progress("computing expected values")
        checks = full.harness_draft(problem, expectations(derivation))
        module, harness = draft.text(layout), checks.text(layout)
        return cls(derivation, draft, module.encode(), harness.encode(), shared)

    @property
    def fingerprint(self) -> str:
        """Ties a report, whose figures differ by machine, to the code that it describes."""
        errors = repr(dict(self.derivation.model.errors)).encode()
        return digest(self.module + self.harness + errors)

    def files(self, folder: Path) -> dict[Path, bytes]:
        """All the code that goes into a folder."""
        module, harness, _ = output_paths(self.derivation.model, folder)
        common = full.shared_files() if self.shared else {}
        found = {module: self.module, harness: self.harness}
        return found | {folder / path: text.encode() for path, text in common.items()}

    def verified(self, progress: Progress) -> Verification:
        """Run the harness in a scratch folder."""
        with scratch_folder() as scratch:
            write_files(self.files(scratch))
            return run_harness(
                output_paths(self.derivation.model, scratch)[1], progress
            )

    def described(
        self, verify: bool, progress: Progress, inline: bool = True
    ) -> tuple[Verification | None, Document]:
        """The harness's results, and the report, which is drawn while the harness runs."""
        model = self.derivation.model
        progress("verifying and writing the report" if verify else "writing the report")
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(lambda: self.verified(progress) if verify else None)
            # The report draws the true solution.
            solver = (
                build(model.with_adaptive_methods())
                if model.needs_step
                else imported(self.draft, model.name)
            )
            document = compose(
                self.derivation, solver, running.result, self.fingerprint, inline
            )
        return running.result(), document

    def write(
        self,
        folder: Path,
        verify: bool,
        progress: Progress = _silent,
        with_report: bool = True,
    ) -> Generated:
        """Write the module, the harness and the report. Until the end, nothing is replaced."""
        module, harness, page = output_paths(self.derivation.model, folder)
        files = self.files(folder)
        check_replaceable([*files, *[page] * with_report])
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        if with_report:
            verification, document = self.described(verify, progress)
            files |= render(document, page)
        else:
            verification = self.verified(progress) if verify else None
        changed = {
            path: content
            for path, content in files.items()
            if _content(path) != content
        }
        write_files(changed)
        for used in {path.parent for path in files}:
            remove_abandoned(used)
        for path in (*changed, *(leftovers := self.leftovers(folder))):
            _forget_bytecode(path)
        for path in leftovers:
            with writing(path):
                path.unlink()
        return Generated(module, harness, page if with_report else None, verification)

    def leftovers(self, folder: Path) -> list[Path]:
        """The files of an earlier version's shared folder that this one lacks."""
        found = (
            set((folder / full.SHARED_FOLDER).rglob("*.py")) if self.shared else set()
        )
        return sorted(
            path
            for path in found - set(self.files(folder))
            if _content(path) and is_ours(path)
        )


def output_paths(model: Model, folder: Path) -> tuple[Path, Path, Path]:
    """Where a model's module, harness and report go."""
    return (
        folder / f"{model.name}.py",
        folder / f"test_{model.name}.py",
        folder / f"{model.name}.html",
    )


def _content(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes().replace(b"\r\n", b"\n")
    return b""


def _forget_bytecode(path: Path) -> None:
    """Python trusts its bytecode if a file's size and second of writing are unchanged."""
    with suppress(OSError):
        for stale in path.parent.glob(f"__pycache__/{path.stem}.*"):
            stale.unlink()


def stranded_modules(folder: Path) -> str:
    """A message on the files in a folder that need another version's shared code, or nothing."""
    stamps = {
        path.name: full.stamp_of(_content(path).decode(errors="replace"))
        for path in sorted(folder.glob("*.py"))
    }
    names = [
        name
        for name, stamp in stamps.items()
        if stamp not in (None, full.shared_stamp())
    ]
    return (
        f"{', '.join(names)} in {folder} came from another version of odesmith, and cannot"
        f" use the new {full.SHARED_FOLDER}; generate those models again"
    ) * bool(names)


def generate(
    model: Model,
    folder: PathLike = ".",
    verify: bool = False,
    *,
    shared: bool = False,
    report: bool = True,
) -> Generated:
    """Write NAME.py, test_NAME.py and NAME.html into `folder`.

    Args:
        verify: Run the harness. Its results are in the report and the return value.
        shared: Put the code that is the same for every model in one folder, _odesmith.
        report: Whether to write the HTML.
    """
    done = Sources.of(model, shared=shared).write(
        Path(folder), verify, with_report=report
    )
    if shared and (stranded := stranded_modules(Path(folder))):
        warnings.warn(stranded, stacklevel=2)
    return done


def out_of_date(
    model: Model, folder: PathLike = ".", *, shared: bool = False, report: bool = True
) -> list[Path]:
    """The outputs in `folder` that are missing, or that `generate` would change."""
    sources, folder = Sources.of(model, shared=shared), Path(folder)
    stale = [
        path
        for path, content in sources.files(folder).items()
        if _content(path) != content
    ]
    page = output_paths(model, folder)[2]
    if report and not is_sealed(_content(page), sources.fingerprint):
        stale.append(page)
    return stale + sources.leftovers(folder)


def write_report(
    model: Model, path: PathLike, verify: bool = False, progress: Progress = _silent
) -> Verification | None:
    """Write the derivation as .html, .md or .tex. The last two get their figures beside them."""
    check_format(Path(path))
    check_replaceable([Path(path)])
    inline, sources = Path(path).suffix.lower() == ".html", Sources.of(model, progress)
    verification, document = sources.described(verify, progress, inline)
    write_files(render(document, Path(path)))
    return verification
