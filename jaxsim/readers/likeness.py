"""What the rows of a series' table are like. Titles, settings, headers and footers are the rows unlike them."""

import re
from collections.abc import Collection

import numpy as np
from jaxtyping import Bool, Float, Shaped

from jaxsim.readers.cells import Rows
from jaxsim.readers.numbers import MISSING, to_numbers

_SLIP = re.compile(r"[+-]?\d[\d.,]*[^\s%]?")


def numbers_of(cells: Shaped[np.ndarray, "rows columns"], mark: str) -> Float[np.ndarray, "rows columns"]:
    if cells.shape[1] > 200:
        return to_numbers(cells.ravel(), mark).reshape(cells.shape)
    return np.transpose([to_numbers(column, mark) for column in cells.T])


def numeric(values: Float[np.ndarray, "rows columns"], cells: np.ndarray) -> Bool[np.ndarray, " columns"]:
    """Tell which columns hold mostly numbers, missing values apart."""
    found = np.isfinite(values)
    if len(values) == 1 or cells.dtype != object:
        return found.any(0)
    words = np.vectorize(lambda cell: not MISSING.fullmatch(cell), otypes=[bool])(cells) & ~found
    return found.any(0) & (found.sum(0) >= words.sum(0))


def length(row: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell), default=1)


def padded(rows: Rows, width: int) -> Shaped[np.ndarray, "rows columns"]:
    return np.array([(row + [""] * width)[:width] for row in rows], object).reshape(-1, width)


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell))


class Likeness:
    """The rows that hold most of a sample's numbers set the `width`, and tell which columns have numbers or times."""

    def __init__(self, sample: Rows, mark: str) -> None:
        self.mark, lengths = mark, np.array(list(map(length, sample)))
        counts = np.isfinite(numbers_of(padded(sample, np.sort(lengths)[-max(len(sample) // 10, 1)]), mark)).sum(1)
        if not counts.any():
            raise ValueError("it holds no numbers")
        self.usual = int(np.bincount(lengths, counts).argmax())
        rows = [row for row, own, count in zip(sample, lengths, counts, strict=True) if own == self.usual and count]
        # A last column may be mostly empty, if the rows still have its cell.
        self.width = max([self.usual, *(own for own in lengths[1:].tolist() if own <= min(map(len, rows)))])
        values = numbers_of(cells := padded(rows, self.width), mark)
        self.numeric = numeric(values, cells) if numeric(values, cells).any() else np.isfinite(values).any(0)
        self.shapes = [set(map(_shape, column)) for column in cells[len(cells) // 2 :].T[:200]]
        self.telling = [at for at, shapes in enumerate(self.shapes) if self.numeric[at] or _are_dates(shapes)]

    def is_typical(self, row: list[str]) -> bool:
        return self.usual <= length(row) <= self.width and self.could_be(row) and not any(self._words(row))

    def could_be(self, row: list[str]) -> bool:
        """Tell whether a row could be one of the data, if with gaps or slips of the pen."""
        is_new = _shape(row[0]) not in self.shapes[0]
        is_title = is_new and self.width > 1 and length(row) == 1 and re.search(r"[^\W\d]{2}", row[0])
        is_numbered = len(row) > 1 and row[1:] == [*map(str, range(len(row) - 1))]
        has_corner = is_new and len(row) > 1 and not row[0] and (is_numbered or not self.numeric[0])
        if is_title or has_corner or _holds_years(row):
            return False
        words = [word for word in self._words(row) if word is not None]
        is_led_by_a_word = any(word and not re.search(r"\d", word) for word in self._words(row)[:1])
        return not any(words) or (
            not is_led_by_a_word and len({*words} - {""}) <= max(words.count("") - 1, "" in words)
        )

    def has_the_numbers(self, row: list[str]) -> bool:
        """Tell whether a row has a number wherever the data have one, and is no header of years or of positions."""
        values = to_numbers(padded([row], self.width)[0, self.numeric], self.mark)
        is_header = _holds_years(row) or (len(values) > 1 and np.all(np.diff(values) == 1))
        return length(row) <= self.width and bool(row[0] and np.isfinite(values).all() and not is_header)

    def could_name(self, row: list[str]) -> bool:
        """Tell whether a row has a word above each of the data's columns of numbers."""
        cells = padded([row], self.width)[0, self.numeric]
        return length(row) == self.width and all(cells) and bool(np.isnan(to_numbers(cells, self.mark)).all())

    def is_footer(self, row: list[str]) -> bool:
        """Tell whether it is no row of data, and has no value that could be lost with it."""
        values = to_numbers(padded([row], self.width)[0, self.numeric], self.mark)
        return not self.could_be(row) and (length(row) > self.width or bool(np.isnan(values).all()))

    def _words(self, row: list[str]) -> list[str | None]:
        """Return the cell of each telling column if that is unlike the others; else "", or None for a gap."""
        cells = padded([row], self.width)[0]

        def word(at: int) -> str | None:
            if MISSING.fullmatch(cell := cells[at].strip()):
                return None
            if self.numeric[at]:
                return "" if _SLIP.fullmatch(cell) or np.isfinite(to_numbers([cell], self.mark)[0]) else cell
            return (
                "" if (cell[0].isdigit() and _shape(cell).count("a") < 2) or _shape(cell) in self.shapes[at] else cell
            )

        return list(map(word, self.telling))


def _are_dates(shapes: Collection[str]) -> bool:
    return len(shapes) <= 4 and all(shape.startswith("9") or shape.count("9") > 1 for shape in shapes)


def _holds_years(row: list[str]) -> bool:
    """Tell whether a row names its columns by years."""
    years = [int(cell) for cell in row[:200] if re.fullmatch(r"(1[5-9]|2[01])\d\d", cell)]
    return len(years) > max(min(len(row), 200) / 2, 4) and {*np.diff(years)} in ({1}, {-1})
