"""Finds the scripts of each chapter, runs one, and knows whether its results are still current."""

import functools
import hashlib
import importlib
import importlib.metadata
import json
import pkgutil
import re
import time
from pathlib import Path

import matplotlib.pyplot as plt

import jaxsim as js
from experiments import beyond, matrix, minority, sequences
from experiments.claims import Findings
from experiments.study import Study

ROOT = Path(__file__).parents[1]

MODULES = {
    module.name.replace("_", "-"): f"{chapter.__name__}.{module.name}"
    for chapter in [sequences, minority, matrix, beyond]
    for module in pkgutil.iter_modules(chapter.__path__)
    if not module.name.startswith("_")
}


def run(name: str, quick: bool, folder: Path) -> str:
    """Save the figure and the claims, and report on them. The record comes last, and marks the script as done."""
    study, start, record = Study(quick), time.perf_counter(), folder / f"{name}.json"
    made_by = _fingerprint(name, quick)
    plt.switch_backend("agg")
    with js.plot.style():
        importlib.import_module(MODULES[name]).run(study)
        if study.figure is not None:
            study.figure.savefig(folder / f"{name}.png", dpi=110)
            plt.close(study.figure)
    about = {"made_by": made_by, "quick": quick, "figure": study.figure is not None}
    record.write_text(json.dumps(about | study.findings._asdict()))
    rows = [own.row() for own in [*study.findings.claims, *study.findings.questions]]
    return "\n".join([f"\n{name}, {time.perf_counter() - start:.0f} s", *rows])


def saved(name: str, quick: bool, folder: Path, any_code: bool = False) -> Findings | None:
    """None unless the script has run to its end at this size, and with the present code or with `any_code`."""
    try:
        record = json.loads((folder / f"{name}.json").read_text())
        whole = (folder / f"{name}.png").exists() or not record["figure"]
        current = record["quick"] == quick and (any_code or record["made_by"] == _fingerprint(name, quick))
        return Findings.from_json(record["claims"], record["questions"]) if whole and current else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def source_of(module: str) -> str:
    return ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")


def _fingerprint(name: str, quick: bool) -> str:
    text = f"{quick} {importlib.metadata.version('jax')} {_library()} {_with_helpers(MODULES[name])}"
    return hashlib.sha256(text.encode()).hexdigest()


def _with_helpers(module: str) -> str:
    source = source_of(module)
    return source + "".join(map(_with_helpers, re.findall(r"(?m)^from (experiments\.[\w.]+) import", source)))


@functools.cache
def _library() -> str:
    return "".join(path.read_text("utf-8") for path in sorted(Path(js.__file__).parent.rglob("*.py")))
