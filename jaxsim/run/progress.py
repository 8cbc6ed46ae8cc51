"""A progress bar, for a terminal or a notebook."""

import contextlib
import importlib.util
import os
import sys
import threading
import time
from typing import Any, Self

import tqdm

LONG_SECONDS = 30


def _missing_size() -> dict[str, int]:
    """Return a size for a terminal that reports none, as a container's can. tqdm would draw nothing in it."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty() and 0 in os.get_terminal_size(sys.stderr.fileno()):
            return {"ncols": 80, "nrows": 24}
    return {}


class Progress:
    """A bar that counts the steps of single replicas.

    Any thread may `add`; only the calling one draws, as notebooks require.
    With `enabled=None` the bar appears in a terminal or a notebook, once a run has taken half a second.
    A `remark` is printed once, if the run is long and was not asked to be quiet.
    """

    def __init__(self, total: int, enabled: bool | None, remark: str = "") -> None:
        self._remark, self._began = "" if enabled is False else remark, time.monotonic()
        notebook = "ipykernel" in sys.modules
        delay = 0.5 if enabled is None else 0
        if enabled is None:
            enabled = notebook or (sys.stderr is not None and sys.stderr.isatty())
        kind: Any = tqdm.tqdm
        if enabled and notebook and importlib.util.find_spec("ipywidgets"):
            kind = importlib.import_module("tqdm.notebook").tqdm
        options = {"unit": " steps", "unit_scale": True, "leave": False, "miniters": 0} | _missing_size()
        self._bar = kind(total=total, delay=delay, disable=not enabled, **options)
        self._done = 0
        self._lock = threading.Lock()

    def add(self, steps: int) -> None:
        with self._lock:
            self._done += steps

    def expect(self, steps: int) -> None:
        """Add work that was not foreseen to the total."""
        self._bar.total = (self._bar.total or 0) + steps

    def show(self) -> None:
        self._bar.update(self._done - self._bar.n)
        if self._remark and time.monotonic() - self._began > LONG_SECONDS:
            self._bar.write(self._remark, sys.stderr)
            self._remark = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()
