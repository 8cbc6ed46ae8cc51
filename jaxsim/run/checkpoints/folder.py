"""A checkpoint's folder: whose run it holds, and when that is saved."""

import contextlib
import dataclasses
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from jaxsim import calls
from jaxsim.core.digests import digest
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute.processes import Cluster
from jaxsim.execute.task import Rows, Task
from jaxsim.execute.tile import Record
from jaxsim.files import SCRATCH, PathLike, replacing
from jaxsim.run.call import Call, difference, versions
from jaxsim.run.checkpoints import migration
from jaxsim.run.checkpoints.archive import PATTERN, Archive, Lanes
from jaxsim.run.checkpoints.behaviour import edited_part
from jaxsim.run.checkpoints.growth import Ensemble, lanes_now

FORMAT = 3
MANIFEST = "checkpoint.json"

SECONDS = 10.0
SHARE = 0.02
"""The share of the time that saving may take."""

PENDING_BYTES = 128 * 1024**2
"""Finished replicas wait in memory for the next save, but only up to this size."""


class Records(NamedTuple):
    """What a checkpoint holds of one program, by lane."""

    checkpoint: "Checkpoint"
    key: str

    def cohorts(self, lanes: Lanes) -> list[tuple[int, Rows]]:
        return self.checkpoint.archive.cohorts(self.key, lanes)

    def read(self, lanes: Lanes) -> Record:
        return self.checkpoint.archive.read(self.key, lanes)

    def put(self, taken: int, cohort: str, lanes: Lanes, record: Record) -> None:
        self.checkpoint.archive.put(self.key, taken, cohort, lanes, record)


class Checkpoint:
    def __init__(
        self, folder: Path, manifest: dict[str, Any], earlier: dict[str, Any] | None, cluster: Cluster
    ) -> None:
        # Until an extension has saved any work, the checkpoint stays that of the shorter run.
        self.archive, self._manifest, self._asked = Archive(folder), earlier or manifest, manifest
        self._older = migration.OlderRecords(self.archive, self._manifest)
        self.cost = 0.0
        """The seconds spent on the next save so far."""
        self._next = time.monotonic() + SECONDS
        cluster.exchange(None)  # Nobody writes before all have read.
        if earlier is None:
            self._write_manifest()

    def records(self, task: Task, name: str, attempt: int) -> Records:
        """Return the records of a task, among which are those from before the checkpoint grew.

        The name and the attempt tell the task from the others of its group.
        """
        *before, present = self._asked["ensembles"]
        key = _key(name, attempt, point := int(task.group.points[0]), present if before else None)
        for age, entry in enumerate(before):
            if found := lanes_now(Ensemble.read(entry), task.plan, task.group):
                old_key = _key(name, attempt, found[0], entry if age else None)
                self._older.adopt(old_key, task, None if age else (name, found[0], np.arange(len(found[1]))))
                self.archive.rename(old_key, key, found[1])
        self._older.adopt(key, task, None if before else (name, point, task.lanes))
        return Records(self, key)

    def first_choice(self, plan: Plan, group: Group) -> list[int] | None:
        """Return the settings with which a group's records were begun, if a pilot would not choose them again."""
        return self._older.first_choice(int(group.points[0]), plan.lanes(group))

    def due(self) -> bool:
        return time.monotonic() >= self._next or self.archive.pending_bytes > PENDING_BYTES

    def save(self) -> None:
        began = time.monotonic()
        with _keeping_earlier_work():
            saved = self.archive.flush()
        if saved and self._manifest != self._manifest | self._asked:
            self._manifest |= self._asked
            self._write_manifest()
        now = time.monotonic()
        self._next, self.cost = now + max(SECONDS, (self.cost + now - began) / SHARE), 0.0

    def _write_manifest(self) -> None:
        with _keeping_earlier_work(), replacing(self.archive.folder / MANIFEST) as scratch:
            scratch.write_text(json.dumps(self._manifest, indent=1))


def _key(name: str, attempt: int, point: int, ensemble: dict[str, Any] | None) -> str:
    """Return the key of a group's records, by its first point. The checkpoint's first ensemble is given as None."""
    return digest(name, attempt, point, ensemble and digest(repr(ensemble)))


def as_begun(plan: Plan, first_guess: Callable[[Plan], Plan]) -> Plan:
    """Return the plan with its first guess, or with what its checkpoint has for the precision and burn-in left open.

    A checkpoint from before runs went on by themselves keeps its lengths and its step.
    """
    if (manifest := _manifest_at(plan.checkpoint)) is None:
        return first_guess(plan)
    begun = {name: manifest["request"].get(name) for name in ("dtype", "burn_in")}
    if "dtype" in plan.open and begun["dtype"] in ('"float32"', '"float64"'):
        plan = plan.in_dtype(json.loads(begun["dtype"])).without("dtype")
    is_kept = migration.keeps_its_settings(manifest)
    plan = plan if is_kept else first_guess(plan)
    if "burn_in" in plan.open and str(begun["burn_in"]).isdecimal():
        plan = dataclasses.replace(plan, burn_in=int(begun["burn_in"]))
    return plan.without(*plan.open) if is_kept else plan


def is_older(path: PathLike | None) -> bool:
    """Tell whether the folder holds a checkpoint from before runs went on by themselves."""
    return (manifest := _manifest_at(path)) is not None and migration.keeps_its_settings(manifest)


def _manifest_at(path: PathLike | None) -> dict[str, Any] | None:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        return None
    folder = Path(path).expanduser().absolute()
    return _read_manifest(folder) if os.path.isfile(folder / MANIFEST) else None


@contextlib.contextmanager
def checkpointing(call: Call, cluster: Cluster) -> Iterator[Checkpoint | None]:
    """Open or begin the call's checkpoint, if it has one. It is saved at the end, also after an error or Ctrl-C."""
    plan, now = call.plan, Ensemble(call.plan.sweep, call.plan.numbers)
    if plan.checkpoint is None:
        yield None
        return
    with _claimed(plan.checkpoint, cluster) as folder:
        ensembles = [now.entry()]
        if (earlier := _read_manifest(folder)) is not None:
            earlier = migration.upgraded(earlier, now.entry())
            ensembles, then = earlier["ensembles"], call
            if (before := Ensemble.read(ensembles[-1])) != now and before.lies_within(now):
                ensembles, then = [*ensembles, now.entry()], call.with_plan(plan.over(*before))
            _require_same_run(folder, earlier, then)
        manifest = {"format": FORMAT, "request": call.description(), "steps": plan.steps, "ensembles": ensembles}
        manifest |= {"versions": versions(), "code": call.code, "behaviour": call.behaviour}
        checkpoint = Checkpoint(folder, manifest, earlier, cluster)
        try:
            yield checkpoint
        finally:
            checkpoint.save()
            checkpoint.archive.close()


@contextlib.contextmanager
def _claimed(path: PathLike, cluster: Cluster) -> Iterator[Path]:
    """Give the folder, locked against a second run and cleared of half-written files."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"checkpoint must be the path of a folder, not {path!r}")
    folder = Path(path).expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / f".lock-{cluster.index}").acquire(blocking=False)
    except filelock.Timeout:
        raise OSError(f"the checkpoint {os.fspath(path)!r} is in use by another run") from None
    except OSError as error:
        cause = "it is a file, not a folder" if folder.is_file() else error.strerror
        raise OSError(f"cannot keep a checkpoint in {os.fspath(path)!r}: {cause}") from None
    with lock:
        for scratch in folder.glob(f"{SCRATCH}*"):
            if scratch.suffix in (".npz", ".json"):
                scratch.unlink(missing_ok=True)
        yield folder


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    file = folder / MANIFEST
    if not file.exists() and not any(any(folder.glob(pattern)) for pattern in (PATTERN, *migration.PATTERNS)):
        return None
    kinds, number = {"request": dict, "steps": int, "versions": str, "code": dict}, 0
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        manifest = json.loads(file.read_bytes())
        number = int(manifest["format"])
        if number <= FORMAT and all(isinstance(manifest[name], kind) for name, kind in kinds.items()):
            return manifest
    if number > FORMAT:
        raise ValueError(
            f"the checkpoint {str(folder)!r} has format {number}, and this jaxsim reads up to {FORMAT}; upgrade"
        )
    raise ValueError(
        f"the checkpoint's file {str(file)!r} is missing, truncated or damaged. Restore it, or use another folder"
    )


def _require_same_run(folder: Path, earlier: dict[str, Any], call: Call) -> None:
    """Refuse a checkpoint of other settings or other code. The call has the checkpoint's points and replicas."""
    name, steps = f"the checkpoint {str(folder)!r}", earlier["steps"]
    other = difference(earlier["request"], call.description())
    if other is None and steps > call.plan.steps:
        other = f"steps {steps}, which can be raised but not lowered to {call.plan.steps}"
    if other is not None:
        raise ValueError(f"{name} is of another run: it has {other}. Use another folder")
    if earlier["behaviour"] is None:
        calls.warn(f"{name} was made with {earlier['versions']}, so an edit of its code would go unnoticed")
        return
    then = call if steps == call.plan.steps else call.with_plan(dataclasses.replace(call.plan, steps=steps))
    retraced = next((part for part, code in then.code.items() if earlier["code"].get(part) != code), None)
    is_upgraded = earlier["versions"] != versions()
    if edited := (None if is_upgraded else retraced) or edited_part(earlier["behaviour"], then.behaviour):
        raise ValueError(f"{name} is of another run: it has other code for {edited}. Use another folder")
    if retraced:
        calls.warn(
            f"{name} was made with {earlier['versions']}. Its code gives the same on a few states, but an edit that "
            "acts only elsewhere, such as a new threshold, would go unnoticed"
        )


@contextlib.contextmanager
def _keeping_earlier_work() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"{error}. What the checkpoint held before is intact, and the same call resumes it") from error
