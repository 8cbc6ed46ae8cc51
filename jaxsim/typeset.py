"""Plain text: users' words, numbers with errors, and columns."""

import math
from collections.abc import Sequence
from typing import Any


def printable(text: Any) -> str:
    """Text on one line, with nothing in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def latex_text(text: str) -> str:
    r"""Text in which LaTeX finds no command and no mathematics.

    >>> print(latex_text(r"\input{a_b} $5"))
    \textbackslash{}input\{a\_b\} \$5
    """
    return text.translate(str.maketrans(_LATEX))


def with_error(mean: float, error: float) -> str:
    """`value ± error`, rounded to two digits of the error.

    >>> with_error(0.816973, 0.000412), with_error(1.45e6, 1.4e5), with_error(2.0, 0.0)
    ('0.81697 ± 0.00041', '(1.45 ± 0.14)e6', '2 ± 0')
    """
    if not math.isfinite(mean) or not math.isfinite(error):
        return "n/a" if math.isnan(mean) else f"{mean:.7g}"
    if error == 0:
        return f"{mean:.{12 if mean % 1 == 0 and abs(mean) < 2**31 else 7}g} ± 0"
    # An error far below the value's last digits is rounding, and must not call for a string of them.
    size = math.floor(math.log10(max(abs(mean), error)))
    last = max(math.floor(math.log10(error)) - 1, size - 7)
    power = size if size >= 6 or (size < -3 and last < -7) else 0
    digits = max(power - last, 0)
    text = f"{mean / 10.0**power:.{digits}f} ± {max(error, 10.0**last) / 10.0**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def align(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells in right-aligned columns, with a rule under the first."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(
        "  ".join(" " * (width - _width(cell)) + cell for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in ruled
    )


def _width(text: str) -> int:
    """In a terminal, where a Chinese letter takes two places and an accent none."""
    if text.isascii():
        return len(text)
    import wcwidth

    return max(wcwidth.wcswidth(text), 0)
