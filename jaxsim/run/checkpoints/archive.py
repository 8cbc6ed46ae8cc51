"""The files of a checkpoint that hold the replicas' records.

Replicas are independent, so the files need not agree on a moment: each is whole by itself, and a replica resumes from
its furthest record in any of them. A file is an .npz archive of pieces. The piece `KEY/STEPS/COHORT/NUMBER` has the
entry `lanes`, which lists its replicas, and an entry for each named array, with a row for each replica.
"""

import collections
import contextlib
import dataclasses
import functools
import io
import threading
import urllib.parse
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxsim.execute.tile import Record
from jaxsim.files import replacing

PATTERN = "records-*.npz"

PLAIN = " []'"
"""These characters stand in an entry's name as they are, as do those of any URL. The others are escaped."""

Lanes = Int[np.ndarray, " lanes"]


@dataclasses.dataclass(frozen=True, eq=False)
class Piece:
    """The records of some lanes of one program, after `taken` steps."""

    key: str
    taken: int
    cohort: str
    lanes: Lanes
    load: Callable[[], Record]
    file: Path | None = None
    """The one to remove once all of its records are outdated."""


class Files:
    """Reads arrays from .npz archives, and keeps a few of those open."""

    def __init__(self) -> None:
        self._open = functools.lru_cache(4)(zipfile.ZipFile)

    def folders(self, file: Path) -> collections.Counter[str]:
        """Return how many entries each folder of the archive has."""
        with _whole(file):
            return collections.Counter(name.rpartition("/")[0] for name in self._open(file).namelist())

    def read(self, file: Path, folder: str, names: Any) -> list[np.ndarray]:
        with _whole(file):
            data = (self._open(file).read(f"{folder}/{name}.npy") for name in names)  # This tests the checksums.
            return [np.load(io.BytesIO(entry), allow_pickle=False) for entry in data]

    def record(self, file: Path, folder: str) -> Record:
        """Return the named arrays of a piece."""
        with _whole(file):
            paths = (name.removesuffix(".npy").rpartition("/") for name in self._open(file).namelist())
            names = [name for place, _, name in paths if place == folder and name != "lanes"]
        return dict(zip(map(urllib.parse.unquote, names), self.read(file, folder, names), strict=True))

    def close(self) -> None:
        self._open.cache_clear()


class Archive:
    """Any thread may `put` and `read`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.files, self._lock = folder, Files(), threading.Lock()
        self._pieces: list[Piece] = []
        self._steps: dict[str, Int[np.ndarray, "3 lanes"]] = {}
        """For each key and lane: the steps of its furthest record or -1, that record's piece, and its row there."""
        self._live: collections.Counter[Path | None] = collections.Counter()
        self._pending: list[Piece] = []
        self.pending_bytes = 0
        # A piece from a wide tile serves many narrow ones.
        self._loaded = functools.lru_cache(1)(lambda piece: piece.load())
        for file in sorted(folder.glob(PATTERN)):
            for place in self.files.folders(file):
                with _whole(file):
                    key, taken, cohort, _ = place.split("/")
                    steps = int(taken)
                (lanes,) = self.files.read(file, place, ["lanes"])
                load = functools.partial(self.files.record, file, place)
                self.add(Piece(key, steps, cohort, lanes, load, file))

    def add(self, piece: Piece) -> None:
        """Take note of those of a piece's records that are further than the known ones."""
        index = self._index(piece.key, piece.lanes)
        rows = np.flatnonzero(index[0, piece.lanes] < piece.taken)
        lanes = piece.lanes[rows]
        for number, count in zip(*np.unique(index[1, lanes], return_counts=True), strict=True):
            self._live[self._pieces[number].file if number >= 0 else None] -= count
        index[:2, lanes], index[2, lanes] = [[piece.taken], [len(self._pieces)]], rows
        self._live[piece.file] += len(rows)
        self._pieces.append(piece)

    def rename(self, key: str, new: str, lanes: Lanes) -> None:
        """Hand a program's records to another, in which its lane i is `lanes[i]`."""
        if key not in self._steps:
            return
        for number, count in zip(*np.unique(self._steps.pop(key)[1], return_counts=True), strict=True):
            if number >= 0:
                piece = self._pieces[number]
                self._live[piece.file] -= count
                self.add(dataclasses.replace(piece, key=new, lanes=lanes[piece.lanes]))

    def cohorts(self, key: str, lanes: Lanes) -> list[tuple[int, Int[np.ndarray, " rows"]]]:
        """Return the rows of `lanes` that can go on together, each with their saved steps or -1, by rising steps."""
        numbers, places = np.unique(self._index(key, lanes)[1, lanes], return_inverse=True)
        keys = [(self._pieces[at].taken, self._pieces[at].cohort) if at >= 0 else (-1, "") for at in numbers]
        ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
        each = np.array([ranks[key] for key in keys], int)[places]
        return [(taken, np.flatnonzero(each == rank)) for (taken, _), rank in ranks.items()]

    def read(self, key: str, lanes: Lanes) -> Record:
        """Return the furthest records of these lanes. A trace is cut to the shortest, which holds all that is known."""
        with self._lock:
            _, numbers, rows = self._steps[key][:, lanes]
            order, parts = np.argsort(numbers, kind="stable"), []
            for places in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
                record = self._loaded(self._pieces[numbers[places[0]]])
                parts.append({name: array[rows[places]] for name, array in record.items()})
        return {name: _joined([part[name] for part in parts])[np.argsort(order)] for name in parts[0]}

    def put(self, key: str, taken: int, cohort: str, lanes: Lanes, record: Record) -> None:
        with self._lock:
            self._pending.append(Piece(key, taken, cohort, lanes, lambda: record))
            self.pending_bytes += sum(array.nbytes for array in record.values())

    def flush(self) -> bool:
        """Write what was put, if anything, into one new file, and only then remove the files that it makes needless."""
        pending, self._pending, self.pending_bytes = self._pending, [], 0
        if not pending:
            return False
        file = self.folder / PATTERN.replace("*", uuid.uuid4().hex)
        places = {f"{it.key}/{it.taken}/{it.cohort}/{number}": it for number, it in enumerate(pending)}
        entries: dict[str, Any] = {}
        for place, piece in places.items():
            named = {"lanes": piece.lanes} | piece.load()
            entries |= {f"{place}/{urllib.parse.quote(name, PLAIN)}": array for name, array in named.items()}
        with replacing(file) as scratch:
            np.savez(scratch, **entries)
        for place, piece in places.items():
            load = functools.partial(self.files.record, file, place)
            self.add(dataclasses.replace(piece, load=load, file=file))
        self.close()
        for old in [old for old, live in self._live.items() if old is not None and not live]:
            old.unlink(missing_ok=True)
            del self._live[old]
        return True

    def close(self) -> None:
        self.files.close()
        self._loaded.cache_clear()

    def _index(self, key: str, lanes: Lanes) -> Int[np.ndarray, "3 lanes"]:
        index = self._steps.get(key, np.empty((3, 0), np.int64))
        if (lacking := lanes.max(initial=-1) + 1 - index.shape[1]) > 0:
            index = self._steps[key] = np.pad(index, [(0, 0), (0, max(lacking, index.shape[1]))], constant_values=-1)
        return index


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    shortest = tuple(map(slice, np.min([part.shape[1:] for part in parts], 0)))
    return np.concatenate([part[:, *shortest] for part in parts])


@contextlib.contextmanager
def _whole(file: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError):
        raise ValueError(
            f"the checkpoint's file {str(file)!r} is truncated or damaged. Restore it, or delete it: "
            "then only the work that it held is done again"
        ) from None
