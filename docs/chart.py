"""Draws the README's chart from the tables of the page on performance: `python -m docs.chart`."""

import io

import matplotlib.pyplot as plt
from PIL import Image

import jaxsim as js
from docs.examples import ROOT, shrunk

WORKS = [
    "CSG, M = 50",
    "CSG spectrum, M = 20",
    "Standard Minority Game, N = 301",
    "Lorenz's flow",
    "Lorenz-96 spectrum, N = 40",
    "Ising model, 64 × 64",
    "1024 coupled maps",
    "A network of 128 units",
]

PANELS = [
    ("The survey", 2, "Two CPU cores", "times as fast as plain vmap(scan)"),
    ("On a GPU", 3, "One H200", "time over that of a hand-written kernel"),
]
"""The section, the column of its table, the title and the label."""


def column_of(section: str, column: int) -> list[float]:
    """Return the figure of each work."""
    page = (ROOT / "docs/explanations/performance.md").read_text("utf-8")
    lines = page.split(f"## {section}\n")[1].split("\n## ")[0].splitlines()
    rows = {cells[0]: cells for line in lines if (cells := line.strip("| ").split(" | "))}
    return [float(rows[work][column]) for work in WORKS]


if __name__ == "__main__":
    with js.plot.style():
        figure, panels = plt.subplots(1, 2, figsize=(8.5, 2.9), sharey=True)
        for axes, (section, column, title, label) in zip(panels, PANELS, strict=True):
            axes.bar_label(axes.barh(WORKS, column_of(section, column)), fmt="%g", padding=2)
            axes.set(title=title, xlabel=label, xmargin=0.12)
            axes.yaxis.grid(False)
        panels[0].invert_yaxis()
        figure.savefig(picture := io.BytesIO(), dpi=110)
    shrunk(Image.open(picture)).save(ROOT / "docs/figures/speed.png", optimize=True)
