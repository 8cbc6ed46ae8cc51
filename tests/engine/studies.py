"""Small runs of all three drivers. Run as a module, it saves them into a folder, on whatever devices it finds."""

import sys
from pathlib import Path

import jax
import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import models

STUDIES = {
    "game": lambda **rest: js.simulate(
        models.StandardMinorityGame(21, patterns=8), replicas=7, steps=300, burn_in=50, observe=["volatility", "trace"],
        sweep={"start_gap": [0, 3, 9]}, **rest,
    ),
    "solved": lambda **rest: js.simulate(
        models.MatrixGame(np.diag([1, 3]), models.EquilibriumStrategy(), models.FictitiousPlay()), replicas=5, steps=70,
        observe="row_histogram", **rest,
    ),
    "alone": lambda **rest: js.simulate(models.DecisionTable(5, 0.7), replicas=1, steps=300, **rest),
    "cycles": lambda **rest: js.find_cycles(models.ConfusedBitGenerator(8), replicas=101, **rest),
    "chaos": lambda **rest: js.lyapunov_spectrum(models.Henon(), replicas=37, steps=2000, dtype="float64", **rest),
}  # fmt: skip


def assert_same(name, theirs, ours):
    """Integer models agree bit for bit, and the others within their errors."""
    if name != "chaos":
        return xr.testing.assert_equal(theirs, ours)
    theirs, ours = js.summarize(theirs), js.summarize(ours)
    assert theirs["ok"] == ours["ok"]
    assert np.all(abs(theirs["exponents"] - ours["exponents"]) < 4 * ours["exponents_stderr"])


if __name__ == "__main__":
    folder, *cluster = sys.argv[1:]
    if cluster:
        address, process = cluster
        jax.distributed.initialize(address, 2, int(process), None, "deactivate", coordinator_bind_address=address)
    for name, study in STUDIES.items():
        js.save(study(checkpoint=Path(folder, name)), Path(folder, f"{name}-{jax.process_index()}.nc"))
    print(jax.device_count())
