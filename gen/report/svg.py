"""Matplotlib's SVG, cut to a tenth of its size so that a report is light and its diffs are short."""

from __future__ import annotations

import base64
import io
import re
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from markupsafe import escape

from ..aliases import Floats
from .plots import saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEAR = 0.2  # points, by which a simplified line may miss
FAR = 1e6  # points, beyond which nothing shows
LARGEST = 150_000  # characters, beyond which a bitmap is smaller
LINK = "{http://www.w3.org/1999/xlink}href"
NUMBER = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")


def inline_picture(figure: Figure, name: str) -> str:
    """An `svg` element for an HTML page, or an `img` for a crowded figure."""
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        root = ElementTree.parse(io.BytesIO(saved(figure, "svg"))).getroot()
    text = _Slimming(root, name).text()
    if len(text) <= LARGEST:
        return text
    return f'<img alt="" src="data:image/png;base64,{base64.b64encode(saved(figure)).decode()}">'


def _short(x: float) -> str:
    return re.sub(r"^(-?)0\.", r"\1.", f"{round(x, 1) + 0:g}")


def _rounded(text: str) -> str:
    return NUMBER.sub(lambda number: _short(float(number[0])), text)


def _simplified(points: Floats) -> Floats:
    """Douglas and Peucker's method."""
    kept, waiting = {0, len(points) - 1}, [(0, len(points) - 1)]
    while waiting:
        first, last = waiting.pop()
        chord, inner = (
            points[last] - points[first],
            points[first + 1 : last] - points[first],
        )
        along = np.clip((inner * chord.conjugate()).real / (abs(chord) ** 2 or 1), 0, 1)
        misses = np.abs(inner - along * chord)
        if len(inner) and misses.max() > NEAR:
            kept.add(worst := first + 1 + int(misses.argmax()))
            waiting += [(first, worst), (worst, last)]
    return points[sorted(kept)]


def _lines(path: str) -> tuple[str, Floats | None]:
    """A path of straight lines in short relative moves, and its points as complex numbers."""
    text, every = "", [np.empty(0, complex)]
    for part in path.split("M")[1:]:
        numbers = np.array(re.sub("[Lz]", " ", part).split(), dtype=float)
        near = np.clip(numbers, -FAR, FAR).view(complex)
        every.append(points := _simplified(near).round(1))
        start, *moves = (
            f"{_short(z.real)} {_short(z.imag)}" for z in np.diff(points, prepend=0)
        )
        text += f"M{start}" + f"l{' '.join(moves)}" * bool(moves) + "z" * ("z" in part)
    return text.replace(" -", "-"), np.concatenate(every)


class _Slimming:
    """Groups are dissolved, styles become classes, and only what strays is clipped."""

    def __init__(self, root: Element, name: str) -> None:
        self.root, self.name = root, re.sub(r"\W", "", name)
        self.styles: dict[str, str] = {}
        self.named = {part.get("id"): part for part in root.iter() if part.get("id")}
        self.defined: dict[str, tuple[str, str]] = (
            {}
        )  # each one's short name and its text

    def text(self) -> str:
        body = list(self.parts(self.root, ""))
        width, height = (
            round(float(x)) for x in self.root.attrib["viewBox"].split()[2:]
        )
        rules = "".join(f".{name}{{{style}}}" for style, name in self.styles.items())
        head = f'<svg viewBox="0 0 {width} {height}" style="max-width:{round(width * 1.45)}px">'
        definitions = "".join(text for _, text in self.defined.values())
        return "\n".join(
            [head, f"<style>{rules}</style><defs>{definitions}</defs>", *body, "</svg>"]
        )

    def styled(self, part: Element) -> str:
        style = re.sub(r"font-family:[^;]*;?|'?DejaVu[^;]*", "", part.get("style", ""))
        style = re.sub(r"font: *(?:[a-z]+ )*([\d.]+px)", r"font-size:\1", style)
        style = re.sub(r"([:;]) +", r"\1", style).strip("; ")
        if not style:
            return ""
        # A page's styles are common to its pictures, so a name follows from its style.
        name = self.styles.setdefault(style, f"s{zlib.crc32(style.encode()) % 16**5:x}")
        return f' class="{name}"'

    def reference(self, link: str) -> str:
        key = link[5:-1] if link.startswith("url") else link[1:]
        if key not in self.defined:
            part, name = self.named[key], f"{self.name}{len(self.defined)}"
            if len(part):
                box = " ".join(
                    f'{k}="{_rounded(x)}"' for k, x in part[0].attrib.items()
                )
                text = f'<clipPath id="{name}"><{part[0].tag.split("}")[1]} {box}/></clipPath>'
            else:
                outline = " ".join(_rounded(part.attrib["d"]).split())
                text = f'<path id="{name}" d="{outline}"{self.styled(part)}/>'
            self.defined[key] = name, text
        return self.defined[key][0]

    def clipped(self, clip: str, points: Floats | None) -> str:
        if not clip:
            return ""
        box = self.named[clip[5:-1]][0]
        if points is not None and box.get("width"):
            x, y, width, height = (
                float(box.attrib[k]) for k in ("x", "y", "width", "height")
            )
            away = points - complex(x + width / 2, y + height / 2)
            if (abs(away.real) < width / 2 + 1).all() and (
                abs(away.imag) < height / 2 + 1
            ).all():
                return ""
        return f' clip-path="url(#{self.reference(clip)})"'

    def parts(self, group: Element, clip: str) -> Iterator[str]:
        for part in group:
            tag, own = part.tag.split("}")[1], part.get("clip-path", clip)
            if tag == "g":
                inner, moved = list(self.parts(part, own)), part.get("transform")
                opening = f'<g transform="{_rounded(moved)}">' if moved else ""
                yield from [opening, *inner, "</g>"] if moved else inner
            elif tag == "path" and (path := part.get("d", "").strip()):
                curved = re.search("[CQ]", path)
                path, points = (
                    (" ".join(_rounded(path).split()), None) if curved else _lines(path)
                )
                yield f'<path d="{path}"{self.styled(part)}{self.clipped(own, points)}/>'
            elif tag == "use":
                x, y = (float(part.get(k, 0)) for k in "xy")
                # A filled region is a mark too, which is placed at the figure's edge.
                if not (x and self.clipped(own, np.array([complex(x, y)]))):
                    mark = self.reference(part.attrib[LINK])
                    yield f'<use href="#{mark}" x="{_short(x)}" y="{_short(y)}"{self.styled(part)}/>'
            elif tag == "text":
                yield self.words(part)
            elif tag == "image":
                given = {
                    k.replace(LINK, "href"): x
                    for k, x in part.attrib.items()
                    if k != "id"
                }
                yield "<image " + " ".join(
                    f'{k}="{"".join(x.split()) if k == "href" else x}"'
                    for k, x in given.items()
                ) + "/>"

    def words(self, part: Element) -> str:
        tag, place = part.tag.split("}")[1], ""
        for key in ("x", "y", "transform"):
            if not re.match(r"$|rotate\(-?0[ )]", value := part.get(key, "")):
                place += f' {key}="{_rounded(value)}"'
        inner = "".join(map(self.words, part)) or escape(part.text or "")
        return f"<{tag}{place}{self.styled(part)}>{inner}</{tag}>"
