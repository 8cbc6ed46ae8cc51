"""Tells the labels of a game's rows and columns from its payoffs, and refuses numbers that could be either."""

import re

import numpy as np

from jaxsim import calls
from jaxsim.readers.grids import is_unlike
from jaxsim.readers.matrix_rows import NUMERAL, Row
from jaxsim.readers.options import Options

_CORNER_WORD = r"strateg(y|ies)|(row|move|player|action|option|name|label|payoff)s?|index|id"
_CORNER = re.compile(
    rf".*\\.*|.*[^\W\d] ?/ ?[^\W\d].*|({_CORNER_WORD})([ _]({_CORNER_WORD}))?|player ?\w|unnamed.*", re.I
)


def _counts(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def is_numbered_header(top: Row, rest: list[Row], spaced: bool) -> bool:
    """Whether the first row labels the columns with numbers, as pandas does, rather than lacking its first payoff."""
    names, firsts = all(row.is_word(0) for row in rest), np.array([row.values[0] for row in rest])
    if len(top.cells) == len(rest[0].cells) - 1 and np.isfinite(top.values[0]):
        return names or (spaced and _counts(top.values) and _counts(firsts) and top.values[0] == firsts[0])
    if names or np.isfinite(top.values[0]):
        corner = bool(_CORNER.fullmatch(top.cells[0])) and not _CORNER.fullmatch(rest[0].cells[0])
        plain = _counts(top.values[1:]) or bool(re.search(r"(?i)\\|strateg|payoff|unnamed", top.cells[0]))
        return names and (not top.cells[0] or (corner and plain))
    alike = np.array_equal(top.values[1:], firsts) or (_counts(top.values[1:]) and _counts(firsts))
    return (alike and len(firsts) > 1 and not re.fullmatch(r"(?i)n/?a|[+-]?(nan|inf.*)", top.cells[0])) or bool(
        _CORNER.fullmatch(top.cells[0])
    )


def with_whole_labels(body: list[Row]) -> list[Row]:
    """Join the words of labels such as "go left", and the number in "Row 1" if the words alone are all alike."""
    starts = [next((place for place in range(len(row.cells)) if not row.is_word(place)), 1) or 1 for row in body]
    if len({len(row.cells) - start for row, start in zip(body, starts, strict=True)}) > 1:
        starts = [1] * len(body)
    alike = len({tuple(row.cells[:start]) for row, start in zip(body, starts, strict=True)}) == 1
    if len(body) > 1 and alike and _counts(np.array([row.values[starts[0] :][:1].sum() for row in body])):
        starts = [start + 1 for start in starts]
    return [row.relabelled(" ".join(row.cells[:start]), start) for row, start in zip(body, starts, strict=True)]


def first_column_is_labels(header: list[str], body: list[Row], width: int, indented: bool) -> bool:
    """Whether the header marks a first column of numbers as labels: by an empty corner, its name, or its absence."""
    if len(header) == width and width > 1:
        return not header[0] or (bool(_CORNER.fullmatch(header[0])) and not _CORNER.fullmatch(header[1]))
    firsts = np.array([row.values[0] for row in body])
    return len(header) == width - 1 > 1 < len(body) and (_counts(firsts) or (indented and all(np.diff(firsts) > 0)))


def header_of(above: list[Row], body: list[Row]) -> list[str]:
    """The last row above the payoffs, unless that gives one unit to all, or names the labels as pandas does."""
    if (
        len(above) > 1
        and (len(above[-1].cells) == 1 or len({*above[-1].cells[1:]}) == 1 < len(above[-1].cells[1:]))
        and above[-1].line == above[-2].line + 1
        and len(above[-2].cells) >= max(len(body[0].cells) - 1, 2)
    ):
        return above[-2].cells
    return above[-1].cells if above else []


def without_players(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """A textbook puts the row player's name in a column of its own, before the labels."""
    twice = all(len(row.cells) > 2 and row.is_word(1) and np.isnan(row.values[0]) for row in body)
    if len(body) > 1 and twice and len({row.cells[0] for row in body} - {""}) <= 1:
        return header[1:], [row.relabelled(row.cells[1], 2) for row in body]
    return header, body


def without_remarks(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """A last column of words labels the rows, unless the first does."""
    worded = all(
        len(row.cells) == len(header) > 2 and row.is_word(-1) and not NUMERAL.fullmatch(row.cells[-1]) for row in body
    )
    if not worded or len(body) < 2 or not np.isfinite([row.values[1:-1] for row in body]).all():
        return header, body
    cut = [Row(row.line, row.cells[:-1], row.values[:-1], row.seconds[:-1]) for row in body]
    named = all(row.is_word(0) for row in body)
    calls.warn(
        f"column {len(header)} holds words, and was taken for {'remarks' if named else 'labels'}, not for a move"
    )
    if named:
        return header[:-1], cut
    return ["", *header[:-1]], [own.relabelled(row.cells[-1], 0) for own, row in zip(cut, body, strict=True)]


def is_header_of_pandas(body: list[Row]) -> bool:
    """Whether the first row is the 0, 1, 2 that it writes above columns without names."""
    top, (rows, columns) = body[0], (len(body) - 1, len(body[0].cells))
    if top.cells != list(map(str, range(columns))) or min(rows, columns) < 2:
        return False
    if all("." in cell for row in body[1:] for cell in row.cells):
        return True
    if rows + 1 != columns:
        raise _header_or_payoffs(top.line)
    return False


def _header_or_payoffs(line: int, labels: str = "") -> ValueError:
    return ValueError(
        f"line {line} may label the columns, or hold payoffs; give {labels or f'--header {line}'} for the first, or "
        f"--header {line - 1} for the second"
    )


def column_labels(header: list[str], line: int, width: int, skip: int, spaced: bool) -> list[str]:
    count = width - skip
    if len(header) > width and not spaced and (count < 2 and not header[0]):
        raise ValueError(f"line {line} has {width} cells, where the header has {len(header)}")
    if len(header) > width > 1 and not spaced and len(header) <= 2 * width:
        calls.warn(f"column {width + 1} ({header[width][:40]!r}) is empty, and was taken for no move")
        return header[skip:width]
    if skip and len(header) == count > 1 and not header[0]:  # Below its corner, the last column has no name.
        return [*header[1:], ""]
    return header[-count:] if count <= len(header) <= width else [""] * count


def refuse_possible_labels(body: list[Row], header: list[str], skip: int, options: Options) -> None:
    firsts, top = np.array([row.values[0] for row in body]), body[0].values[skip:]
    below, beside = (
        np.concatenate([[], *own]) for own in ([row.values for row in body[1:]], [row.values[1:] for row in body])
    )
    cornered = len(body) > 3 and not header and _counts(firsts) and _counts(top) and firsts[0] == 0
    if not skip and len(body) > 1:
        counted = cornered or (_counts(firsts) and (len(header) > 2 or len(body[0].cells) == len(body) + 1 > 3))
        named = len(header) == len(body[0].cells) > 2
        if counted or (named and (_may_label(firsts, beside) or (_rises(firsts) and _is_set_apart(header)))):
            advice = "--labels" if header or cornered else "--labels --header 0"
            raise ValueError(
                f"the first column may label the rows, or hold payoffs; give {advice} for the first, or --no-labels "
                "for the second"
            )
    if not header and options.header is None and len(top) > 1 and len(body) > 1:
        if (
            skip
            and len(body) > 2
            and (_counts(top) or _may_label(top, below))
            and is_unlike([row.cells[0] for row in body[::-1]])
        ):
            raise _header_or_payoffs(body[0].line, "--labels")
        if not skip and _counts(top) and top[0] == 1 and len(body) == len(top) + 1 > 3:
            raise _header_or_payoffs(body[0].line)


def _may_label(values: np.ndarray, others: np.ndarray) -> bool:
    """As bids or prices would, which rise evenly, or lie well above the payoffs."""
    above = np.all(np.diff(values) > 0) and values[0] > 1.5 * np.fmax.reduce(abs(others), initial=0)
    return bool(above or (len(values) > 2 and _rises(values)))


def _rises(values: np.ndarray) -> bool:
    return len({*np.diff(values)}) == 1 and values[1] > values[0] >= 0


def _is_set_apart(header: list[str]) -> bool:
    """Whether the first name is unlike the others, as in Bid, A, B."""
    return is_unlike(header[::-1]) and not is_unlike(header[1:])
