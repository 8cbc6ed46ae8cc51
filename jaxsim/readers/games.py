"""`read_game`: a user's payoff matrix."""

import collections
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsim.payoffs import Bimatrix, require_playable
from jaxsim.readers.containers import Source, contents_of
from jaxsim.readers.grids import Grid, with_both_players, without_margins
from jaxsim.readers.matrices import parse_matrix
from jaxsim.readers.nfg import is_nfg, parse_nfg
from jaxsim.readers.numbers import to_fractions
from jaxsim.readers.options import Options, require_choice
from jaxsim.readers.printed import Printed, as_plain_table, literal_in


class Payoffs(NamedTuple):
    payoff: Float[np.ndarray, "rows columns"] | Bimatrix
    """What the row player receives; or what each receives, if their sum is not constant."""
    row_labels: list[str]
    column_labels: list[str]


def read_game(
    path: Source,
    *,
    decimal: str | None = None,
    labels: bool | str = False,
    separator: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    layout: str | None = None,
    totals: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Payoffs:
    """The payoffs in a table, a printed matrix, a .npy file, Gambit's .nfg or a DataFrame, with the moves' labels.

    A move without a label gets its number from 1, and a label that repeats gets that number too. A file with two
    readings is refused. The keywords that are not listed here are as for `read_series`.

    Args:
        decimal: "." or ",". With ".", a cell such as 3,5 holds both players' payoffs.
        labels: True if the first row and column are labels even if they are numbers; "none" if no column is.
        layout: "matrix"; or "cells", if each line gives a row's label, a column's label, and one payoff or two. With
            "pairs", each two columns hold both players' payoffs; with "blocks", the second's stand below the first's.
        totals: "keep" or "drop", for a last row or column that is the sum, mean or extreme of the others.

    >>> read_game(pd.DataFrame({"left": [3, -2], "right": [-1, 1]}, index=["up", "down"])).row_labels
    ['up', 'down']
    """
    labels = labels if isinstance(labels, str) else bool(labels)
    require_choice("labels", labels, (False, True, "none"))
    require_choice("layout", layout, (None, "matrix", "cells", "pairs", "blocks"))
    require_choice("totals", totals, (None, "keep", "drop"))
    if (
        isinstance(path, pd.DataFrame)
        and not labels
        and layout != "cells"
        and not path.index.equals(pd.RangeIndex(len(path)))
    ):
        path, labels = path.rename_axis("row") if path.index.nlevels == 1 else path, path.index.nlevels == 1
    with contents_of(path, Options(separator, decimal, header, footer, encoding, sheet)) as (data, options, _):
        if isinstance(data, np.ndarray):
            grid = _of_array(data.astype(float), Printed(data), layout)
        else:
            grid = _of_text(data.decode(), options, labels, layout, totals)
        grid = with_both_players(grid, layout)
        require_playable(*grid.cells.shape)
        payoffs = grid.whole() + 0.0
    payoff = payoffs[0] if len(payoffs) == 1 or _is_constant_sum(*payoffs) else Bimatrix(*payoffs)
    return Payoffs(payoff, *map(_distinct, grid.labels))


def _of_text(text: str, options: Options, labels: bool | str, layout: str | None, totals: str | None) -> Grid:
    if re.fullmatch(r"(?:(?:##|#>) .*\n?)+\s*", text[:10_000]):  # R's output in a report.
        text = re.sub(r"(?m)^#[#>] ", "", text)
    bare = re.sub(r"\A(?:\s*+(?:#|%|//).*+)++", lambda comments: "\n" * comments[0].count("\n"), text)
    if is_nfg(bare):
        payoffs, rows, columns = parse_nfg(bare)
        return Grid.of(payoffs, payoffs[0], rows, columns)
    if text.startswith("%%MatrixMarket") or re.search(r"(?m)\A(?:<.*>\n.*\n)? *\(\d+, \d+\)\t[-\d.e]+$", text[:500]):
        raise ValueError("it lists the entries of a sparse matrix; save the whole matrix, as its toarray() gives it")
    factor = 1.0
    if options.separator is None:
        if text.count("[") + text.count("{") > 10**6 or len(text) > 10**8:
            require_playable(text.count("\n") + 1, len(text) // (text.count("\n") + 1) // 25)
        if printed := literal_in(text):
            cells = printed.cells if printed.cells.ndim > 1 else printed.cells[None]
            values = to_fractions(cells.ravel(), ".").reshape(cells.shape)
            return _of_array(values, printed._replace(cells=cells), layout)
        text, factor = as_plain_table(text)
    grid = without_margins(parse_matrix(text, options, labels, layout), totals)
    return grid._replace(payoffs=factor * grid.payoffs)


def _of_array(values: np.ndarray, printed: Printed, layout: str | None) -> Grid:
    """Three axes hold two matrices, or a pair in each cell."""
    cells, shape = printed.cells, values.shape
    if values.ndim == 2:
        return Grid.of(values[None], cells, printed.rows, printed.columns)
    if values.ndim != 3 or 2 not in (shape[0], shape[2]):
        raise ValueError(f"it must hold a matrix with two axes, or a pair of them, not an array of shape {shape}")
    if shape[0] == shape[2] and not printed.pairs and layout is None:
        raise ValueError(
            "it could hold a matrix for each player, or a pair of payoffs in each cell; give --layout matrix for the "
            "first, or --layout cells for the second"
        )
    if shape[2] == 2 and (shape[0] != 2 or layout == "cells" or (printed.pairs and layout is None)):
        values, cells = np.moveaxis(values, 2, 0), np.moveaxis(cells, 2, 0)
    return Grid.of(values, np.where(np.isfinite(values[0]), cells[1], cells[0]), None, None)


def _is_constant_sum(first: np.ndarray, second: np.ndarray) -> bool:
    """The sums may differ by rounding, which is measured against each cell's own payoffs."""
    sums, sizes = first + second, np.abs(first) + np.abs(second)
    least = np.unravel_index(sizes.argmin(), sizes.shape)
    slack = 1e-15 * sizes + 1e-9 * np.minimum(sizes, np.ptp(first))
    return bool(np.all(np.abs(sums - sums[least]) <= slack + slack[least]))


def _distinct(labels: list[str]) -> list[str]:
    texts = [label or str(place) for place, label in enumerate(labels, 1)]
    while len(counts := collections.Counter(texts)) < len(texts):
        texts = [text if counts[text] == 1 else f"{text} ({place})" for place, text in enumerate(texts, 1)]
    return texts
