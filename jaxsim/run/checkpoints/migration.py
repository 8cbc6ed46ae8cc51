"""Turns the checkpoints of formats 1 and 2 into today's. No other module knows of them. Their files are left alone.

Both numbered a carry's arrays, in the order of its pytree.

Format 1 stored whole tiles, as the entries `HASH-TILE/STEPS/NUMBER`. The hash covers the program's name and lanes and
the tiles' width, so each program must ask for its own. The notes of tangent vectors had their lanes last.

Format 2 stored pieces as today. After the carry came each mark: its step, and then its sums.
"""

import collections
import functools
import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core.digests import digest
from jaxsim.core.model import CHUNK
from jaxsim.execute.stages import Stages
from jaxsim.execute.task import Task
from jaxsim.execute.tile import OTHER_SHAPES, Record, name_at_mark
from jaxsim.run.checkpoints.archive import Archive, Lanes, Piece

PATTERNS = TILES, PIECES = "tiles-*.npz", "replicas-*.npz"

KEPT = "keeps its settings"
"""This entry marks the manifest of a checkpoint that was begun in an older format."""

NEWER_NOTES = "notes.period_bits", "notes.longest"
"""The search for a transient did not yet keep these."""


def upgraded(manifest: dict[str, Any], present_ensemble: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest in today's form. An older one has no record of its code's behaviour."""
    if manifest["format"] > 2:
        return manifest
    ensembles = manifest.get("ensembles") or [_ensemble_asked_by(manifest["request"]) or present_ensemble]
    return manifest | {"ensembles": ensembles, "behaviour": None, KEPT: True}


def keeps_its_settings(manifest: dict[str, Any]) -> bool:
    """Tell whether a checkpoint was begun in an older format, whose runs chose nothing."""
    return manifest["format"] <= 2 or KEPT in manifest


def _ensemble_asked_by(request: dict[str, str]) -> dict[str, Any] | None:
    """Return the ensemble of format 1, unless its request holds only the hash of a long list."""
    try:
        values = {name: json.loads(request[f"the parameter {name}"]) for name in json.loads(request["the sweep"])}
        return {"sweep": values, "listed": False, "replicas": [0, json.loads(request["replicas"])]}
    except (KeyError, ValueError):
        return None


class OlderRecords:
    """The older files in a checkpoint's folder."""

    def __init__(self, archive: Archive, manifest: dict[str, Any]) -> None:
        self.archive = archive
        self._widths = {name: width for name, (width, _) in manifest.get("layouts", {}).items()}
        self._places: dict[str, list[tuple[Path, str, int]]] = collections.defaultdict(list)
        """The file, the folder and the number of entries of each tile or piece, by the hash with which it begins."""
        for file in sorted(file for pattern in PATTERNS for file in archive.folder.glob(pattern)):
            for place, entries in archive.files.folders(file).items():
                self._places[re.split("[-/]", place)[0]].append((file, place, entries))

    def adopt(self, key: str, task: Task, at_first: tuple[str, int, Lanes] | None) -> None:
        """Add a task's older records to the archive, under their key.

        For the checkpoint's first ensemble, `at_first` has the program's name, the group's first point, and the lanes.
        """
        if at_first is not None:
            self._adopt_tiles(key, task, *at_first)
        for file, place, entries in self._places.pop(key, []):
            _, taken, cohort, _ = place.split("/")
            (lanes,) = self.archive.files.read(file, place, ["lanes"])
            load = functools.partial(self._piece, file, place, entries - 1, task)
            self.archive.add(Piece(key, int(taken), cohort, lanes, load))

    def _adopt_tiles(self, key: str, task: Task, name: str, point: int, lanes: Lanes) -> None:
        for width, file, place, entries in self._tiles(name, point, lanes, task.given):
            tile, taken = map(int, place.partition("-")[2].split("/"))
            load = functools.partial(self._tile, file, place, entries, task)
            record, stages = load(), task.stages()
            counters = [record[note][0] for note, shared in zip(stages.names, stages.shared, strict=True) if shared]
            self.archive.add(Piece(key, taken, digest(counters)[:8], lanes[tile * width : (tile + 1) * width], load))

    def first_choice(self, point: int, lanes: Lanes) -> list[int] | None:
        """Return the vectors and the interval with which a spectrum of format 1 began. Today's pilot might differ."""
        found = (re.fullmatch(rf"point {point} with (\d+) vectors", name) for name in self._widths)
        for vectors, interval in itertools.product(sorted(int(it[1]) for it in found if it), range(CHUNK, 0, -1)):
            if self._tiles(f" {vectors} {interval} False", point, lanes, None):
                return [vectors, interval]
        return None

    def _tiles(self, name: str, point: int, lanes: Lanes, given: Any) -> list[tuple[int, Path, str, int]]:
        keys = {width: digest(name, point, width, lanes, given) for width in set(self._widths.values())}
        return [(width, *tile) for width, key in keys.items() for tile in self._places.get(key, [])]

    def _piece(self, file: Path, place: str, entries: int, task: Task) -> Record:
        arrays, stages = self.archive.files.read(file, place, range(entries)), task.stages()
        names = _older_names(stages)
        if entries < len(names) or (entries - len(names)) % (1 + len(stages.sums)):
            raise ValueError(OTHER_SHAPES)
        record = dict(zip(names, arrays, strict=False))
        for at in range(len(names), entries, 1 + len(stages.sums)):
            at_mark = [name_at_mark(arrays[at].item(0), stages.names[place]) for place in stages.sums]
            record |= dict(zip(at_mark, arrays[at + 1 :], strict=False))
        return _completed(record, task)

    def _tile(self, file: Path, place: str, entries: int, task: Task) -> Record:
        arrays, stages = self.archive.files.read(file, place, range(entries)), task.stages()
        if entries != len(names := _older_names(stages)):
            raise ValueError(OTHER_SHAPES)
        record = {}
        for name, array, like in zip(names, arrays, stages.carry, strict=False):
            if array.ndim == like.ndim:  # The whole tile had one of these.
                record[name] = np.broadcast_to(array, (len(arrays[0]), *array.shape))
            else:
                is_tangent = "notes.frames" in names and name.startswith("notes") and name != "notes.frozen"
                record[name] = np.moveaxis(array, -1, 0) if is_tangent else array
        return _completed(record, task)


def _older_names(stages: Stages) -> list[str]:
    return [name for name in stages.names if name not in NEWER_NOTES]


def _completed(record: Record, task: Task) -> Record:
    """Add the newer notes. Those of all the task's replicas serve for any tile of them."""
    if NEWER_NOTES[0] in task.stages().names:
        periods, bounds = task.given
        for name, numbers in zip(NEWER_NOTES, (periods, bounds - 1), strict=True):
            record[name] = np.full(len(record["diverged"]), np.bitwise_or.reduce(numbers), np.int32)
    return record
