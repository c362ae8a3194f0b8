"""What a real browser makes of a report."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

NAMES = "chromium", "chromium-browser", "google-chrome"
CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, NAMES)), None
)
WIDTH = 1000
PROBE = """<script>
const within = (root, query) => [...root.querySelectorAll(query)];
const right = document.body.getBoundingClientRect().right + 1;
const wide = within(document, "math, table, svg, img, p, dl").filter(x => x.getBoundingClientRect().right > right);
const symbols = (root, query) => within(root, query + " mi").map(x => x.className + x.textContent);
const names = symbols(within(document, "#section-1 dl").pop(), "dt");
const missing = within(document, "header, section").flatMap(part => {
  const known = new Set([...names, ...symbols(part, "dt")]);
  return symbols(part, ".formula").filter(x => !known.has(x));
});
document.title = JSON.stringify({
  window: innerWidth,
  wide: wide.map(x => x.textContent.slice(0, 60)),
  missing: [...new Set(missing)],
  symbols: symbols(document, ".formula").length,
  opening: document.querySelector("header").getBoundingClientRect().bottom,
});
</script>"""
# Those of mathematics itself, which need no legend.
COMMON = re.compile(r"(arc)?(sin|cos|tan|cot)h?|exp|log|det|min|max|[π∂∇∞⊤±+−*…⋯]")


def opened(page, *options):
    """What Chromium prints, with its own network features off."""
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{x}" for x in quiet)]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [
            CHROMIUM,
            *flags,
            f"--user-data-dir={profile}",
            *options,
            Path(page).as_uri(),
        ]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=120
        ).stdout


def inspected(page):
    """What is too `wide`, which symbols are `missing` from the legends, and the height of the `opening`."""
    probed = page.with_name(f"probed-{page.name}")
    probed.write_text(
        page.read_text("utf-8").replace("</body>", PROBE + "</body>"), "utf-8"
    )
    dom = opened(probed, f"--window-size={WIDTH},900", "--dump-dom")
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    return found | {"missing": [x for x in found["missing"] if not COMMON.fullmatch(x)]}
