"""The games that several scripts play. The thesis gives neither its matrices nor its learning rate; we take η = 1."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

import jaxsim as js

C5 = np.array([[2, -1, 3, 0, 1], [-2, 3, 0, 1, -1], [1, -3, -2, 4, 0], [0, 2, -4, -1, 3], [-3, 0, 1, -2, -2]], float)
B5 = np.array([0.3, 0.1, 0.2, 0.25, 0.15])


def with_matrices(game: js.models.MatrixGame, observe: list[Any], **keywords: Any) -> xr.Dataset:
    """A run that also holds each replica's `matrix`, and its `value`, `row_optimum` and `column_optimum`."""
    matrix = js.Final(lambda state, play: game.matrix(state), dims=["row_move", "column_move"])
    runs = js.simulate(game, observe=[*observe, {"matrix": matrix}], **keywords)
    solution, dims = js.equilibrium(runs["matrix"].values), runs["status"].dims
    return runs.assign(
        value=(dims, solution.value),
        row_optimum=((*dims, "row_move"), solution.row),
        column_optimum=((*dims, "column_move"), solution.column),
    )


def cosine(left: Float[np.ndarray, "... size"], right: Float[np.ndarray, "... size"]) -> Float[np.ndarray, "..."]:
    return np.sum(left * right, -1) / np.linalg.norm(left, axis=-1) / np.linalg.norm(right, axis=-1)
