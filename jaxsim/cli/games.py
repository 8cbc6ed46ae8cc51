"""What `jaxsim game` does beyond `simulate`."""

import json
import os
from typing import Any

import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import calls
from jaxsim.models import LearningGame
from jaxsim.models.matrix.equilibrium import pure_equilibria
from jaxsim.payoffs import Bimatrix
from jaxsim.results.format import plain

MOST_EQUILIBRIA = 1000


def play(file: str, reading: dict[str, Any], given: dict[str, Any], **keywords: Any) -> xr.Dataset:
    """Let the learners play the game in a file. The result carries its source and its equilibria."""
    payoff, rows, columns = js.read_game(file, **reading)
    spread = np.ptp(payoff, (-2, -1)).max()
    # At η = 1, tiny payoffs would not move weights of length 1, and huge ones would overflow.
    rate: dict[str, Any] = {} if spread == 0 or 0.1 <= spread <= 1e10 else {"eta": float(f"{1 / spread:.2g}")}
    game = LearningGame(payoff, **(rate | given), row_labels=rows, column_labels=columns)
    if "eta" in given and "optimistic" in (given.get("row"), given.get("column")):
        calls.warn("--eta is the rate of networks; an optimistic player's is --optimistic-eta")
    result = js.simulate(game, **keywords)
    if isinstance(payoff, Bimatrix):
        solution = {"pure_equilibria": json.dumps(pure_equilibria(np.array(payoff))[:MOST_EQUILIBRIA])}
    else:
        value, row, column, _ = js.equilibrium(payoff)
        solution = {"equilibrium": json.dumps(plain({"value": value, "row": row, "column": column}))}
    moves = {"row_move": rows, "column_move": columns}
    return result.assign_coords(moves).assign_attrs(solution, source=os.path.basename(file))
