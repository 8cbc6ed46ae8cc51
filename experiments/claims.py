"""Claims of the thesis beside our measurements, with verdicts that are computed from those."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Measured = tuple[ArrayLike, ArrayLike]
"""A value and its standard error."""

SIGMAS = 3
CLOSELY, ROUGHLY = 0.05, 0.2
"""Our tolerances where the thesis gives none: for a limit at a finite size or an "≈", and for an estimate."""

REPRODUCED, APPROXIMATE, MISPRINT, NOT_REPRODUCED = VERDICTS = (
    "reproduced",
    "reproduced within its stated approximation",
    "misprint",
    "not reproduced",
)


class Check(NamedTuple):
    """A measurement, and the range in which it is expected. An approximation may miss that by the share `within`."""

    quantity: str
    ours: float
    error: float
    expected: str = ""
    low: float = -math.inf
    high: float = math.inf
    within: float = 0.0
    its_error: float = 0.0
    """That of the expected value, if this is measured too."""

    def holds(self, roughly: bool = False) -> bool:
        slack = self.within * abs(self.low + self.high) / 2 if roughly and self.within else 0
        return max(self.low - self.ours, self.ours - self.high) <= slack + SIGMAS * math.hypot(
            self.error, self.its_error
        )

    def text(self, roughly: bool = False) -> str:
        remark = self.expected
        if roughly and self.within and not self.holds():
            off = 100 * abs(2 * self.ours / (self.low + self.high) - 1)
            remark += f"; {float(f'{off:.2g}'):g}% off, {self.within:.0%} allowed"
            remark += " plus three errors" * (off > 100 * self.within)
        quantity = self.quantity.replace("= -", "= −")
        return f"{quantity}: {_number(self.ours, self.error)}" + f" ({remark})" * bool(remark)


def note(quantity: str, ours: Measured) -> Check:
    """A measurement of which nothing is expected."""
    number, error = (float(np.asarray(part).item()) for part in ours)
    if not (math.isfinite(number) and math.isfinite(error)):
        raise ValueError(f"{quantity} came out as {number} ± {error}, on which no verdict can rest")
    return Check(quantity, number, error)


def value(
    quantity: str, expected: str | ArrayLike, ours: Measured, within: float = CLOSELY, source: str = "thesis"
) -> Check:
    """One value is expected. A printed one, given as text, stands for all that round to it."""
    printed = expected if isinstance(expected, str) else _number(float(np.asarray(expected).item()), 0, 5)
    low, high = _rounding(expected)
    return note(quantity, ours)._replace(expected=f"{source}: {printed}", low=low, high=high, within=within)


def exactly(quantity: str, expected: float, ours: ArrayLike) -> Check:
    return value(quantity, expected, (ours, 0), 0)


def agree(quantity: str, ours: Measured, other: Measured, source: str, within: float = CLOSELY) -> Check:
    """Two independent measurements are expected to be equal. `source` names the second."""
    _, mean, error, *_ = note(quantity, other)
    expected = f"{source}: {_number(mean, error)}"
    return note(quantity, ours)._replace(expected=expected, low=mean, high=mean, within=within, its_error=error)


def between(quantity: str, low: str | float, high: str | float, ours: Measured, source: str = "our reading") -> Check:
    """Bounds, which have no tolerance. By default they are how we read the thesis's words."""
    first, last = (own if isinstance(own, str) else _number(own, 0, 4) for own in (low, high))
    printed = f"≤ {last}" if low == -math.inf else f"≥ {first}" if high == math.inf else f"{first} to {last}"
    return note(quantity, ours)._replace(
        expected=f"{source}: {printed}", low=_rounding(low)[0], high=_rounding(high)[1]
    )


def positive(quantity: str, ours: Measured) -> Check:
    """An effect is expected, so the measurement must clear zero by its errors, and not merely reach it."""
    plain = note(quantity, ours)
    return plain._replace(expected="thesis: above 0", low=2 * SIGMAS * plain.error + 1e-12)


class Claim(NamedTuple):
    """One statement of the thesis, with all its measurements."""

    section: str
    statement: str
    checks: Sequence[Check]
    """The statement as printed, under the conditions that the thesis gives."""
    approximation: str = ""
    """How the thesis itself qualifies the statement. Without that, no tolerance applies."""
    limit: Sequence[Check] = ()
    """Tests of the limit in which an approximation is said to hold. If given, they stand in for the tolerances."""
    meant: Sequence[Check] = ()
    """The form that is evidently meant, if the printed one may be a slip."""
    beside: Sequence[Check] = ()
    """Measurements outside the thesis's conditions, or of another reading. They never count."""
    discussion: str = ""
    """What a reader needs in order to check a discrepancy."""

    def verdict(self) -> str:
        if all(check.holds() for check in self.checks):
            return REPRODUCED
        if self.meant and all(check.holds(bool(self.approximation)) for check in self.meant):
            return MISPRINT
        if self.approximation and all(check.holds(True) for check in self.limit or self.checks):
            return APPROXIMATE
        return NOT_REPRODUCED

    def measurements(self) -> list[str]:
        roughly = bool(self.approximation)
        return [
            *(check.text(roughly and not self.limit and not self.meant) for check in self.checks),
            *(f"*In the limit:* {check.text(roughly)}" for check in self.limit),
            *(f"*As meant:* {check.text(roughly)}".replace("(thesis:", "(meant:") for check in self.meant),
            *(f"*Not counted:* {check.text()}" for check in self.beside),
        ]

    def place(self) -> list[int]:
        return [int(part) for part in self.section.split(".")]

    def row(self) -> str:
        statement = self.statement + f" *{self.approximation}*" * bool(self.approximation)
        return _row(self.section, statement, "<br>".join(self.measurements()), self.verdict())


class Question(NamedTuple):
    """A question of our own. The thesis does not answer it, so it gets no verdict."""

    question: str
    checks: Sequence[Check]

    def row(self) -> str:
        return _row(self.question, "<br>".join(check.text() for check in self.checks))


class Findings(NamedTuple):
    """All that one script has measured."""

    claims: list[Claim]
    questions: list[Question]

    @classmethod
    def from_json(cls, claims: list[Any], questions: list[Any]) -> "Findings":
        def fields(row: list[Any]) -> list[Any]:
            return [[Check(*check) for check in own] if isinstance(own, list) else own for own in row]

        return cls([Claim(*fields(row)) for row in claims], [Question(*fields(row)) for row in questions])


def claims_table(claims: Sequence[Claim]) -> str:
    rows = map(Claim.row, sorted(claims, key=Claim.place))
    return "\n".join(["| Section | Claim | Measurements | Verdict |", "|---|---|---|---|", *rows])


def questions_table(questions: Sequence[Question]) -> str:
    return "\n".join(["| Our question | Our measurements |", "|---|---|", *map(Question.row, questions)])


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _rounding(number: str | ArrayLike) -> tuple[float, float]:
    if not isinstance(number, str):
        return (float(np.asarray(number).item()),) * 2
    half = 0.5 * 10.0 ** int(Decimal(number).as_tuple().exponent)
    return float(number) - half, float(number) + half


def _number(number: float, error: float, digits: int = 6) -> str:
    if not error:
        text = f"{number:.0f}" if abs(number) >= 10**digits else f"{number:.{digits}g}"
    else:
        places = max(1 - math.floor(math.log10(error)), 0)
        text = f"{number:.{places}f} ± {error:.{places}f}"
    return text.replace("-", "−", text.startswith("-"))
