"""Calibrates the defaults and the doubts. It exits 1 if a known answer is missed, or too many are withheld."""

import argparse
import sys
import warnings

import pandas as pd

import jaxsim as js
from experiments.calibration import cost, defaults, exact, rare

PARTS = ("exact", "defaults", "rare", "cost")


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.calibration", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="one of the tables")
    parser.add_argument("--seeds", type=int, default=200, help="for each sound run; a fifth as many for rare events")
    parser.add_argument("--dry-run", action="store_true", help="only check the arguments")
    arguments, failed = parser.parse_args(), False
    warnings.simplefilter("ignore", js.DoubtWarning)
    rows = {"exact": exact.rows(arguments.seeds), "defaults": defaults.rows(), "cost": cost.rows()}
    rows["rare"] = rare.rows(arguments.seeds // 5)
    for part in [] if arguments.dry_run else [arguments.only] if arguments.only else PARTS:
        table = pd.DataFrame(rows[part])
        print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n", flush=True)
        if part == "defaults":
            failed = table["wrong"].any() or table["missing"].mean() > defaults.MOST_MISSING
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
