"""Runs a harness under pytest in a process of its own, and reads the JUnit report."""

import ast
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree


@dataclass(frozen=True)
class Check:
    """The outcome of one test. Errors are relative, and taken where the test came closest to failing."""

    title: str
    outcome: str  # "passed", "failed" or "skipped"
    values: int = 0
    error: float | None = None
    allowed: float | None = None
    note: str = ""

    def cells(self) -> tuple[str, ...]:
        """The check as a row under HEADINGS."""
        figures = (
            "" if x is None else f"{x:.1e}" if x else "0"
            for x in (self.error, self.allowed)
        )
        return self.title, self.outcome, f"{self.values:,}", *figures


HEADINGS = ("Check", "Result", "Values", "Worst error", "Allowed")


@dataclass(frozen=True)
class Verification:
    """The outcome of a harness."""

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        outcomes = {check.outcome for check in self.checks}
        return "passed" in outcomes and "failed" not in outcomes

    def notes(self) -> list[str]:
        """Each remark once, after the checks that made it."""
        titles: dict[str, list[str]] = {}
        for check in self.checks:
            titles.setdefault(check.note, []).append(check.title)
        return [f"{'; '.join(found)}: {note}" for note, found in titles.items() if note]


def verify(harness: Path) -> Verification:
    """Run a harness, untouched by the pytest settings and plug-ins around it."""
    with tempfile.TemporaryDirectory() as folder:
        report, settings = Path(folder, "report.xml"), Path(folder, "pytest.ini")
        settings.write_text("[pytest]\n")
        command = [
            sys.executable,
            "-P",
            "-m",
            "pytest",
            "-q",
            "--tb=short",
            "--assert=plain",
        ]
        command += ["-c", str(settings), "--noconftest", "-p", "no:cacheprovider"]
        command += [
            "--import-mode=importlib",
            f"--junitxml={report}",
            "--rootdir=.",
            harness.name,
        ]
        environment = {
            **os.environ,
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "PYTEST_ADDOPTS": "",
        }
        done = subprocess.run(
            command,
            cwd=harness.parent,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
        )
        cases = ElementTree.parse(report).iter("testcase") if report.exists() else ()
        titles = _titles(harness)
        checks = [_check(case, titles) for case in cases]
    if done.returncode and not any(check.outcome == "failed" for check in checks):
        output = (done.stderr or done.stdout).strip()[-2000:]
        checks.append(
            Check(
                "Running the harness",
                "failed",
                note=f"pytest ended with status {done.returncode}: {output}",
            )
        )
    return Verification(tuple(checks))


def _titles(harness: Path) -> dict[str, str]:
    """The first line of each test's docstring, which a skipped test does not report."""
    try:
        tree = ast.parse(harness.read_bytes())
    except (OSError, SyntaxError):
        return {}
    return {
        node.name: text.splitlines()[0].rstrip(".")
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and (text := ast.get_docstring(node))
    }


def _check(case: ElementTree.Element, titles: dict[str, str]) -> Check:
    found = {
        item.attrib["name"]: item.attrib["value"] for item in case.iter("property")
    }
    name, _, variant = case.attrib["name"].rstrip("]").partition("[")
    title = titles.get(name, name) + f", {variant}" * bool(variant)
    outcome, note = "passed", found.get("note", "")
    for tag, result in (
        ("skipped", "skipped"),
        ("failure", "failed"),
        ("error", "failed"),
    ):
        if (element := case.find(tag)) is not None:
            message = element.get("message", "") + f": {element.text}" * (
                tag == "error"
            )
            outcome, note = result, message.removeprefix(
                "AssertionError: "
            ).removeprefix("Failed: ")
    error, allowed = (
        float(found[key]) if key in found else None for key in ("error", "allowed")
    )
    return Check(title, outcome, int(found.get("values", 0)), error, allowed, note)
