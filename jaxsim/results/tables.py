"""A result's summary as tables for a person."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxsim import checks
from jaxsim.results.chosen import by_point, in_words
from jaxsim.results.csv import frame_as_csv, to_csv
from jaxsim.results.doubt import sentences
from jaxsim.results.format import STATUSES, repeats_of
from jaxsim.results.markup import Doubts, Grid, Number, Part, as_latex, as_markdown, as_text
from jaxsim.results.points import Average, Point, Points, describe, fixed_parameters, occupied_rows, show
from jaxsim.results.prediction_table import prediction_frame, prediction_heading, prediction_parts
from jaxsim.results.summary import settings_of
from jaxsim.typeset import printable, with_error

MAX_ROWS, MAX_DOUBTS, MAX_NOTES = 100, 20, 20
COLUMNS = 5
UNRESOLVED, CENSORED = "*", "†"

WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}
FORMATS = (*WRITERS, "csv")


def table(result: xr.Dataset, *, names: Iterable[str] | None = None, format: str = "text") -> str:
    """Return a table of the means and errors of a result or its summary, for all observables or those in `names`.

    The `format` "text" is what the command line prints, and cuts a long table. "markdown" and "latex" have every
    row, with the values rounded to their errors. "csv" has every digit too.
    """
    checks.choice("format", format, FORMATS)
    if isinstance(result, xr.Dataset) and result.attrs.get("analysis") == "predict":
        return frame_as_csv(prediction_frame(result)) if format == "csv" else WRITERS[format](prediction_parts(result))
    points = Points(result, names)
    if format == "csv":
        return to_csv(points)
    most = MAX_ROWS if format == "text" else None
    return WRITERS[format]([heading(result), *parts_of(list(itertools.islice(points, most)), points, most)])


def parts_of(shown: list[Point], points: Points, most: int | None = MAX_ROWS) -> list[Part]:
    """Return the table of the numbers, one for each vector, the notes, and the doubts. Each has about `most` rows."""
    parts: list[Part] = [_scalar_table(shown, points)._replace(note=_more(len(points) - len(shown), "points"))]
    if (
        points.across
        and not points.axes
        and not any(counts.any() for counts in map(points.arrays.get, STATUSES[1:]) if counts is not None)
    ):
        parts = []
    for name in (name for name, average in shown[0].averages.items() if average.axes):
        parts += _vector_tables(name, shown if len(shown) == len(points) else shown[:COLUMNS], len(points), most)
    numbers = [[printable(name), _cell(average)] for name, average in points.across.items() if not average.axes]
    if numbers:
        parts.append(Grid([["over the sweep", "value"], *numbers]))
    for name, average in points.across.items():
        parts += [_vector_table(name, [Point({}, {}, {}, {name: average})], most)] if average.axes else []
    notes = list(dict.fromkeys(_notes(shown, points)))
    notes = notes if len(notes) <= MAX_NOTES else [*notes[:MAX_NOTES], f"... and {len(notes) - MAX_NOTES} more notes"]
    return [*parts, "\n".join(notes), Doubts(sentences(points.doubts, MAX_DOUBTS))]


def _more(count: int, what: str) -> str:
    return f"... and {count:,} more {what}, which the format csv, --json and --out keep" if count > 0 else ""


def heading(result: xr.Dataset) -> str:
    if result.attrs["analysis"] == "predict":
        return prediction_heading(result)
    attrs, fixed = settings_of(result), describe(fixed_parameters(result))
    replicas = result.sizes.get("replica", int(attrs["replicas"]))
    steps, burn_in, seed, dtype = (_alternatives(attrs[name]) for name in ("steps", "burn_in", "seed", "dtype"))
    repeats = repeats_of(result) if "status" in result else attrs.get("repeats", 1)
    each = f" × {repeats} repeats" if repeats > 1 else ""
    count = f"{'up to ' if _is_ragged(result) else ''}{replicas} replica{'' if replicas == 1 else 's'}{each}"
    cut = f"{attrs['substeps']} substeps, " if "substeps" in attrs else ""
    limit = "up to " if attrs["analysis"] == "cycles" else ""
    return (
        f"{printable(attrs.get('source', attrs['model']))}{f': {fixed}' if fixed else ''}\n"
        f"{count}, {limit}{steps} step{'' if steps == '1' else 's'} "
        f"after a burn-in of {burn_in}, {cut}seed {seed}, {dtype}"
    )


def _is_ragged(result: xr.Dataset) -> bool:
    """Tell whether some points have fewer replicas than others."""
    if "status" in result:
        return bool((result["status"] == "").any())
    return bool(np.ptp(sum(np.nan_to_num(result[name].values) for name in STATUSES if name in result)))


def _alternatives(setting: Any) -> str:
    """Return a setting as text. Joined results can have several values, which are given as alternatives."""
    values = list(map(printable, np.ravel(setting)))
    return " or ".join(values if len(values) <= 3 else [values[0], f"{len(values) - 1} others"])


def _cell(average: Average, index: tuple[int, ...] = ()) -> Number:
    text = with_error(float(average.mean[index]), float(average.stderr[index]))
    if average.resolved is not None:
        return Number(f"{text} {' ' if average.resolved[index] or text == 'n/a' else UNRESOLVED}")
    return Number(f"{text} {CENSORED}" if average.censored else text)


def _value(value: Any) -> str:
    return Number(show(value)) if type(value) in (int, float) else show(value)


def _scalar_table(shown: list[Point], points: Points) -> Grid:
    rows, theories = [], [points.theory(point.parameters) for point in shown]
    predictions = [theory.values if theory.applies else {} for theory in theories]
    # A theory can apply to some points of a sweep alone.
    pairs = zip(theories, predictions, strict=True)
    titles = {
        name: theory.name for theory, predicted in pairs for name, value in predicted.items() if not math.isnan(value)
    }
    for point, predicted in zip(shown, predictions, strict=True):
        cells = [(name, _value(point.parameters[name])) for name in points.columns]
        for name, average in point.averages.items():
            if not average.axes:
                cells.append((name, _cell(average)))
            if name in titles:
                value = predicted.get(name, math.nan)
                cells.append((titles[name], Number("n/a" if math.isnan(value) else f"{value:#.5g}")))
        rows.append(cells + [(status, _value(count)) for status, count in point.status.items()])
    return Grid([[printable(name) for name, _ in rows[0]], *([cell for _, cell in row] for row in rows)])


def _vector_tables(name: str, shown: list[Point], count: int, most: int | None) -> Iterator[Part]:
    """Yield a table of one vector for each few points, until the tables have had a few times `most` rows."""
    rows = done = 0
    while done < len(shown) and (most is None or rows < 3 * most):
        yield (grid := _vector_table(name, shown[done : done + COLUMNS], most))
        rows, done = rows + len(grid.rows) + 10, min(done + COLUMNS, len(shown))
    yield _more(count - done, f"points of {printable(name)}")


def _vector_table(name: str, points: list[Point], most: int | None) -> Grid:
    averages = [point.averages[name] for point in points]
    longest = max(averages, key=lambda average: average.mean.size)
    rows = [[*map(printable, longest.axes), *(point.label() or printable(name) for point in points)]]
    for index in itertools.islice(
        itertools.product(occupied_rows(averages), *map(range, longest.mean.shape[1:])), most
    ):
        labels = [_value(values.item(place)) for values, place in zip(longest.axes.values(), index, strict=True)]
        rows.append(
            labels + [_cell(average, index) if np.less(index, average.mean.shape).all() else "" for average in averages]
        )
    return Grid(rows, printable(name) if points[0].swept else "", _more(longest.mean.size - (len(rows) - 1), "rows"))


def _of_populations(points: Points, place: int, where: str) -> list[str]:
    if "ancestors" not in points.arrays or "ancestors_stderr" in points.arrays:
        return []
    size, noise = (points.arrays[name][place] if name in points.arrays else 0 for name in ("population", "noise"))
    return [f"Each population{where} had {size:.0f} members{f', and a noise of {noise:.2g}' if noise else ''}."]


def _notes(shown: list[Point], points: Points) -> list[str]:
    attrs, remarks = (
        points.summary.attrs,
        [item for point in shown for item in points.theory(point.parameters).remarks.items()],
    )
    notes = [remark for name, remark in remarks if name in shown[0].averages]
    if "exponents_per" in attrs:
        notes.append(f"Exponents are per {attrs['exponents_per']}.")
    if attrs["analysis"] == "simulate" and any(point.status["absorbed"] for point in shown):
        notes.append("The means include the absorbed replicas.")
    for place, (point, settings) in enumerate(zip(shown, by_point(points.summary), strict=False)):
        where = f" at {point.label()}" if point.swept else ""
        notes += in_words(settings, attrs, where)
        notes += _of_populations(points, place, where)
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
                notes.append(
                    f"{CENSORED} {printable(name)}{where}: {average.censored} replicas were still waiting, {effect}."
                )
    return notes
