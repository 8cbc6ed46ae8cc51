"""A table's parts as plain text, Markdown or LaTeX. What a user wrote stays text in each."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from jaxsim.typeset import align, latex_text


class Number(str):
    """A cell that we wrote: a value, perhaps with its error and a mark."""


class Grid(NamedTuple):
    rows: list[list[str]]
    """The rows of cells, of which the first holds the columns' names."""
    title: str = ""
    note: str = ""


class Doubts(NamedTuple):
    sentences: list[str]


Part = str | Grid | Doubts


def as_text(parts: Sequence[Part]) -> str:
    def text(part: Part) -> str:
        if isinstance(part, Grid):
            return "\n".join(filter(None, [part.title, align(part.rows), part.note]))
        if isinstance(part, Doubts):
            listed = [
                textwrap.fill(sentence, 110, initial_indent="! ", subsequent_indent="  ") for sentence in part.sentences
            ]
            return "\n".join(["Doubts:", *listed] if listed else [])
        return part

    return "\n\n".join(filter(None, map(text, parts)))


def as_markdown(parts: Sequence[Part]) -> str:
    def escaped(text: str) -> str:
        if isinstance(text, Number):
            return text.strip().replace("*", r"\*")
        # An underscore within a word means nothing, and a line's first characters may begin a list or a heading.
        text = re.sub(r"[\\`*\[\]<>|$~&#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.", r"\\\g<0>", text.strip())
        return re.sub(r"^(\d*)([-+=]|[.)](?= ))", r"\1\\\2", text)

    def text(part: Part) -> str:
        if isinstance(part, Grid):
            head, *rows = (f"| {' | '.join(map(escaped, row))} |" for row in part.rows)
            grid = "\n".join([head, "|" + "---:|" * len(part.rows[0]), *rows])
            return "\n\n".join(filter(None, [escaped(part.title), grid, escaped(part.note)]))
        if isinstance(part, Doubts):
            return "\n".join(
                ["Doubts:\n", *(f"- {escaped(sentence)}" for sentence in part.sentences)] if part.sentences else []
            )
        return "  \n".join(map(escaped, part.splitlines()))

    return "\n\n".join(filter(None, map(text, parts)))


def as_latex(parts: Sequence[Part]) -> str:
    """Return the parts as LaTeX, with each grid as a `tabular`, which needs no package.

    All else becomes comments, from which to write a caption.
    """

    def comment(lines: Sequence[str]) -> list[str]:
        return [f"% {line}" for line in lines if line]

    def lines(part: Part) -> list[str]:
        if isinstance(part, Grid):
            head, *rows = (" & ".join(map(_latex_cell, row)) + r" \\" for row in part.rows)
            begin = r"\begin{tabular}{" + "r" * len(part.rows[0]) + "}"
            grid = [begin, r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}"]
            return [*comment([part.title]), *grid, *comment([part.note])]
        return comment(
            [f"Doubt: {sentence}" for sentence in part.sentences] if isinstance(part, Doubts) else part.splitlines()
        )

    return "\n\n".join(filter(None, ("\n".join(lines(part)) for part in parts)))


def _latex_cell(cell: str) -> str:
    if not isinstance(cell, Number) or cell.startswith("n/a"):
        return latex_text(cell.strip())
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell.strip())
    for plain, mathematics in {"±": r"\pm", "inf": r"\infty", " *": "{}^{*}", " †": r"{}^{\dagger}"}.items():
        text = text.replace(plain, mathematics)
    return f"${text}$"
