"""Finds the scripts of each chapter, and runs one."""

import importlib
import json
import pkgutil
import time
from pathlib import Path

import matplotlib.pyplot as plt

import jaxsim as js
from experiments import beyond, matrix, minority, sequences
from experiments.claims import Claim
from experiments.study import Study

MODULES = {
    module.name.replace("_", "-"): f"{chapter.__name__}.{module.name}"
    for chapter in [sequences, minority, matrix, beyond]
    for module in pkgutil.iter_modules(chapter.__path__)
    if not module.name.startswith("_")
}


def run(name: str, quick: bool, folder: Path) -> str:
    """Save the figure and the claims, and report on them."""
    study, start = Study(quick), time.perf_counter()
    plt.switch_backend("agg")
    with js.plot.style():
        importlib.import_module(MODULES[name]).run(study)
        if study.figure is not None:
            study.figure.savefig(folder / f"{name}.png", dpi=110)
            plt.close(study.figure)
    (folder / f"{name}.json").write_text(json.dumps(study.claims))
    return "\n".join([f"\n{name}, {time.perf_counter() - start:.0f} s", *map(Claim.row, study.claims)])
