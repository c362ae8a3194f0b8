"""Runs a harness under pytest in a process of its own, and gathers its results."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..temporaries import scratch_folder


@dataclass(frozen=True)
class Check:
    """The outcome of one test. Errors are relative, and taken where the test came closest to failing."""

    title: str
    outcome: str  # "passed", "failed" or "skipped"
    values: int = 0
    error: float | None = None
    allowed: float | None = None
    note: str = ""
    left_out: str = ""  # what it could not check; "; " parts the items

    def cells(self) -> tuple[str, ...]:
        """The check as a row under HEADINGS."""
        figures = (
            "" if x is None else f"{x:.1e}" if x else "0"
            for x in (self.error, self.allowed)
        )
        short = {"passed": "in part", "skipped": "left out"} if self.left_out else {}
        outcome = short.get(self.outcome, self.outcome)
        return self.title, outcome, f"{self.values:,}", *figures


HEADINGS = ("Check", "Result", "Values", "Worst error", "Allowed")


@dataclass(frozen=True)
class Verification:
    """The outcome of a harness."""

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed. Some things may still be `left_out`."""
        outcomes = {check.outcome for check in self.checks}
        return "passed" in outcomes and "failed" not in outcomes

    @property
    def left_out(self) -> tuple[str, ...]:
        """What was not checked. A check that does not apply, or that needs Numba where there is none, is not among them."""
        items = (item for check in self.checks for item in check.left_out.split("; "))
        return tuple(dict.fromkeys(filter(None, items)))

    @property
    def verdict(self) -> str:
        """One of "verified", "partly verified" and "NOT verified"."""
        if not self.passed:
            return "NOT verified"
        return "partly verified" if self.left_out else "verified"

    def summary(self) -> str:
        """The verdict, with what was left out or what failed."""
        if self.passed:
            return (
                self.verdict
                + f": the harness left out {'; '.join(self.left_out)}"
                * bool(self.left_out)
            )
        failed = [check.title for check in self.checks if check.outcome == "failed"]
        more = f"; and {len(failed) - 3} more" * (len(failed) > 3)
        return self.verdict + f". What failed: {'; '.join(failed[:3])}{more}" * bool(
            failed
        )

    def notes(self) -> list[str]:
        """Each remark once, after the checks that made it."""
        titles: dict[str, list[str]] = {}
        for check in self.checks:
            titles.setdefault(check.note, []).append(check.title)
        return [f"{'; '.join(found)}: {note}" for note, found in titles.items() if note]


def joined(verifications: Mapping[str, Verification]) -> Verification | None:
    """Those of some targets as one. If there are several, each check names its target."""
    if len(verifications) < 2:
        return next(iter(verifications.values()), None)
    return Verification(
        tuple(
            replace(check, title=f"{target}: {check.title}")
            for target, own in verifications.items()
            for check in own.checks
        )
    )


def verify(
    harness: Path, progress: Callable[[str], None] = lambda stage: None
) -> Verification:
    """Run a harness, untouched by the pytest settings and plug-ins around it."""
    ignored = "PYTEST_", "PYTHONOPTIMIZE"
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(ignored)
    }
    checks = []
    with scratch_folder() as folder, (folder / "output").open("w+b") as output:
        settings = folder / "pytest.ini"
        settings.write_text("[pytest]\n")
        command = [sys.executable, "-P", str(Path(__file__).with_name("listener.py"))]
        command += ["-q", "--tb=short", "--assert=plain", "--import-mode=importlib"]
        command += ["-c", str(settings), "--noconftest", "-p", "no:cacheprovider"]
        with subprocess.Popen(
            [*command, "--rootdir=.", harness.name],
            cwd=harness.parent,
            env=environment | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            stdout=subprocess.PIPE,
            stderr=output,
        ) as process:
            for line in process.stdout or ():
                with suppress(ValueError):  # something else was printed at start-up
                    told = json.loads(line[line.index(b'{"') :])
                    if "stage" in told:
                        progress(told["stage"])
                    else:
                        checks.append(Check(**told))
        output.seek(0)
        printed = output.read().decode(errors="replace").strip()[-2000:]
    if process.returncode and not any(check.outcome == "failed" for check in checks):
        note = f"pytest ended with status {process.returncode}: {printed}"
        checks.append(Check("Running the harness", "failed", note=note))
    return Verification(tuple(checks))
