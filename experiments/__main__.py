"""Redraws figures of the thesis, and checks its claims against the same runs."""

import argparse
import functools
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from experiments.claims import Claim, table
from experiments.scripts import MODULES, run


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(MODULES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small runs, whose verdicts can be less sharp")
    parser.add_argument(
        "--out", type=Path, help="the folder; by default output/experiments or output/experiments-quick"
    )
    arguments = parser.parse_args()
    names = [name.lower().replace("_", "-") for name in arguments.names] or list(MODULES)
    if unknown := set(names) - set(MODULES):
        parser.error(f"unknown experiment {min(unknown)!r}; choose from {', '.join(MODULES)}")
    folder = arguments.out or Path("output", "experiments" + "-quick" * arguments.quick)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "claims.md").touch()
    except OSError as error:
        parser.error(f"cannot write to {str(folder)!r}: {error.strerror}")

    # A script spends much of its time compiling, on one core. So a second one runs beside it.
    with ProcessPoolExecutor(min(2, len(names)), multiprocessing.get_context("spawn")) as pool:
        for report in pool.map(functools.partial(run, quick=arguments.quick, folder=folder), names):
            print(report, flush=True)
    saved = [path for name in MODULES if (path := folder / f"{name}.json").exists()]
    claims = [Claim(*row) for path in saved for row in json.loads(path.read_text())]
    (folder / "claims.md").write_text(table(claims) + "\n", encoding="utf-8")
    print(f"\nThe figures and claims.md are in {folder}.")


if __name__ == "__main__":
    main()
