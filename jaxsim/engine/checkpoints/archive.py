"""The files of a checkpoint that hold the tiles' carries.

Tiles are independent, so the files need not agree on a moment: each is whole by itself, and a tile resumes from the
furthest copy in any of them. A file is an .npz archive with the entries `TILE/STEPS/LEAF`.
"""

import collections
import contextlib
import functools
import io
import threading
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsim.files import replacing

PATTERN = "tiles-*.npz"


class Copy(NamedTuple):
    taken: int
    leaves: int
    file: Path


class Archive:
    """Any thread may `put` and `read`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.Lock()
        self._copies: dict[str, Copy] = {}
        self._pending: dict[str, tuple[int, list[np.ndarray]]] = {}
        self.pending_bytes = 0
        self._files = set(folder.glob(PATTERN))
        self._open = functools.lru_cache(4)(zipfile.ZipFile)
        for file in sorted(self._files):
            with self._reading(file) as entries:
                places = collections.Counter(name.rpartition("/")[0] for name in entries.namelist())
                for place, leaves in places.items():
                    tile, taken = place.split("/")
                    if int(taken) > self.taken(tile):
                        self._copies[tile] = Copy(int(taken), leaves, file)

    def taken(self, tile: str) -> int:
        """The steps of a tile's saved copy, or -1."""
        return self._copies[tile].taken if tile in self._copies else -1

    def read(self, tile: str) -> list[np.ndarray]:
        taken, leaves, file = self._copies[tile]
        with self._lock, self._reading(file) as entries:
            data = (entries.read(f"{tile}/{taken}/{leaf}.npy") for leaf in range(leaves))  # This tests the checksums.
            return [np.load(io.BytesIO(own), allow_pickle=False) for own in data]

    def put(self, tile: str, taken: int, leaves: list[np.ndarray]) -> None:
        with self._lock:
            self._pending[tile] = taken, leaves
            self.pending_bytes += sum(leaf.nbytes for leaf in leaves)

    def flush(self) -> bool:
        """Write what was put, if anything, into one new file, and only then remove the files that it makes needless."""
        pending, self._pending, self.pending_bytes = self._pending, {}, 0
        if not pending:
            return False
        file = self.folder / PATTERN.replace("*", uuid.uuid4().hex)
        entries: dict[str, Any] = {
            f"{tile}/{taken}/{index}": leaf
            for tile, (taken, leaves) in pending.items()
            for index, leaf in enumerate(leaves)
        }
        with replacing(file) as scratch:
            np.savez(scratch, **entries)
        self._copies |= {tile: Copy(taken, len(leaves), file) for tile, (taken, leaves) in pending.items()}
        needed = {copy.file for copy in self._copies.values()}
        self.close()
        for old in self._files - needed:
            old.unlink(missing_ok=True)
        self._files = needed
        return True

    def close(self) -> None:
        self._open.cache_clear()

    @contextlib.contextmanager
    def _reading(self, file: Path) -> Iterator[zipfile.ZipFile]:
        try:
            yield self._open(file)
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError):
            raise ValueError(
                f"the checkpoint's file {str(file)!r} is truncated or damaged. Restore it, or delete it: "
                "then only the work that it held is done again"
            ) from None
