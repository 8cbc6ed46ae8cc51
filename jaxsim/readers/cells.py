"""From text to rows of cells: the separator, quotation marks and comments."""

import csv
import re

from jaxsim.readers.numbers import MISSING, NUMBER

SAMPLE = 200

ONE_COLUMN = "\x1f"
"""The separator of a file that has none."""

Rows = list[list[str]]

_REMARK = re.compile(r'((?<![^\s,;|(\[])[-+\d./¼-¾]+[)\]]*)\s+#(?![\d/,;|\t])[^"]*$|(?<=\d) +#\d+ [a-z ]+$')
"""A comment after a number, but not the sign in a name such as "Door #2", "Sample #" or "# of cars"."""


def split_rows(text: str, separator: str, first: int = 1) -> tuple[list[int], Rows]:
    """The number of each line that holds anything, and its cells. A comment keeps its sign."""
    lines = _without_remarks(text, first)
    lines = [line.replace("\t", " ").strip() for line in lines] if separator == " " else lines
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: Rows = []
    numbers, start = [], 0
    try:
        for row in reader:
            if any("\n" in cell for cell in row):
                if reader.line_num > start + 4 or "".join(lines[start : reader.line_num]).count('"') % 2:
                    raise csv.Error("a quotation mark is not closed")
                row = [" ".join(cell.split()) for cell in row]
            # One empty cell in quotes is how a missing value is written in a single column.
            if any(cells := [cell.strip() for cell in row]) or lines[start].strip() == '""':
                numbers.append(first + start)
                rows.append(cells)
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {first + start}: {error}") from None
    return numbers, rows


def _without_remarks(text: str, first: int = 1) -> list[str]:
    lines = text.split("\n")
    if first == 1 and _declared(lines[0]):
        lines[0] = ""
    for index, line in enumerate(lines):
        if "#" in line and not MISSING.fullmatch(re.split(r"[;,\s]", line[line.index("#") :])[0]):
            lines[index] = line.lstrip().replace('"', "") if line.lstrip().startswith("#") else _REMARK.sub(r"\1", line)
    return lines


def _declared(line: str) -> str | None:
    return found[1] if (found := re.fullmatch(r'"?sep=(.)"?', line)) else None


def is_comment(first_cell: str) -> bool:
    return first_cell.startswith(("#", "%", "//", "```")) and not MISSING.fullmatch(first_cell)


def separator_of(text: str, decimal: str | None) -> str:
    if declared := _declared(text[:20].partition("\n")[0]):
        return declared
    filled = [line.strip(" ") for line in _without_remarks(text) if line.strip() and not is_comment(line)]
    sample = [re.sub(r'"[^"]*"', "0", line) for line in filled[:: max(len(filled) // SAMPLE, 1)]]
    # Titles and headers are left out, if that leaves anything.
    data = [line for line in sample if re.search(r"(^|[\s;,|])[+-]?\W?[\d.,]*\d", line)] or sample
    wordless = [line for line in data if not re.search(r"[^\W\d_]{3}", line)]
    data = wordless if 5 * len(wordless) > len(data) else data
    for separator in ";\t|":
        if 2 * sum(separator in line for line in data) > len(data):
            return separator
    data = [re.sub(r"(?<=\d) (?=[%€$£](?!\d))", "", line) for line in data]
    with_commas = [line for line in data if "," in line]
    if with_commas and (decimal == "." or not _has_decimal_commas(with_commas, data, filled, decimal)):
        return ","
    return " " if 2 * sum(bool(re.search(r"\s", line.strip())) for line in data) > len(data) else ONE_COLUMN


def _has_decimal_commas(with_commas: list[str], data: list[str], filled: list[str], decimal: str | None) -> bool:
    words = [word.strip("%€$£") for line in with_commas for word in line.split() if "," in word]
    if sum(bool(NUMBER[","].fullmatch(word)) and word[-1] != "," for word in words) < 0.9 * len(words):
        return False
    if decimal == "," or len(with_commas) < 0.9 * len(data) or all(len(line.split()) > 1 for line in with_commas):
        return True
    # What is left is either one column of decimals or two of whole numbers.
    header = [line for line in filled[:20] if not re.match(r"\s*[+-]?\W?\d", line)]
    if header and "," in header[-1]:
        return False
    counts = len({line.split(",")[0] for line in with_commas}) == len(with_commas)
    tails = [line.strip().partition(",")[2] for line in with_commas]
    padded = len({*map(len, tails)}) > 1 and any(len(own) > 1 and own[-1] == "0" for own in tails)  # As 1,5 and 1,40.
    if (
        header
        and not counts
        and not padded
        and not all(re.fullmatch(r"\s*-?[01],[01]\s*", line) for line in with_commas)
    ):
        return True
    return any(re.search(r"^\s*-0,|,0\d|,\d+[eE]", line) for line in with_commas)
