"""From the bytes of a text file to rows of cells, and from cells to numbers."""

import codecs
import contextlib
import csv
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

SAMPLE = 200

ONE_COLUMN = "\x1f"
"""The delimiter of a file that has none."""

MISSING = re.compile(r"|[-?.*–—]+|#?n/?a|<na>|[+-]?(nan|inf(inity)?)|null|none|missing|#[a-z/0]+[!?]", re.IGNORECASE)
"""What people write for a value that they do not have."""

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "\u2009": " ", "−": "-"})
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # Full-width forms.
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = {
    mark: rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eEdD][+-]?\d+)?"
    for mark, group in [(".", ","), (",", ".")]
}
_REMARK = re.compile(r'(?:(?<![^\W\d])(?<!\s)\s+#|\s+#(?!\d))[^"]*$')
"""A comment after the cells, but not the number in "Door #2"."""
_VULGAR = re.compile("[¼-¾⅐-⅞]")
_FRACTION = re.compile(r"([+-]?)(?:([0-9]+) +)?([0-9]+) ?[/⁄∕] ?([0-9]+)")


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if encoding is None and max(even, odd) > len(data[:4000]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it begins as {encoding} text, but is damaged or cut short") from None
        text = data.decode("cp1252", "replace")  # Digits are the same in every code page.
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is neither text nor a .npy file")
    return (text if text.isascii() else text.translate(_PLAIN)).rstrip("\0\x1a")


def split_rows(text: str, decimal: str | None) -> tuple[list[int], list[list[str]], str]:
    """The number of each line that holds anything, its cells, and the delimiter. A comment's cells begin with '#'."""
    if re.match(r"\s*(array\()?[\[{][\s\[{]*[-+\d]", text):
        # A list, as Python, NumPy or Mathematica prints it. A flat one may run over several lines.
        text = re.sub(r"^\s*array\(|(, dtype=\w+)?\)\s*$", "", text).replace("{", "[").replace("}", "]")
        flat, text = text.count("[") == 1, re.sub(r"\][ \t]*,?[ \t]*\[", "]\n[", text)
        text = re.sub(r"\],?|\[", "", " ".join(text.split()) if flat else text)
    lines = re.sub(r"\r+\n|\r", "\n", text).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
    for index, line in enumerate(lines):
        if "#" in line and not MISSING.fullmatch(re.split(r"[;,\s]", line[line.index("#") :])[0]):
            lines[index] = line.lstrip() if line.lstrip().startswith("#") else _REMARK.sub("", line)
    delimiter = declared[1] if declared else _delimiter(lines, decimal)
    lines = [line.replace("\t", " ").strip() for line in lines] if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    numbers, start = [], 1
    try:
        for row in reader:
            if reader.line_num > start + 3 or (reader.line_num > start and rows and len(row) != len(rows[-1])):
                raise csv.Error("a quotation mark is not closed")
            # One empty cell in quotes is how a missing value is written in a single column.
            if any(cells := [cell.strip() for cell in row]) or lines[start - 1].strip() == '""':
                numbers.append(start)
                rows.append(cells)
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {start}: {error}") from None
    return numbers, rows, delimiter


def run_of_bits(text: str) -> str | None:
    """The bits, if they are written as 0110100..., in one piece or in equal groups, below any titles."""
    *groups, last = text[match.start() :].split() if (match := re.search(r"(?m)^\s*[01]{4}", text)) else [""]
    if not match or re.search(r"(?m)^\s*[-+.]?\d", text[: match.start()]) or len(set(map(len, groups))) > 1:
        return None
    bits = "".join(groups) + last
    telling = len((groups or [last])[0]) >= 8 or any(group[0] == "0" for group in groups)
    return bits if telling and set(bits) <= {"0", "1"} else None


def is_comment(first_cell: str) -> bool:
    return first_cell.startswith(("#", "%", "//", "```")) and not MISSING.fullmatch(first_cell)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    filled = [line.strip(" ") for line in lines if line.strip() and not is_comment(line)]
    sample = [re.sub(r'"[^"]*"', "0", line) for line in filled[:: max(len(filled) // SAMPLE, 1)]]
    # Titles and headers are left out, if that leaves anything.
    data = [line for line in sample if re.search(r"(^|[\s;,|])[+-]?[\d.,]*\d", line)] or sample
    data = [line for line in data if not re.search(r"[^\W\d_]{3}", line)] or data
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in data) > len(data):
            return delimiter
    with_commas = [line for line in data if "," in line]
    if with_commas and (decimal == "." or not _has_decimal_commas(with_commas, data, filled, decimal)):
        return ","
    return " " if 2 * sum(bool(re.search(r"\s", line.strip())) for line in data) > len(data) else ONE_COLUMN


def _has_decimal_commas(with_commas: list[str], data: list[str], filled: list[str], decimal: str | None) -> bool:
    words = [word for line in with_commas for word in line.split() if "," in word]
    if sum(bool(re.fullmatch(_NUMBER[","], word)) and word[-1] != "," for word in words) < 0.9 * len(words):
        return False
    if decimal == "," or len(with_commas) < 0.9 * len(data) or all(len(line.split()) > 1 for line in with_commas):
        return True
    # What is left is either one column of decimals or two of whole numbers.
    header = [line for line in filled[:20] if not re.match(r"\s*[+-]?\d", line)]
    if header and "," in header[-1]:
        return False
    counts = len({line.split(",")[0] for line in with_commas}) == len(with_commas)
    if header and not counts and not all(re.fullmatch(r"\s*-?[01],[01]\s*", line) for line in with_commas):
        return True
    return any(re.search(r"^\s*-0,|,0\d|,\d+[eE]", line) for line in with_commas)


def to_numbers(cells: Sequence[str] | np.ndarray, mark: str) -> Float[np.ndarray, " cells"]:
    """NaN for each cell that is no finite number with this decimal mark."""
    places, distinct = pd.factorize(np.asarray(cells, object))
    simple = (
        distinct if mark == "." else np.array([text.replace(".", "?").replace(",", ".") for text in distinct], object)
    )
    values = pd.to_numeric(simple, errors="coerce").astype(float)
    with contextlib.suppress(ValueError):  # pandas can miss the last digit.
        values[np.isfinite(values)] = simple[np.isfinite(values)].astype(float)
    number, plain = re.compile(_NUMBER[mark]), str.maketrans(dict.fromkeys(",. '", "") | {"d": "e", mark: "."})
    for index in np.flatnonzero(np.isnan(values)).tolist():
        text = distinct[index].lower()
        values[index] = float(text.translate(plain)) if number.fullmatch(text) else _TRUTH.get(text, np.nan)
    return np.where(np.isfinite(values), values, np.nan)[places]


def to_fractions(cells: Sequence[str], mark: str) -> Float[np.ndarray, " cells"]:
    """Like `to_numbers`, but 1/3, 1 1/2 and ½ are numbers too, a dash can be a minus, and true and false are words."""
    places, distinct = pd.factorize(np.asarray(cells, object))
    values = to_numbers(distinct, mark)
    for index in np.flatnonzero(np.isnan(values) | (values == 0) | (values == 1)).tolist():
        text = re.sub(r"^[–—‐‑‒]\s*|^-\s+", "-", distinct[index])
        text = (
            unicodedata.normalize("NFKD", re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text)) if _VULGAR.search(text) else text
        )
        if parts := _FRACTION.fullmatch(text):
            sign, whole, above, below = parts.groups()
            size = float(whole or 0) + float(above) / float(below) if float(below) else np.nan
            values[index] = -size if sign == "-" else size
        elif text.lower() in _TRUTH:
            values[index] = np.nan
        elif text != distinct[index]:
            values[index] = to_numbers([text], mark)[0]
    return np.where(np.isfinite(values), values, np.nan)[places]


def decimal_mark(rows: list[list[str]], delimiter: str) -> str:
    """The mark that fits more of the cells. Where both fit, as in 1,035, it must be plain which is meant."""
    cells = [(column, cell) for row in rows for column, cell in enumerate(row[:SAMPLE])]
    fits = {mark: {place for place in cells if re.fullmatch(_NUMBER[mark], place[1])} for mark in ".,"}
    if fits["."] != fits[","]:
        return max(fits, key=lambda mark: len(fits[mark]))
    for column, cell in sorted(fits["."]):
        if "," in cell and delimiter == ";":
            return ","
        beside_whole = "." in cell and delimiter == ";" and any(c == column and "." not in t for c, t in fits["."])
        if "," in cell or beside_whole:
            raise ValueError(f"the mark in {cell!r} could set off decimals or thousands; give the --decimal mark")
    return "."
