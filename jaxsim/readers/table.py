"""A series' table, whose rows are read in blocks so that memory stays small."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxsim.readers.cells import Rows
from jaxsim.readers.likeness import numbers_of

HEAD, SPREAD = 1000, 200
"""The sample has so many rows from the top, and so many from below."""


class Block(NamedTuple):
    places: Int[np.ndarray, " rows"]
    cells: Shaped[np.ndarray, "rows columns"]
    blank: int = 0
    """Lines among them that could stand for missing values."""
    header: int = 0
    """A line among them on which the header stood again."""


@dataclasses.dataclass
class Table:
    """The rows between the header and the footer."""

    blocks: Callable[[], Iterator[Block]]
    sample: Shaped[np.ndarray, "rows columns"]
    """It begins with the first `HEAD` rows."""
    where: str = "line {}"
    """How a row's place is told."""
    mark: str = "."
    separator: str = ""
    above: Rows = dataclasses.field(default_factory=list)
    """Titles and headers."""
    comments: str = ""
    require_like: Callable[[int, list[str]], None] = lambda line, row: None
    """It refuses a row that is unlike the others, since another table may begin there."""
    two_tables: Callable[[int], str] | None = None
    """It gives the advice for a text in which another table begins at a line."""

    @property
    def width(self) -> int:
        return self.sample.shape[1]

    @functools.cached_property
    def values(self) -> Float[np.ndarray, "rows columns"]:
        """Those of the sample, with NaN wherever a cell is no finite number."""
        return numbers_of(self.sample, self.mark)

    def place(self, row: int, column: int | None = None) -> str:
        has_columns = column is not None and self.width > 1 and "column" not in self.where
        return self.where.format(row) + (f", column {column + 1}" if has_columns else "")  # type: ignore[operator]


def table_of_array(array: np.ndarray) -> Table:
    if array.squeeze().ndim > 2:
        raise ValueError(f"it must hold a row or a table of real numbers, not an array of shape {array.shape}")
    array = array.squeeze() if array.squeeze().ndim == 2 else array.reshape(-1, 1)

    def blocks() -> Iterator[Block]:
        for first in range(0, len(array), 2**20):
            rows = array[first : first + 2**20]
            yield Block(first + 1 + np.arange(len(rows)), rows)

    return Table(blocks, np.concatenate([array[:HEAD], array[HEAD :: len(array) // SPREAD + 1]]), "row {}")
