"""Claims of the thesis beside our measurements, with a verdict that is computed."""

import math
from typing import NamedTuple

SIGMAS = 3


class Claim(NamedTuple):
    """The thesis says that a quantity lies from `low` to `high`. Within `slack` of that, it is roughly right."""

    name: str
    quantity: str
    printed: str
    low: float
    high: float
    slack: float
    ours: float
    error: float

    def verdict(self) -> str:
        if math.isnan(self.ours) or math.isnan(self.error):
            return "undecided"
        if not self.printed:
            return "new"
        gap = max(self.low - self.ours, self.ours - self.high, 0)
        if gap <= SIGMAS * self.error:
            return "holds"
        return "holds roughly" if gap <= self.slack + SIGMAS * self.error else "**fails**"

    def row(self) -> str:
        if not 0 < self.error < math.inf:
            ours = f"{self.ours:.7g}"
        else:
            digits = max(1 - math.floor(math.log10(self.error)), 0)
            ours = f"{self.ours:.{digits}f} ± {self.error:.{digits}f}"
        cells = [self.name, self.quantity, self.printed, ours, self.verdict()]
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def table(claims: list[Claim]) -> str:
    return "\n".join(
        ["| Claim | Quantity | Thesis | Ours | Verdict |", "|---|---|---|---|---|", *map(Claim.row, claims)]
    )
