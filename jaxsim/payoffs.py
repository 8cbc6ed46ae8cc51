"""What the matrix game and the reader of its files share."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

MAX_MOVES = 10_000
MAX_PAYOFFS = 4_000_000


class Bimatrix(NamedTuple):
    """What each player receives in a game that is not zero-sum. Both have a row for each move of the row player."""

    row: Float[np.ndarray, "rows columns"]
    column: Float[np.ndarray, "rows columns"]


def require_playable(rows: int, columns: int, slack: float = 1) -> None:
    if max(rows, columns) > slack * MAX_MOVES or rows * columns > slack * MAX_PAYOFFS:
        size = f"{'about ' * (slack > 1)}{rows} × {columns}"
        raise ValueError(
            f"a game of {size} is past the limit of {MAX_MOVES:,} moves a side and {MAX_PAYOFFS:,} payoffs"
        )
