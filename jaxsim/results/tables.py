"""A result's summary as tables for a person."""

import itertools
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.results.doubt import sentences
from jaxsim.results.points import Average, Point, describe, fixed_parameters, occupied_rows, points_of, show
from jaxsim.results.prediction_table import prediction_heading, prediction_table
from jaxsim.results.summary import doubts_of, settings_of
from jaxsim.theory.predictions import predict
from jaxsim.typeset import align, printable, with_error

MAX_ROWS, MAX_DOUBTS = 100, 20
COLUMNS = 5
UNRESOLVED, CENSORED = "*", "†"


def table(result: xr.Dataset, *, names: Iterable[str] | None = None) -> str:
    """The means and errors of a result or its summary, as the command line prints them; all, or `names`."""
    if isinstance(result, xr.Dataset) and result.attrs.get("analysis") == "predict":
        return prediction_table(result)
    parts = tables_of(points_of(result, names), result)
    return "\n\n".join(filter(None, [heading(result), *parts]))


def tables_of(points: list[Point], result: xr.Dataset) -> list[str]:
    """The table of the numbers, one for each vector, the notes, and the doubts."""
    attrs, doubts = result.attrs, sentences(doubts_of(result), MAX_DOUBTS)
    vectors = [name for name, average in points[0].averages.items() if average.axes]
    parts = [_scalar_table(points, attrs["model"])]
    for name in vectors:
        parts += [_vector_table(name, points[first : first + COLUMNS]) for first in range(0, len(points), COLUMNS)]
    listed = (textwrap.fill(doubt, 110, initial_indent="! ", subsequent_indent="  ") for doubt in doubts)
    return [*parts, "\n".join(_notes(points, attrs)), "\n".join(["Doubts:", *listed] if doubts else [])]


def heading(result: xr.Dataset) -> str:
    if result.attrs["analysis"] == "predict":
        return prediction_heading(result)
    attrs, fixed = settings_of(result), describe(fixed_parameters(result))
    replicas = result.sizes.get("replica", int(attrs["replicas"]))
    steps, burn_in, seed, dtype = (_alternatives(attrs[name]) for name in ("steps", "burn_in", "seed", "dtype"))
    limit = "up to " if attrs["analysis"] == "cycles" else ""
    return (
        f"{printable(attrs.get('source', attrs['model']))}{f': {fixed}' if fixed else ''}\n"
        f"{replicas} replica{'s' * (replicas != 1)}, {limit}{steps} step{'s' * (steps != '1')} "
        f"after a burn-in of {burn_in}, seed {seed}, {dtype}"
    )


def _alternatives(setting: Any) -> str:
    """Joined results can have several values."""
    values = list(map(printable, np.ravel(setting)))
    return " or ".join(values if len(values) <= 3 else [values[0], f"{len(values) - 1} others"])


def _cell(average: Average, index: tuple[int, ...] = ()) -> str:
    text = with_error(float(average.mean[index]), float(average.stderr[index]))
    if average.resolved is not None:
        return f"{text} {' ' if average.resolved[index] or text == 'n/a' else UNRESOLVED}"
    return f"{text} {CENSORED}" if average.censored else text


def _scalar_table(points: list[Point], model: str) -> str:
    rows, theories = [], [predict(model, point.parameters) for point in points]
    # A theory can apply to some points of a sweep alone.
    titles = {name: own.name for own in theories for name, value in own.values.items() if not math.isnan(value)}
    for point, theory in zip(points, theories, strict=True):
        cells = [(name, show(value)) for name, value in point.swept.items()]
        for name, average in point.averages.items():
            if not average.axes:
                cells.append((name, _cell(average)))
            if name in titles:
                value = theory.values.get(name, math.nan)
                cells.append((titles[name], "n/a" if math.isnan(value) else f"{value:#.5g}"))
        rows.append(cells + [(status, str(count)) for status, count in point.status.items()])
    return align([[printable(name) for name, _ in rows[0]], *([cell for _, cell in row] for row in rows)])


def _vector_table(name: str, points: list[Point]) -> str:
    averages = [point.averages[name] for point in points]
    longest = max(averages, key=lambda average: average.mean.size)
    rows = [[*map(printable, longest.axes), *(point.label() or printable(name) for point in points)]]
    for index in itertools.islice(
        itertools.product(occupied_rows(averages), *map(range, longest.mean.shape[1:])), MAX_ROWS
    ):
        labels = [show(values[place].item()) for values, place in zip(longest.axes.values(), index, strict=True)]
        rows.append(labels + [_cell(own, index) if np.less(index, own.mean.shape).all() else "" for own in averages])
    title = f"{printable(name)}\n" if points[0].swept else ""
    more = longest.mean.size - (len(rows) - 1)
    return title + align(rows) + (f"\n... and {more} more rows, which --json and --out keep" if more > 0 else "")


def _notes(points: list[Point], attrs: dict[str, Any]) -> list[str]:
    remarks = [item for point in points for item in predict(attrs["model"], point.parameters).remarks.items()]
    notes = [remark for name, remark in remarks if name in points[0].averages]
    if "exponents_per" in attrs:
        notes.append(f"Exponents are per {attrs['exponents_per']}.")
    if attrs["analysis"] == "simulate" and any(point.status["absorbed"] for point in points):
        notes.append("The means include the absorbed replicas.")
    for point in points:
        where = f" at {point.label()}" if point.swept else ""
        if count := point.status.get("unfinished"):
            notes.append(f"{count} replicas{where} reached the step limit, so the means are unknown; raise the steps.")
        elif not any(point.status.values()):
            notes.append(f"All replicas{where} are masked.")
        elif not point.status["ok"] and all(np.isnan(average.mean).all() for average in point.averages.values()):
            notes.append(
                f"No replica is left to average{where}: all diverged, were absorbed, or collapsed by rounding."
            )
        for name, average in point.averages.items():
            if average.resolved is not None and (~average.resolved & ~np.isnan(average.mean)).any():
                notes.append(
                    f"{UNRESOLVED} Not resolved by the arithmetic: rounding error may be all that this value shows."
                )
            if average.reason:
                notes.append(f"{printable(name)}{where} is missing: {average.reason}.")
            if average.censored:
                effect = "so no mean is known" if np.isnan(average.mean).all() else "and the mean allows for them"
                notes.append(f"{CENSORED} {printable(name)}{where}: {average.censored} replicas ran on, {effect}.")
    return list(dict.fromkeys(notes))
