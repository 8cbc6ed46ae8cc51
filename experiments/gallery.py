"""Puts a full run's figures and claims into the manual, between the markers that its pages have for them."""

import ast
import collections
import re
import textwrap
from pathlib import Path

from PIL import Image

from experiments.claims import NOT_REPRODUCED, VERDICTS, Claim, Findings, claims_table, questions_table
from experiments.scripts import MODULES, source_of

PAGES = {"sequences": "thesis.md", "minority": "thesis-minority.md", "matrix": "thesis-games.md", "beyond": "beyond.md"}
CHAPTERS = {"sequences": "2. Time series", "minority": "3. The Minority Game", "matrix": "4. Zero-sum games"}
COLOURS, WIDTH = 48, 125


def publish(findings: dict[str, Findings], folder: Path, docs: Path) -> None:
    names = {chapter: [name for name in findings if MODULES[name].split(".")[1] == chapter] for chapter in PAGES}
    claims = {chapter: [claim for name in own for claim in findings[name].claims] for chapter, own in names.items()}
    for chapter, page in PAGES.items():
        drawn = [name for name in names[chapter] if (folder / f"{name}.png").exists()]
        for name in drawn:
            _shrink(folder / f"{name}.png", docs / "figures" / f"{name}.png")
        theirs = {name: findings[name].claims[0] for name in drawn if findings[name].claims}
        in_order = sorted(theirs, key=lambda name: theirs[name].place())
        parts = {
            "totals": totals(claims[chapter]),
            "overview": _overview(claims),
            "discrepancies": discrepancies(claims[chapter]),
            "figures": "\n\n".join(_picture(name, f"Section {theirs[name].section}") for name in in_order),
            "claims": claims_table(claims[chapter]),
            "own-figures": "\n\n".join(_picture(name, "Our own") for name in drawn if name not in theirs),
            "questions": questions_table([own for name in names[chapter] for own in findings[name].questions]),
        }
        (docs / page).write_text(filled((docs / page).read_text("utf-8"), parts), "utf-8")


def totals(claims: list[Claim]) -> str:
    full, approximate, misprints, others = _counts(claims)
    return _wrapped(
        f"We tested {len(claims)} claims of this chapter. **Reproduced: {full}. Reproduced within their stated "
        f"approximation: {approximate}. Misprints, which hold as they are meant: {misprints}. Not reproduced: "
        f"{others}.**"
    )


def discrepancies(claims: list[Claim]) -> str:
    """A paragraph for each claim that is not reproduced, and its measurements."""
    paragraphs = [
        _wrapped(f"**Section {claim.section}: {claim.statement}** {claim.discussion}")
        + "\n\n"
        + "\n".join(_wrapped(f"- {line}", "  ") for line in claim.measurements())
        for claim in sorted(claims, key=Claim.place)
        if claim.verdict() == NOT_REPRODUCED
    ]
    return "\n\n".join(paragraphs) or "There is no such claim in this chapter."


def filled(text: str, parts: dict[str, str]) -> str:
    """The text with each part between `<!-- NAME -->` and `<!-- end -->`."""
    marked = rf"(?s)<!-- ({'|'.join(parts)}) -->.*?<!-- end -->"
    return re.sub(marked, lambda match: f"<!-- {match[1]} -->\n\n{parts[match[1]]}\n\n<!-- end -->", text)


def _shrink(source: Path, target: Path) -> None:
    """The octree keeps rare colours, such as those of thin lines."""
    with Image.open(source) as image:
        image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def _counts(claims: list[Claim]) -> list[int]:
    counts = collections.Counter(claim.verdict() for claim in claims)
    return [counts[verdict] for verdict in VERDICTS]


def _overview(claims: dict[str, list[Claim]]) -> str:
    rows = {f"[{title}]({PAGES[chapter]})": claims[chapter] for chapter, title in CHAPTERS.items()}
    rows["All"] = [claim for own in rows.values() for claim in own]
    lines = [["Chapter", "Claims", *map(str.capitalize, VERDICTS)], ["---"] * (2 + len(VERDICTS))]
    lines += [[title, len(own), *_counts(own)] for title, own in rows.items()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _picture(name: str, place: str) -> str:
    """The caption is the script's docstring, as it is now."""
    caption = ast.get_docstring(ast.parse(source_of(MODULES[name])))
    image = f"![{caption.splitlines()[0].removesuffix('.')}](figures/{name}.png)"
    return f"{image}\n\n" + _wrapped(f"**{place}, `{name}`.** {caption}")


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()), WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
