"""What a series' times tell of its rows: which way they run, and whether some repeat or are missing."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim import calls
from jaxsim.readers.dates import DAY, Seconds

ORDERS = (None, "file", "reversed", "time")
Order = slice | Int[np.ndarray, " rows"]

EITHER_WAY = "give --order file if the oldest row is the first, or --order reversed if it is the last"


def order_of(times: Seconds, kind: str, order: str | None, subject: str, place: Callable[[int], str]) -> Order:
    """The rows from the oldest to the newest. `subject` names the clock, and `place` a row."""
    if order in ("file", "reversed"):
        return slice(None, None, 1 if order == "file" else -1)
    if kind == "unread":
        raise ValueError(f"the times in {subject} cannot be read; {EITHER_WAY}")
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if kind == "cycle" and len(steps) and (order != "time" or len(np.unique(times)) < len(times)):
        if order == "time":
            raise ValueError(f"{subject} begins anew, as the hours of a day do, so it cannot sort the rows")
        if np.mean(steps == 0) > 0.4 and 0 < np.ptp(times[rows]) < DAY < times[rows[0]]:  # Times of day.
            _refuse_repeats(times, subject, place)
        usual = np.median(steps)
        steps = np.where(steps * usual < 0, usual, steps)  # It begins anew.
    elif kind in ("dates", "times"):
        _refuse_repeats(times, subject, place)
    if order == "time":
        if len(rows) < len(times):
            raise ValueError(f"{place(int(np.isnan(times).argmax()))} has no time in {subject}, so it cannot be sorted")
        return np.argsort(times, kind="stable")
    if (
        kind in ("coarse", "counter")
        and len(steps)
        and min(np.mean(steps > 0), np.mean(steps < 0)) > (0.1 if kind == "coarse" else 0.2)
    ):
        return slice(None)  # They are labels.
    backwards = np.sum(steps < 0) > np.sum(steps > 0)
    against = np.flatnonzero(steps > 0 if backwards else steps < 0)
    # Summer time repeats an hour, and so steps back by less than that.
    against = against[abs(steps[against]) >= 3600] if kind == "dates" and len(against) < len(steps) / 100 else against
    if len(against) and kind != "cycle":
        raise ValueError(
            f"{subject} runs both ways, first at {place(rows[against[0] + 1])}; give --order time to sort the rows, or "
            "--order file to take them as they stand"
        )
    if backwards and kind == "counter":
        raise ValueError(f"{subject} runs backwards, and may be a time or not; {EITHER_WAY}")
    if backwards:
        calls.warn(
            f"{subject} runs backwards in time, so the rows were turned round; --order file keeps them as they stand"
        )
    jumps = np.flatnonzero(_jumps(times[rows], -steps if backwards else steps, kind == "dates"))
    if len(jumps) and kind != "coarse":
        calls.warn(
            f"{subject} jumps {len(jumps)} time{'s' * (len(jumps) > 1)}, first at {place(rows[jumps[0] + 1])}: rows "
            "may be missing or repeated there"
        )
    return slice(None, None, -1 if backwards else 1)


def _refuse_repeats(times: Seconds, subject: str, place: Callable[[int], str]) -> None:
    """A rare one, such as the hour that summer time repeats, only counts as a jump."""
    ordered = np.sort(times)
    if (repeats := ordered[1:] == ordered[:-1]).sum() > len(times) / 100:
        first, second = np.flatnonzero(times == ordered[repeats.argmax()])[:2].tolist()
        raise ValueError(
            f"{subject} repeats {repeats.sum()} times, as at {place(first)} and {place(second)}, so this is not one "
            "series; keep the rows of one, or give --order file if it is"
        )


def _jumps(times: Seconds, steps: Float[np.ndarray, " rows-1"], are_dates: bool) -> Bool[np.ndarray, " rows-1"]:
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return np.zeros(len(steps), bool)
    jumps = steps > 1.5 * usual
    if are_dates and usual <= 1.1 * DAY and jumps.any():
        ends = np.sort([times[:-1][jumps], times[1:][jumps]], 0)
        days = (ends // DAY).astype(int).astype("datetime64[D]")
        # The days of the week on which there are hardly any rows are its weekend.
        counts = np.bincount((times[:100_000] // DAY + 3).astype(int) % 7, minlength=7)
        worked = counts > counts.max() / 10 if np.ptp(times) >= 14 * DAY else np.arange(7) < 5
        overnight = np.busday_count(days[0], days[1], weekmask=worked.tolist()) == 1
        if usual < 0.9 * DAY:  # So are the hours at which it always closes and opens.
            overnight &= np.all(ends % DAY == np.median(ends % DAY, 1, keepdims=True), 0)
        jumps[jumps] = ~overnight
    return jumps | (steps <= 0)
