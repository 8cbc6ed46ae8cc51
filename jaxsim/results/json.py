"""A result's summary as strict JSON."""

import json
import math
from typing import Any

import xarray as xr

from jaxsim.results.chosen import CHOSEN, by_point
from jaxsim.results.format import plain
from jaxsim.results.points import Average, Points
from jaxsim.results.summary import settings_of

JSON_FORMAT = 1
SETTINGS = (
    "replicas",
    "first_replica",
    "repeats",
    "steps",
    "burn_in",
    "substeps",
    "seed",
    "dtype",
    "engine",
    "engine_reason",
    "method",
    "exponents_per",
    "closed_orbits",
    "source",
)


def to_json(result: xr.Dataset, model: str, names: list[str] | None = None) -> str:
    all_points = Points(result, names)
    points = [
        {
            "parameters": point.parameters,
            "status": point.status,
            "observables": {name: _entry(average) for name, average in point.averages.items()},
        }
        for point in all_points
    ]
    for point, settings in zip(
        points, by_point(all_points.summary) if CHOSEN in all_points.summary.attrs else (), strict=False
    ):
        point["chosen"] = settings
    attrs = settings_of(result)
    settings = {name: attrs[name] for name in SETTINGS if name in attrs}
    solution = {
        name: json.loads(result.attrs[name]) for name in ("equilibrium", "pure_equilibria") if name in result.attrs
    }
    document = {"format": JSON_FORMAT, "model": model, "settings": settings, **solution, "points": points}
    document |= (
        {"derived": {name: _entry(average) for name, average in all_points.across.items()}} if all_points.across else {}
    )
    return strict_json(document | {"doubts": [doubt.listed() for doubt in all_points.doubts]})


def prediction_to_json(result: xr.Dataset) -> str:
    """Return predictions as the other commands' JSON: a point for each memory, and an observable for each predictor."""
    points = []
    for row in (result.sel(memory=memory) for memory in result["memory"].values):
        scored, successes = row["scored"].item(), row["success"].to_series().to_dict()
        points.append(
            {
                "parameters": {"memory": row["memory"].item()},
                "scored": scored,
                "guessing": [row["guessing_low"].item(), row["guessing_high"].item()],
                "majority": row["majority"].item(),
                "observables": {name: {"mean": success, "stderr": None} for name, success in successes.items()},
            }
        )
    settings = {name: result.attrs.get(name) for name in ("coding", "bits", "ties", "burn_in", "source", "reading")}
    return strict_json({"format": JSON_FORMAT, "settings": settings, "points": points})


def strict_json(document: Any) -> str:
    """Return the document as JSON, with null for each number that is not finite."""
    return json.dumps(_finite(plain(document)), allow_nan=False)


def _entry(average: Average) -> dict[str, Any]:
    return {name: value for name, value in average._asdict().items() if value is not None and (name != "axes" or value)}


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
