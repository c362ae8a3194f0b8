"""Each example's report beside its verification. Name examples to take only those."""

import sys
import tempfile
import time
from pathlib import Path

import odesmith
from odesmith.pipeline import Sources
from odesmith.report import render

from .timing import in_process, markdown

EXAMPLES = Path(__file__).parents[1] / "examples"


def timed(path: str) -> list[float]:
    """Seconds for the harness and for the report, one after the other, and the report's kB."""
    sources = Sources.of(odesmith.load(path))
    start = time.perf_counter()
    verification = sources.verified(lambda stage: None)["full"]
    verified = time.perf_counter()
    if not verification.passed:
        raise RuntimeError(verification.summary())
    _, document = sources.described(False, lambda stage: None)
    (page,) = render(document, Path(tempfile.gettempdir(), "report.html")).values()
    return [verified - start, time.perf_counter() - verified, len(page) / 1000]


def main() -> None:
    paths = [*sorted(EXAMPLES.glob("*.toml")), EXAMPLES / "sixty_inputs.py"]
    headings = ["Example", "Verification, s", "Report, s", "Ratio", "Report, kB"]
    print(markdown(headings, []))
    for path in paths:
        if path.stem in sys.argv[1:] or not sys.argv[1:]:
            # The first run compiles, which would flatter the report.
            found = [in_process("reports", "timed", str(path)) for _ in range(2)][-1]
            if isinstance(found, dict):
                sys.exit(f"{path.name}: {found['failure']}")
            checking, writing, size = found
            figures = f"{checking:.1f} | {writing:.1f} | {writing / checking:.2f}"
            print(f"| {path.stem} | {figures} | {size:.0f} |", flush=True)


if __name__ == "__main__":
    main()
