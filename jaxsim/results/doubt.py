"""A doubt: why a number may be wrong by more than its error. A result keeps its doubts in an attribute, as JSON."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from jaxsim import calls
from jaxsim.results.format import flat_values, point_dims
from jaxsim.typeset import printable

NOT_CONVERGED = "not converged"
BIASED = "biased"
NOT_INDEPENDENT = "not independent"
NOT_ALIKE = "not alike"
TIME_STEP = "time step"
JUMPS = "jumps"
ROUNDING = "rounding"
UNRESOLVED = "unresolved"
CENSORED = "censored"
SETTINGS = "settings"
IMPRECISE = "imprecise"
DIVERGING = "diverged"
HEAVY_TAIL = "heavy tail"
FEW_ANCESTORS = "few ancestors"
IN_THE_ERROR = "in the error"
"""The kind of a small bias that a summary adds to the error. No doubt is then left, so it is never listed."""

UNCHECKED = "unchecked"
"""The kind of doubt where no test has failed, but some were not made. It gives no warning."""

EVERY = "all"
"""What stands in place of a variable's name in a doubt about all variables."""

SHOWN = 5


class DoubtWarning(UserWarning):
    """A number may be wrong by more than its error. `doubts(result)` lists the reasons."""


class RoundingWarning(DoubtWarning):
    """Rounding has changed the orbits, so a mean can be off by more than its error."""


class Doubt(NamedTuple):
    kind: str
    advice: str
    """The evidence, and what to change."""
    variable: str = EVERY
    point: Mapping[str, Any] = {}
    """The swept values at which the doubt holds. It is empty if the doubt holds at every point."""
    errors: Mapping[str, Any] = {}
    """What a summary makes of it: see `results.allowances`. If this is empty, the summary keeps its numbers."""

    def listed(self) -> dict[str, Any]:
        """Return the fields that a user sees."""
        return {name: value for name, value in self._asdict().items() if name != "errors"}

    def withholds(self) -> bool:
        """Tell whether it makes some number of a summary NaN."""
        return None in self.errors.get("sizes", ())


WITHHELD: Mapping[str, Any] = {"sizes": [None]}
"""The `errors` of a doubt which makes its whole variable NaN."""


def as_attribute(doubts: Iterable[Doubt]) -> str:
    return json.dumps([doubt._asdict() if doubt.errors else doubt.listed() for doubt in doubts])


def distinct(doubts: Iterable[Doubt]) -> list[Doubt]:
    return list({(*doubt[:3], *doubt.point.items(), str(doubt.errors)): doubt for doubt in doubts}.values())


def stored(attrs: Mapping[str, Any]) -> list[Doubt]:
    if "doubts" in attrs:
        return [Doubt(**fields) for fields in json.loads(attrs["doubts"])]
    old = Doubt(UNCHECKED, "This result was made before jaxsim tested its runs. Repeat the call to have it tested.")
    closed = Doubt(ROUNDING, "Orbits repeat in float32. If the model is chaotic, use dtype float64.")
    return [old, closed] if attrs.get("closed_orbits") else [old]


def concerning(result: xr.Dataset, doubts: Iterable[Doubt]) -> list[Doubt]:
    """Return each doubt once, except those whose point has been cut from the result."""
    each = distinct(doubts)
    if point_count(result) >= result.attrs.get("points", math.inf):  # Its coordinates can have been given new values.
        return each
    return [doubt for doubt, points in zip(each, points_hit(result, each), strict=True) if len(points)]


def points_hit(result: xr.Dataset, doubts: Iterable[Any]) -> Iterator[Sequence[int]]:
    """Yield for each doubt the flat places of the result's points at which it holds. Only its `point` is read."""
    dims, indices = set(point_dims(result)), dict[tuple[str, ...], dict[Any, list[int]]]()
    known = {name for name, coordinate in result.coords.items() if set(coordinate.dims) <= dims}
    for doubt in doubts:
        if not (names := tuple(name for name in doubt.point if name in known)):
            yield range(point_count(result))
            continue
        if names not in indices:
            indices[names] = {}
            for place, values in enumerate(zip(*(flat_values(result, name).tolist() for name in names), strict=True)):
                indices[names].setdefault(values, []).append(place)
        yield indices[names].get(tuple(doubt.point[name] for name in names), [])


def point_count(result: xr.Dataset) -> int:
    return math.prod(result.sizes[dim] for dim in point_dims(result))


def place_of(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:{'.10g' if isinstance(value, float) else ''}}" for name, value in point.items())


def sentences(doubts: Sequence[Doubt], most: int = SHOWN) -> list[str]:
    """Return a line for each variable and kind of doubt, with the evidence of its first point."""
    alike: dict[tuple[str, str], list[Doubt]] = {}
    for doubt in doubts:
        alike.setdefault((doubt.kind, doubt.variable), []).append(doubt)
    lines = []
    for first, *others in alike.values():
        subject = " ".join(filter(None, ["" if first.variable == EVERY else first.variable, _at([first])]))
        also = f" So too {_at(others)}." if _at(others) else "".join(f" {doubt.advice}" for doubt in others)
        also += " Summaries give NaN there." if any(doubt.withholds() for doubt in (first, *others)) else ""
        lines.append(printable(f"{first.kind.capitalize()}{f' ({subject})' if subject else ''}. {first.advice}{also}"))
    return lines if len(lines) <= most else [*lines[:most], f"jaxsim.doubts(result) lists {len(lines) - most} more."]


def _at(doubts: Sequence[Doubt]) -> str:
    places = list(dict.fromkeys(place_of(doubt.point) for doubt in doubts if doubt.point))
    return "" if not places else f"at {'; '.join(places)}" if len(places) <= 3 else f"at {len(places)} other points"


def warn_of(doubts: Iterable[Doubt]) -> None:
    """Give one warning for all the doubts, at the user's own line."""
    if real := [doubt for doubt in doubts if doubt.kind not in (UNCHECKED, IN_THE_ERROR)]:
        rounding = any(doubt.kind == ROUNDING for doubt in real)
        calls.warn("\n".join(sentences(real)), RoundingWarning if rounding else DoubtWarning)
