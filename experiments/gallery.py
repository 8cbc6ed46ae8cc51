"""Puts a full run's figures and claims into the manual, between the markers that its pages have for them."""

import ast
import itertools
import re
from pathlib import Path

from PIL import Image

from experiments.claims import Claim, table
from experiments.scripts import MODULES, source_of

PAGES = {"sequences": "thesis.md", "minority": "thesis-minority.md", "matrix": "thesis-games.md", "beyond": "beyond.md"}
COLOURS = 48


def publish(claims: dict[str, list[Claim]], folder: Path, docs: Path) -> None:
    for chapter, page in PAGES.items():
        names = [name for name, module in MODULES.items() if module.split(".")[1] == chapter]
        drawn = [name for name in names if (folder / f"{name}.png").exists()]
        for name in drawn:
            _shrink(folder / f"{name}.png", docs / "figures" / f"{name}.png")
        parts = {"figures": _pictures(drawn), "claims": table([claim for name in names for claim in claims[name]])}
        (docs / page).write_text(filled((docs / page).read_text("utf-8"), parts), "utf-8")


def filled(text: str, parts: dict[str, str]) -> str:
    """The text with each part between `<!-- NAME -->` and `<!-- end -->`."""
    marked = rf"(?s)<!-- ({'|'.join(parts)}) -->.*?<!-- end -->"
    return re.sub(marked, lambda match: f"<!-- {match[1]} -->\n\n{parts[match[1]]}\n\n<!-- end -->", text)


def _shrink(source: Path, target: Path) -> None:
    """The octree keeps rare colours, such as those of thin lines."""
    with Image.open(source) as image:
        image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def _pictures(names: list[str]) -> str:
    captions = [ast.get_docstring(ast.parse(source_of(MODULES[name]))).splitlines()[0] for name in names]
    cells = [f"![{name}](figures/{name}.png) `{name}`: {text}" for name, text in zip(names, captions, strict=True)]
    rows = itertools.zip_longest(cells[::2], cells[1::2], fillvalue="")
    return "\n".join(["| | |", "|---|---|", *(f"| {left} | {right} |" for left, right in rows)])
