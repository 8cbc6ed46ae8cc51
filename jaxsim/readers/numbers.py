"""From cells to numbers: decimal marks, signs of currency and per cent, and fractions."""

import collections
import contextlib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

MISSING = re.compile(
    r"|[-?.*–—:]+|#?n/?a|n\.[ad]\.?|nd|<na>|nat|[+-]?(nan|inf(inity)?)|null|none|missing"
    r"|#[¡¿]?[^\W\d][\w/]*[!?]|#(nv|\w/\w)",  # A spreadsheet's errors, in its own language.
    re.IGNORECASE,
)
"""What people write for a value that they do not have."""

NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
        rf"|\d+|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eEdD][+-]?\d+)?"
    )
    for mark, group in [(".", ","), (",", ".")]
}
"""By decimal mark. Digits are grouped in threes, or as in India."""

_UNIT = r"[A-Z]{0,2}[$¢-¥֏฿₠-₿]|[%‰円元]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|[SDN][EKO]K|kr\.?|zł|Kč|Ft|руб\.?|Rs\.?|°[CF]?"
_AMOUNT = re.compile(rf"([+-]?) ?({_UNIT})? ?(\(?) ?({_UNIT})?([+-]?[\d.,][\d.,'’ ]*?) ?({_UNIT})?(\)?)")
_PLAIN = {mark: str.maketrans(dict.fromkeys(",. '’", "") | {"d": "e", "D": "e", mark: "."}) for mark in ".,"}
_FOOTNOTE = re.compile(r"(?<=[\d%]) ?(?:[*#†‡§¶ᵃ-ᶻ]+|\[\w{1,2}\]|\([a-zA-Z]\))$|^[*†‡]+(?=-?\d)")
_TRUTH = {"true": 1.0, "false": 0.0}
_VULGAR = re.compile("[¼-¾⅐-⅞]")
_FRACTION = re.compile(r"([+-]?)(?:([0-9]+) +)?([0-9]+) ?[/⁄∕] ?([0-9]+)")

Cells = Sequence[str] | np.ndarray


class Amounts(NamedTuple):
    values: Float[np.ndarray, " cells"]
    """NaN for each cell that is no finite number."""
    units: Shaped[np.ndarray, " cells"]
    """Each one's sign of currency or per cent, or ""."""

    def usual_unit(self) -> str:
        units = self.units[np.isfinite(self.values) & (self.values != 0)]
        return pd.Series(units).value_counts().index[0] if units.any() else ""

    def in_unit(self, unit: str) -> Float[np.ndarray, " cells"]:
        """NaN for those in another. A zero needs none."""
        return np.where((self.units == unit) | (self.values == 0), self.values, np.nan)


def to_amounts(cells: Cells, mark: str) -> Amounts:
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return Amounts(np.where(np.isfinite(cells), cells.astype(float), np.nan), np.full(len(cells), "", object))
    places, distinct = pd.factorize(np.asarray(cells, object))
    simple = (
        distinct if mark == "." else np.array([own.replace(".", "?").replace(",", ".") for own in distinct], object)
    )
    values, units = pd.to_numeric(simple, errors="coerce").astype(float), np.full(len(distinct), "", object)
    with contextlib.suppress(ValueError):  # pandas can miss the last digit.
        values[np.isfinite(values)] = simple[np.isfinite(values)].astype(float)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        text, units[index] = _bare(distinct[index].strip())
        fits = NUMBER[mark].fullmatch(text)
        values[index] = float(text.translate(_PLAIN[mark])) if fits else _TRUTH.get(text.lower(), np.nan)
    return Amounts(np.where(np.isfinite(values), values, np.nan)[places], units[places])


def _bare(text: str) -> tuple[str, str]:
    """The number without its unit, and that. An accountant's (1.50) is negative, but (1) numbers a column."""
    text = _FOOTNOTE.sub("", text)
    if found := _AMOUNT.fullmatch(text := re.sub("^[–—‐‑‒](?=.?\\d)", "-", text)):
        sign, before, opened, within, digits, after, closed = found.groups("")
        unit = before + within + after
        if not opened + closed or (opened and closed and (unit or not digits.isdecimal())):
            return sign + "-" * bool(opened) + digits, unit
    return re.sub(r"^([\d.,]*\d)-$", r"-\1", text), ""


def to_numbers(cells: Cells, mark: str) -> Float[np.ndarray, " cells"]:
    """Those that have the usual unit among the cells, and NaN for the others."""
    amounts = to_amounts(cells, mark)
    return amounts.in_unit(amounts.usual_unit())


def to_fractions(cells: Cells, mark: str, voters: Cells = ()) -> Float[np.ndarray, " cells"]:
    """Like `to_numbers`, but 1/3, 1 1/2 and ½ are numbers too, and true and false are words.

    The unit is that of the `voters`, if there are any.
    """
    places, distinct = pd.factorize(np.asarray(cells, object))
    values, units = to_amounts(distinct, mark)
    for index in np.flatnonzero(np.isnan(values) | (values == 0) | (values == 1)).tolist():
        text = re.sub(r"^[–—‐‑‒]\s*|^-\s+", "-", distinct[index])
        if _VULGAR.search(text):
            text = unicodedata.normalize("NFKD", re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text))
        if parts := _FRACTION.fullmatch(text):
            sign, whole, above, below = parts.groups()
            size = float(whole or 0) + float(above) / float(below) if float(below) else np.nan
            values[index] = -size if sign == "-" else size
        elif text.lower() in _TRUTH:
            values[index] = np.nan
        elif text != distinct[index]:
            values[index] = to_numbers([text], mark)[0]
    amounts = Amounts(np.where(np.isfinite(values), values, np.nan)[places], units[places])
    return amounts.in_unit((to_amounts(voters, mark) if len(voters) else amounts).usual_unit())


def decimal_mark(rows: Iterable[tuple[int, list[str]]], separator: str) -> str:
    """The mark that fits more of the cells. Where both fit, as in 1,035, it must be plain which is meant."""
    cells = [(column, line, *_bare(cell)) for line, row in rows for column, cell in enumerate(row[:200])]
    fits = {mark: {cell for cell in cells if NUMBER[mark].fullmatch(cell[2])} for mark in ".,"}
    if fits["."] != fits[","]:
        return max(fits, key=lambda mark: len(fits[mark]))
    whole = {column for column, _, text, _ in fits["."] if "." not in text}
    # Decimals would not always have three digits, and then none in a number of hundreds.
    hundreds = {column for column, _, text, _ in fits["."] if re.fullmatch(r"-?[1-9]\d\d", text)}
    marked = collections.Counter(column for column, _, text, _ in fits["."] if re.search("[.,]", text))
    grouped = {column for column in hundreds if marked[column] > 4}
    for column, line, text, unit in sorted(fits["."]):
        if "," in text and unit in ("$", "£", "¥", "円"):
            return "."
        if "," in text and separator == ";" and column not in grouped:
            return ","
        if "," in text or ("." in text and (column in grouped or (separator == ";" and column in whole))):
            point, comma = (float(text.translate(_PLAIN[mark])) for mark in ".,")
            raise ValueError(
                f"line {line}: the mark in {text!r} could set off decimals or thousands; give --decimal . if it is "
                f"{point:g}, or --decimal , if it is {comma:g}"
            )
    return "."


def no_number(place: str, cell: object, advice: str = "") -> ValueError:
    """The `advice` is for a value that is missing."""
    if MISSING.fullmatch(text := str(cell).strip()):
        return ValueError(f"{place}: a value is missing ({text or 'empty'}){advice}")
    hint = ""
    if _bare(text)[1] or any(own.fullmatch(text) for own in NUMBER.values()):
        hint = " like the others, with their unit and --decimal mark"
    return ValueError(f"{place}: {text[:40]!r} is not a number{hint}")
