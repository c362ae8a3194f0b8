"""The way from a model to its outputs: derive, print, verify, report."""

import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from .assemble import assembled
from .building import build, imported
from .derive import Derivation, derive
from .errors import InputError
from .model import Model
from .outputs import check_replaceable, digest, is_ours, write_files, writing
from .report import Document, check_format, compose, is_sealed, render
from .targeting import Targets, check_plain_solution, derived_for, target_names
from .targets import full, plain
from .temporaries import remove_abandoned, scratch_folder
from .verify import Verification, expectations
from .verify import verify as run_harness
from .verify.run import joined

Progress = Callable[[str], None]
PathLike = str | os.PathLike[str]


def _silent(stage: str) -> None:
    pass


@dataclass(frozen=True)
class Generated:
    """The files that `generate` wrote, and the harness's results if it was run.

    With several targets, `module` and `harness` are the first one's, `verification` has the checks of
    all, and `targets` has the same record for each alone.
    """

    module: Path
    harness: Path
    report: Path | None
    verification: Verification | None
    targets: Mapping[str, "Generated"] = field(default_factory=dict, repr=False)


class Code(NamedTuple):
    """One target's module and harness, before they are written."""

    module: bytes
    harness: bytes
    shared: bool = False

    def files(self, model: Model, folder: Path) -> dict[Path, bytes]:
        module, harness, _ = output_paths(model, folder)
        common = full.shared_files() if self.shared else {}
        found = {module: self.module, harness: self.harness}
        return found | {folder / path: text.encode() for path, text in common.items()}

    def verified(self, model: Model, progress: Progress) -> Verification:
        """Run the harness in a scratch folder."""
        with scratch_folder() as scratch:
            write_files(self.files(model, scratch))
            return run_harness(output_paths(model, scratch)[1], progress)


def _full_code(
    derivation: Derivation, progress: Progress, shared: bool
) -> tuple[Code, full.Draft]:
    layout = full.Layout.SHARED if shared else full.Layout.SINGLE
    progress("writing the module")
    problem = assembled(derivation)
    draft = full.module_draft(problem)
    progress("computing expected values")
    checks = full.harness_draft(problem, expectations(derivation))
    return (
        Code(draft.text(layout).encode(), checks.text(layout).encode(), shared),
        draft,
    )


def _plain_code(model: Model, progress: Progress) -> Code:
    derivation = derived_for(model, "plain")
    progress("writing the plain module")
    problem = assembled(derivation)
    progress("computing expected values")
    expected = expectations(derivation)
    check_plain_solution(model, expected)
    return Code(
        plain.module_text(problem).encode(),
        plain.harness_text(problem, expected).encode(),
    )


@dataclass(frozen=True)
class Sources:
    """A model's code for each target, before it is written."""

    derivation: Derivation
    draft: full.Draft | None  # of the full module, if that is among them
    codes: Mapping[str, Code]

    @classmethod
    def of(
        cls,
        model: Model,
        progress: Progress = _silent,
        shared: bool = False,
        target: Targets = "full",
    ) -> "Sources":
        names, draft = target_names(target), None
        if shared and "full" not in names:
            raise InputError(
                "only the target 'full' has code to share; a plain module stands alone"
            )
        progress("deriving")
        derivation, codes = derive(model), dict[str, Code]()
        for name in names:
            if name == "full":
                codes[name], draft = _full_code(derivation, progress, shared)
            else:
                codes[name] = _plain_code(model, progress)
        return cls(derivation, draft, codes)

    @property
    def module(self) -> bytes:
        """That of the first target."""
        return next(iter(self.codes.values())).module

    @property
    def harness(self) -> bytes:
        return next(iter(self.codes.values())).harness

    @property
    def fingerprint(self) -> str:
        """Ties a report, whose figures differ by machine, to the code that it describes."""
        code = b"".join(
            own.module + own.harness for _, own in sorted(self.codes.items())
        )
        return digest(code + repr(dict(self.derivation.model.errors)).encode())

    def files(self, folder: Path) -> dict[Path, bytes]:
        """All the code that goes into a folder."""
        return {
            path: content
            for name, own in target_folders(folder, list(self.codes)).items()
            for path, content in self.codes[name]
            .files(self.derivation.model, own)
            .items()
        }

    def verified(self, progress: Progress) -> dict[str, Verification]:
        return {
            name: code.verified(self.derivation.model, progress)
            for name, code in self.codes.items()
        }

    def described(
        self, verify: bool, progress: Progress, inline: bool = True
    ) -> tuple[dict[str, Verification], Document]:
        """Each harness's results, and the report, which is drawn while those run."""
        model = self.derivation.model
        progress("verifying and writing the report" if verify else "writing the report")
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(lambda: self.verified(progress) if verify else {})
            # The report draws the true solution.
            if model.needs_step:
                solver = build(model.with_adaptive_methods())
            else:
                draft = self.draft or full.module_draft(assembled(self.derivation))
                solver = imported(draft, model.name)
            document = compose(
                self.derivation,
                solver,
                lambda: joined(running.result()),
                self.fingerprint,
                inline,
            )
        return running.result(), document

    def write(
        self,
        folder: Path,
        verify: bool,
        progress: Progress = _silent,
        with_report: bool = True,
    ) -> Generated:
        """Write the modules, the harnesses and the report. Until the end, nothing is replaced."""
        model = self.derivation.model
        page = output_paths(model, folder)[2] if with_report else None
        files = self.files(folder)
        check_replaceable([*files, *filter(None, [page])])
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        if page:
            verifications, document = self.described(verify, progress)
            files |= render(document, page)
        else:
            verifications = self.verified(progress) if verify else {}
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
        each = {
            name: Generated(
                *output_paths(model, own)[:2], page, verifications.get(name)
            )
            for name, own in target_folders(folder, list(self.codes)).items()
        }
        return replace(
            next(iter(each.values())), verification=joined(verifications), targets=each
        )

    def leftovers(self, folder: Path) -> list[Path]:
        """The files of an earlier version's shared folder that this one lacks."""
        found = {
            path
            for name, own in target_folders(folder, list(self.codes)).items()
            if self.codes[name].shared
            for path in (own / full.SHARED_FOLDER).rglob("*.py")
        }
        return sorted(
            path
            for path in found - set(self.files(folder))
            if _content(path) and is_ours(path)
        )


def target_folders(folder: Path, target: Targets) -> dict[str, Path]:
    """Where each target's code goes. One alone has the folder to itself."""
    names = target_names(target)
    return {name: folder / name if names[1:] else folder for name in names}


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
    target: Targets = "full",
) -> Generated:
    """Write NAME.py, test_NAME.py and NAME.html into `folder`.

    Args:
        verify: Run the harness. Its results are in the report and the return value.
        shared: Put the code that is the same for every model in one folder, _odesmith.
        report: Whether to write the HTML.
        target: "full" or "plain". Of several, each one's code goes in a folder of its name.
    """
    done = Sources.of(model, shared=shared, target=target).write(
        Path(folder), verify, with_report=report
    )
    if shared and (stranded := stranded_modules(done.targets["full"].module.parent)):
        warnings.warn(stranded, stacklevel=2)
    return done


def out_of_date(
    model: Model,
    folder: PathLike = ".",
    *,
    shared: bool = False,
    report: bool = True,
    target: Targets = "full",
) -> list[Path]:
    """The outputs in `folder` that are missing, or that `generate` would change."""
    sources, folder = Sources.of(model, shared=shared, target=target), Path(folder)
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
    verifications, document = sources.described(verify, progress, inline)
    write_files(render(document, Path(path)))
    return joined(verifications)
