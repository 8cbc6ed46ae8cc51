"""Cells that hold both players' payoffs, such as (3, 0)."""

import re

import numpy as np
from jaxtyping import Float

from jaxsim.readers.numbers import to_fractions

JOINT = "¦"
"""It stands for the comma of a pair that cannot be anything else, so that the comma parts no cells."""

_ONE = r"[-+–]?[$€£]?(?:\d+\.?\d*|\.\d+)(?:/\d+)?"
_BRACKETED = re.compile(rf"[(\[] *({_ONE}(?:,\d+(?= *;))?) *[,;|] *({_ONE}(?:,\d+)?) *[)\]]")
_SPACED = re.compile(rf"({_ONE}), ({_ONE})")
_PAIR = re.compile(rf"({_ONE}(?:,\d+(?={JOINT}))?) *(?:,(?!.*,)|[;|{JOINT}]) *({_ONE}(?:,\d+)?)")
_TIGHT = re.compile(rf"(?<![^\s])({_ONE}),({_ONE})(?![^\s])")


def joined_pairs(text: str) -> str:
    if len(text) > 2**23:
        return text
    text = re.sub(r"(?<=[$£])[1-9]\d{0,2}(?:,\d{3})+(?!\d)", lambda own: own[0].replace(",", ""), text)
    text = re.sub(r"(?<=\d)\*(?=[,;)])", "", text)  # The star of a best reply.
    text = _BRACKETED.sub(rf"\1{JOINT}\2", text)
    # As in "3, 3   0, 5", where no other commas stand between the numbers.
    if re.search(rf"{_SPACED.pattern}[ \t]+{_SPACED.pattern}", text):
        text = _SPACED.sub(rf"\1{JOINT}\2", text)
    elif re.search(r"\d,-\d", text) and re.search(rf"{_TIGHT.pattern}[ \t]+{_TIGHT.pattern}", text):
        text = _TIGHT.sub(rf"\1{JOINT}\2", text)
    elif re.match(r"\s*[^;\n\d]*,[^;\n\d]*\n.*,-?\d+;-?\d+,", text):  # The header shows that commas part the cells.
        text = re.sub(r"(?<=\d);(?=-?\d)", JOINT, text)
    return text


def pair_values(
    rows: list[tuple[int, list[str]]], decimal: str | None, separator: str
) -> Float[np.ndarray, "2 cells"] | None:
    """Both payoffs of each cell, if the cells are pairs. Those such as 3,5 could also be decimals."""
    inner = [cell for _, row in rows[-1:] for cell in row[1:] or row]
    if not any(map(_PAIR.fullmatch, inner)):
        return None
    found = [[_PAIR.fullmatch(cell) for cell in row] for _, row in rows]
    pairs = [own for row in found for own in row if own]
    if all(re.fullmatch(r"-?[$€£][\d.]+,\d+", own[0]) for own in pairs):
        return None  # A pair would have the sign twice.
    if all(re.fullmatch(r"-?\d+,\d+|-?\d{1,3}(\.\d{3})+,\d+|-?\d{1,3}(,\d{3})+\.?\d*", own[0]) for own in pairs):
        if decimal != ".":
            if decimal is None and all(map(_PAIR.fullmatch, inner)):
                _refuse_possible_pairs(
                    found, next(line for (line, _), row in zip(rows, found, strict=True) if any(row)), separator
                )
            return None
        if all(re.fullmatch(r"\d{3}(\.\d*)?(,\d+)?", own[2]) for own in pairs) and not _look_paired(pairs):
            return None  # Thousands.
    texts = [[own[side].replace(",", ".") if own else "" for row in found for own in row] for side in (1, 2)]
    values = np.array([to_fractions(own, ".") for own in texts])
    plain = to_fractions(
        [
            cell if not own else ""
            for (_, row), each in zip(rows, found, strict=True)
            for cell, own in zip(row, each, strict=True)
        ],
        ".",
    )
    return np.stack([np.where(np.isnan(values[0]), plain, values[0]), values[1]])


def _refuse_possible_pairs(found: list[list[re.Match[str] | None]], line: int, separator: str) -> None:
    cells = [[own for own in row if own] for row in found if any(row)]
    flat = [own for row in cells for own in row]
    if len(flat) < 4 or len({*map(len, cells)}) > 1 or any(re.search(r"^-0,|,0\d|\.", own[0]) for own in flat):
        return
    if all(len(own[2]) == 2 and len(own[1].lstrip("-")) == 1 for own in flat):
        return
    readings = f"--decimal , reads {flat[0][0]!r} as one number, and --decimal . as both players' payoffs"
    # Where semicolons part the cells, commas are decimal marks as a rule.
    if _look_paired(flat) or (separator != ";" and all(len(own[2]) < 3 for own in flat)):
        raise ValueError(f"line {line}: the commas could be decimal marks, or could part pairs; {readings}")


def _look_paired(cells: list[re.Match[str]]) -> bool:
    """As those of a symmetric game or of one with a constant sum."""
    first, second = (to_fractions([own[side] for own in cells], ".") for side in (1, 2))
    return bool(np.ptp(second) > 0 and (not np.ptp(first + second) or np.array_equal(np.sort(first), np.sort(second))))
