"""Calls with no options, against known answers: Sprott's exponents, and the awkward systems."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

import jaxsim as js
from experiments.calibration import known, sprott

SYSTEMS = {name: known.exponent(sprott.model(name), it.exponent) for name, it in (sprott.MAPS | sprott.FLOWS).items()}
SYSTEMS |= known.SYSTEMS

MOST_MISSING = 0.05


def rows(names: Iterable[str] = SYSTEMS) -> Iterator[dict[str, Any]]:
    """A number is wrong if it is off by both 4 errors and 1%, or by 1% with a bias that widens its error past 5%."""
    for name in names:
        (call, variable, truth, entry, size), began = SYSTEMS[name], time.perf_counter()
        summary = js.summarize(result := call(progress=False))
        value, error = (summary[key].values.flat[entry] for key in (variable, f"{variable}_stderr"))
        size, scatter = max(size, abs(truth)), result[variable].std("replica").values.flat[entry] / 16
        allowed = 4 * (error if error < 0.05 * size else scatter)
        yield {
            "system": name,
            "known": truth,
            "found": value,
            "error": error,
            "wrong": abs(value - truth) > max(allowed, 0.01 * size),
            "missing": math.isnan(value),
            **js.chosen(result).iloc[0],
            "seconds": time.perf_counter() - began,
            "doubts": ", ".join(js.doubts(summary)["kind"].unique()),
        }
