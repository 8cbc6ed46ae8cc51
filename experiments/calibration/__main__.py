"""Calibrates the doubts. It exits 1 if a published system is wrong in silence."""

import argparse
import sys
import warnings

import pandas as pd

import jaxsim as js
from experiments.calibration import cost, exact, sprott

PARTS = ("exact", "sprott", "cost")


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.calibration", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="one of the three tables")
    parser.add_argument("--seeds", type=int, default=200, help="for each sound run")
    parser.add_argument("--dry-run", action="store_true", help="only check the arguments")
    arguments, silent = parser.parse_args(), 0
    warnings.simplefilter("ignore", js.DoubtWarning)
    rows = {"exact": exact.rows(arguments.seeds), "sprott": sprott.rows(), "cost": cost.rows()}
    for part in [] if arguments.dry_run else [arguments.only] if arguments.only else PARTS:
        table = pd.DataFrame(rows[part])
        print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n", flush=True)
        if part == "sprott":
            silent = (table["wrong"] & (table["doubts"] == "")).sum()
    return int(silent > 0)


if __name__ == "__main__":
    sys.exit(main())
