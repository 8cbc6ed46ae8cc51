"""`read_game`: a user's payoff matrix."""

import collections
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsim.files import PathLike
from jaxsim.models.matrix.equilibrium import Bimatrix
from jaxsim.models.matrix.game import require_playable
from jaxsim.readers.cells import decode
from jaxsim.readers.matrices import parse_matrix
from jaxsim.readers.nfg import is_nfg, parse_nfg
from jaxsim.readers.sheets import NPY, array_table, file_contents, load_array


class Payoffs(NamedTuple):
    payoff: Float[np.ndarray, "rows columns"] | Bimatrix
    """What the row player receives; or what each receives, if their sum is not constant."""
    row_labels: list[str]
    column_labels: list[str]


def read_game(path: PathLike, *, decimal: str | None = None, labels: bool = False) -> Payoffs:
    """The payoff matrix in a CSV, TSV or whitespace table, a .npy file, or Gambit's .nfg.

    A move without a label gets its number from 1, and a label that repeats gets that number too.

    Args:
        decimal: "." or ",", if the file leaves the decimal mark in doubt.
        labels: whether a table's first row and column are labels even if they are numbers.
    """
    with file_contents(path, decimal) as data:
        if data.startswith(NPY):
            payoff, rows, columns = _from_array(load_array(data))
        else:
            text = decode(data)
            bare = re.sub(r"\A(?:\s*+(?:#|%|//).*+)++", lambda comments: "\n" * comments[0].count("\n"), text)
            payoff, rows, columns = parse_nfg(bare) if is_nfg(bare) else parse_matrix(text, decimal, labels)
        require_playable(*payoff.shape[-2:])
    payoff = payoff[0] + 0.0 if payoff.ndim > 2 and _is_constant_sum(*payoff) else payoff + 0.0
    return Payoffs(payoff if payoff.ndim == 2 else Bimatrix(*payoff), _distinct(rows), _distinct(columns))


def _is_constant_sum(first: np.ndarray, second: np.ndarray) -> bool:
    """The sums may differ by rounding, which is measured against each cell's own payoffs."""
    sums, sizes = first + second, np.abs(first) + np.abs(second)
    least = np.unravel_index(sizes.argmin(), sizes.shape)
    slack = 1e-15 * sizes + 1e-9 * np.minimum(sizes, np.ptp(first))
    return bool(np.all(np.abs(sums - sums[least]) <= slack + slack[least]))


def _from_array(array: np.ndarray) -> tuple[Float[np.ndarray, "rows columns"], list[str], list[str]]:
    if array.ndim != 2:
        raise ValueError(f"it must hold a matrix with two axes, not an array of shape {array.shape}")
    require_playable(*array.shape)
    return array_table(array).require(slice(None), slice(None)), [""] * len(array), [""] * array.shape[1]


def _distinct(labels: list[str]) -> list[str]:
    texts = [label or str(place) for place, label in enumerate(labels, 1)]
    while len(counts := collections.Counter(texts)) < len(texts):
        texts = [text if counts[text] == 1 else f"{text} ({place})" for place, text in enumerate(texts, 1)]
    return texts
