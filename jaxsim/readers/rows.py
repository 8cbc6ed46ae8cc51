"""The chosen cells of all rows of a table as one series: in the order of time, and without gaps and totals."""

import collections
import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Real

from jaxsim import calls
from jaxsim.readers import totals
from jaxsim.readers.clocks import Clock
from jaxsim.readers.gaps import suspected_code
from jaxsim.readers.numbers import MISSING, no_number, to_amounts, to_numbers
from jaxsim.readers.options import Options
from jaxsim.readers.order import order_of
from jaxsim.readers.table import Block, Table

Missing = str | float | Iterable[str | float] | None


def _as_text(cells: np.ndarray) -> str:
    return " ".join(own.strip() if isinstance(own, str) else f"{own:.10g}" for own in cells)


class Codes(NamedTuple):
    """What the user has said of missing values."""

    skip: bool
    suspect: bool
    texts: list[str]

    @classmethod
    def of(cls, missing: Missing) -> "Codes":
        given: Any = [] if missing is None else [missing] if np.isscalar(missing) else missing
        texts = [str(own).strip() for own in given]
        return cls(
            bool({*texts} - {"none"}), "none" not in texts, [own for own in texts if own not in ("skip", "none")]
        )


class Values:
    """The chosen cells of all rows, as numbers; and the rows' times."""

    def __init__(self, table: Table, chosen: list[int], clock: Clock | None, codes: Codes, mark: str) -> None:
        self.table, self.chosen, self.clock, self.codes, self.mark = table, chosen, clock, codes, mark
        self.unit = to_amounts(table.sample[:, chosen].ravel(), mark).usual_unit()
        self.numbers = [*to_numbers(codes.texts, "."), *to_numbers(codes.texts, mark)] if codes.texts else []
        self.by_column = False
        self.first = self.last = self.gaps = self.blank = self.count = self.header = 0
        self.untimed: dict[int, str] = {}
        """The labels of some rows that have no time."""
        self.ends: list[str] = []
        self.extremes: list[tuple[float, str]] = []
        """The earliest and the latest time of each block."""
        self.last_labels: list[str] = []
        self.parts: dict[str, list[np.ndarray]] = collections.defaultdict(list)
        for block in table.blocks():
            self.blank, self.header = self.blank + block.blank, self.header or block.header
            if len(block.cells):
                self._add(block)

    def _add(self, block: Block) -> None:
        cells = block.cells[:, self.chosen]
        values = to_amounts(cells.ravel(), self.mark).in_unit(self.unit).reshape(cells.shape)
        for row, column in np.argwhere(np.isnan(values)).tolist():
            self._require_gap(block, row, self.chosen[column])
        values[np.isin(values, self.numbers)] = np.nan
        self.first, self.last = self.first or int(block.places[0]), int(block.places[-1])
        if self.clock is not None:
            times, labels = self.clock.read(block.cells), block.cells[:, sorted(self.clock.columns)]
            self.untimed |= {
                self.count + row: " ".join(map(str, labels[row])).strip()
                for row in np.flatnonzero(np.isnan(times))[-1000:]
            }
            if len(timed := labels[np.isfinite(times)]):
                known = times[np.isfinite(times)]
                self.ends = [*(self.ends[:1] or [_as_text(timed[0])]), _as_text(timed[-1])]
                self.extremes += [(known[at], _as_text(timed[at])) for at in (known.argmin(), known.argmax())]
            self.parts["times"].append(times)
            self.parts["places"].append(block.places.astype(np.int32))
        elif len(self.chosen) == 1:
            self.gaps += int(np.isnan(values).sum())
            values = values[np.isfinite(values)][:, None]
            self.last_labels = [" ".join(map(str, row)).strip() for row in np.delete(block.cells[-50:], self.chosen, 1)]
        with np.errstate(invalid="ignore"):
            narrow = (values.astype(kind) for kind in (np.int8, np.int16))
            self.parts["values"].append(next((own for own in narrow if np.array_equal(own, values)), values))
        self.count += len(values)

    def _require_gap(self, block: Block, row: int, column: int) -> None:
        """Refuse a cell that is no number, unless it is a gap that the user has declared."""
        text, line = str(block.cells[row, column]).strip(), int(block.places[row])
        if text in self.codes.texts:
            return
        self.table.require_like(line, block.cells[row].tolist())
        if self.codes.skip and MISSING.fullmatch(text):
            return
        error = str(no_number(self.table.place(line, column), text, "; --missing skip leaves out such gaps"))
        # A cell with a digit may hold a real value.
        if error.endswith("number") and not re.search(r"\d", text) and len(text) <= 20:
            error += f"; if it marks a gap, give --missing {text!r}"
            if self.table.width == 1 and self.table.two_tables:
                error += f". If it is a name, {self.table.two_tables(line)}"
        raise ValueError(error)

    def arranged(self, order: str | None, options: Options) -> tuple[Real[np.ndarray, " time"], str]:
        """The values from the oldest on, without gaps and totals; and their span."""
        values, span = np.concatenate(self.parts.pop("values") or [np.zeros((0, 1))]), ""
        if self.clock is None and self.blank and self.header and order is None and self.table.two_tables:
            raise ValueError(
                f"the header stands again on line {self.header}, and no times show that the rows go on. If they do, "
                f"give --order file; or {self.table.two_tables(self.header)}"
            )
        if self.blank and not (self.codes.skip or self.header or self.clock):  # A clock's jumps would show them.
            calls.warn(f"{self.blank} blank lines between the values were passed over; --missing skip settles it")
        if self.clock is None:
            values = self._without_total(values, options)[:: -1 if order == "reversed" else 1]
        else:
            times, places = (np.concatenate(self.parts.pop(name)) for name in ("times", "places"))
            if totalled := self._totals(values, times, places, options):
                values, times, places = (np.delete(own, totalled, 0) for own in (values, times, places))
            subject = " and ".join(
                f"column {at + 1}" for at in self.clock.columns[:: max(len(self.clock.columns) - 1, 1)]
            )
            subject = "the time in " * (len(self.clock.columns) > 1) + subject.replace(" and ", " to ")
            rows = order_of(times, self.clock.kind, order, subject, lambda row: self.table.place(places[row]))
            values, self.last = values[rows], int(places[-1])
            if self.ends:
                ends = self.ends[rows] if isinstance(rows, slice) else [own(self.extremes)[1] for own in (min, max)]
                span = " at the times {} to {}".format(*(own[:40] for own in ends))
        values = values.ravel("F" if self.by_column else "C")
        if values.dtype.kind == "f" and (gaps := np.isnan(values)).any():
            values, self.gaps = values[~gaps], self.gaps + int(gaps.sum())
        if not len(values):
            raise ValueError(f"every value in column {self.chosen[0] + 1} is missing")
        if self.codes.suspect:
            self._refuse_codes(values)
        return values, span

    def _totals(self, values: np.ndarray, times: np.ndarray, places: np.ndarray, options: Options) -> list[int]:
        """A row without the time that the others have is no part of the series."""
        if not self.untimed:
            return []
        timed, found = np.flatnonzero(np.isfinite(times)), list[int]()
        for earlier, (row, label) in enumerate(self.untimed.items()):
            place, is_last = self.table.place(places[row]), row > timed[-1]
            kind = is_last and totals.summary_kind(values[row].astype(float), values[timed].astype(float), label)
            since = values[max(found[-1:] or [-1]) + 1 : row].astype(float)  # As a year's total follows its months.
            # Among rows whose times are only unreadable, one would be a mean by chance.
            could_be = len(since) > 3 and len(found) == earlier
            subtotal = could_be and totals.summary_kind(values[row].astype(float), since) in ("sum", "mean")
            if (kind and not re.search(r"\d", label)) or subtotal or totals.kinds_named(label):
                found.append(row)
            elif is_last and options.footer is None and not MISSING.fullmatch(label):
                raise ValueError(
                    f"{place} has {label[:40]!r}, unlike the times above it; give --footer {len(times) - row} if the "
                    "series ends before it, or --footer 0 if not"
                )
            elif row < timed[0] and options.header is None and not MISSING.fullmatch(label):
                raise ValueError(
                    f"{place} has {label[:40]!r}, unlike the times below it; give --header {places[timed[0]] - 1} if "
                    f"the series begins after it, or --header {places[row] - 1} if not"
                )
            elif row == min(self.untimed.keys() - {*found}):
                calls.warn(f"{place} has no time like the others, but {label[:40]!r}; its value was kept")
        if found:
            first = f"{self.table.place(places[found[0]])} ({self.untimed[found[0]][:40]!r})"
            calls.warn(
                f"{first} sums up other rows, and was left out" + f", as were {len(found) - 1} more" * (len(found) > 1)
            )
        return found

    def _without_total(self, values: np.ndarray, options: Options) -> np.ndarray:
        """Where there are no times, last rows are left out only if their labels name what they are."""
        if not 3 <= len(values) <= 100_000:
            return values
        labels = self.last_labels[::-1]
        count = len([*itertools.takewhile(lambda own: labels.count(own) == 1 and totals.kinds_named(own), labels)])
        rest, last = values[: len(values) - count].astype(float), values[len(values) - count :].astype(float)
        named = zip(last, self.last_labels[len(self.last_labels) - count :], strict=True)
        if count and all(totals.summary_kind(own, rest, label) for own, label in named):
            calls.warn(
                f"the last {count} of the rows, from {labels[count - 1][:40]!r} on, sum up the others, and were left "
                f"out"
            )
            return values[:-count]
        named_late = [
            at for at, label in enumerate(labels[:8], 1) if labels.count(label) == 1 and totals.kinds_named(label)
        ]
        if named_late and self.blank and options.footer is None:
            raise ValueError(
                f"the last rows, from {labels[named_late[-1] - 1][:40]!r} on, may sum up the others; --footer "
                f"{named_late[-1]} leaves them out, and --footer 0 takes them as values"
            )
        rest, last = values[:-1].astype(float), values[-1].astype(float)
        is_sum = len(rest) > 3 and totals.summary_kind(last, rest) == "sum" and abs(last).max() > abs(rest).max()
        if is_sum and options.footer is None:
            raise ValueError(
                f"{self.table.place(self.last)} is the sum of the others; --footer 1 leaves it out, and --footer 0 "
                "takes it as a value"
            )
        return values

    def _refuse_codes(self, values: Real[np.ndarray, " time"]) -> None:
        if (code := suspected_code(values, self.table.comments)) is None:
            return
        for block in self.table.blocks():
            found = to_amounts(block.cells[:, self.chosen].ravel(), self.mark).values.reshape(-1, len(self.chosen))
            for row, column in np.argwhere(found == code)[:1].tolist():
                shown = repr(code).removesuffix(".0")
                raise ValueError(
                    f"{self.table.place(block.places[row], self.chosen[column])}: {shown}, in {np.sum(values == code)} "
                    f"of the rows, may be a value or a code for a gap; --missing none takes it as a value, and "
                    f"--missing {shown} leaves it out"
                )
