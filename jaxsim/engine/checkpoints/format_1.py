"""Reads the checkpoints of format 1, which were stored by tile. Their files are left as they are.

Such a file has the entries `HASH-TILE/STEPS/LEAF`. The hash covers the job's name and lanes, and the tiles' width, so
a job must ask for its own. The leaves are today's, but that a cycle search kept its counts once for a whole tile.
"""

import collections
import functools
import re
from pathlib import Path

import numpy as np
from jaxtyping import PyTree

from jaxsim.engine.checkpoints.archive import Archive, Lanes, Piece
from jaxsim.engine.checkpoints.records import OTHER_SHAPES, Axes, by_lane, cohort_of
from jaxsim.engine.digests import digest

PATTERN = "tiles-*.npz"
PROBE_WIDTH = 4
"""That of the jobs which kept Jacobians. The manifest lists all other widths."""


class Tiles:
    def __init__(self, archive: Archive, layouts: dict[str, list[int]]) -> None:
        self.archive, self.widths = archive, {name: width for name, (width, _) in layouts.items()}
        self._tiles: dict[str, list[tuple[Path, str, int]]] = collections.defaultdict(list)
        for file in sorted(archive.folder.glob(PATTERN)):
            for place, leaves in archive.files.folders(file).items():
                self._tiles[place.partition("-")[0]].append((file, place, leaves))

    def __bool__(self) -> bool:
        return bool(self._tiles)

    def vector_counts(self, point: int) -> list[int]:
        """Those with which the spectra of the group that begins at this point were laid out."""
        found = (re.fullmatch(rf"point {point} with (\d+) vectors", name) for name in self.widths)
        return sorted(int(own[1]) for own in found if own)

    def holds(self, name: str, point: int, lanes: Lanes) -> bool:
        return bool(self._saved(name, point, lanes, None))

    def adopt(self, job: str, name: str, point: int, lanes: Lanes, data: PyTree, axes: Axes) -> None:
        """Add the tiles of the job `name` on these lanes to the archive, as the records of `job`."""
        for width, file, place, leaves in self._saved(name, point, lanes, data):
            tile, taken = map(int, place.partition("-")[2].split("/"))
            load = functools.partial(self._records, file, place, leaves, axes)
            cohort = cohort_of(load(), axes) if None in axes else cohort_of([], [])
            self.archive.add(Piece(job, taken, cohort, lanes[tile * width : (tile + 1) * width], load))

    def _saved(self, name: str, point: int, lanes: Lanes, data: PyTree) -> list[tuple[int, Path, str, int]]:
        widths = {*self.widths.values(), PROBE_WIDTH}
        return [(own, *tile) for own in widths for tile in self._tiles.get(digest(name, point, own, lanes, data), [])]

    def _records(self, file: Path, place: str, leaves: int, axes: Axes) -> list[np.ndarray]:
        if leaves != len(axes):
            raise ValueError(OTHER_SHAPES)
        return by_lane(self.archive.files.read(file, place, range(leaves)), axes)
