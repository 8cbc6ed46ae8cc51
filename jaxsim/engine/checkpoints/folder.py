"""A checkpoint's folder: whose run it holds, and when that is saved."""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxsim import calls
from jaxsim.engine.checkpoints import format_1
from jaxsim.engine.checkpoints.archive import PATTERN, Archive
from jaxsim.engine.checkpoints.growth import Ensemble, History
from jaxsim.engine.checkpoints.identity import Description, difference, versions
from jaxsim.engine.placement.processes import Team
from jaxsim.files import SCRATCH, PathLike, replacing

FORMAT = 2
MANIFEST = "checkpoint.json"

SECONDS = 10.0
SHARE = 0.02
"""The share of the time that saving may take."""

PENDING_BYTES = 128 * 1024**2
"""Finished replicas wait in memory for the next save, but only up to this size."""

Code = Callable[[int], dict[str, str]]
"""Hashes of the code of a run of so many steps, by what they cover."""

Identify = Callable[[Ensemble], tuple[Description, Code]]
"""The call, as it would be with these points and replicas."""


class Checkpoint:
    def __init__(self, folder: Path, manifest: dict[str, Any], earlier: dict[str, Any] | None, team: Team) -> None:
        # Until an extension has saved any work, the checkpoint stays that of the shorter run.
        self.archive, self._manifest, self._asked = Archive(folder), earlier or manifest, manifest
        self.history = History(manifest["ensembles"])
        self.tiles = format_1.Tiles(self.archive, self._manifest.get("layouts", {}))
        self.cost = 0.0
        """The seconds spent on the next save so far."""
        self._next = time.monotonic() + SECONDS
        team.exchange(None)  # Nobody writes before all have read.
        self._write_manifest()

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


@contextlib.contextmanager
def checkpointing(path: PathLike, now: Ensemble, steps: int, identify: Identify, team: Team) -> Iterator[Checkpoint]:
    """Open or begin a checkpoint, and save it at the end, also after an error or Ctrl-C."""
    with _claimed(path, team) as folder:
        (request, code), earlier, ensembles = identify(now), _read_manifest(folder), [now.entry()]
        manifest = {"format": FORMAT, "request": request, "steps": steps, "versions": versions(), "code": code(steps)}
        if earlier is not None:
            if earlier["format"] <= FORMAT:
                ensembles = earlier.get("ensembles") or [(Ensemble.asked_by(earlier["request"]) or now).entry()]
            if (before := Ensemble.read(ensembles[-1])) != now and before.lies_within(now):
                (request, code), ensembles = identify(before), [*ensembles, now.entry()]
            _require_same_run(folder, earlier, request, steps, code)
        checkpoint = Checkpoint(folder, manifest | {"ensembles": ensembles}, earlier, team)
        try:
            yield checkpoint
        finally:
            checkpoint.save()
            checkpoint.archive.close()


@contextlib.contextmanager
def _claimed(path: PathLike, team: Team) -> Iterator[Path]:
    """The folder, locked against a second run and cleared of half-written files."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"checkpoint must be the path of a folder, not {path!r}")
    folder = Path(path).expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / f".lock-{team.index}").open("a")
    except OSError as error:
        cause = "it is a file, not a folder" if folder.is_file() else error.strerror
        raise OSError(f"cannot keep a checkpoint in {os.fspath(path)!r}: {cause}") from None
    with lock:
        if not _lock(lock):
            raise OSError(f"the checkpoint {os.fspath(path)!r} is in use by another run")
        for scratch in folder.glob(f"{SCRATCH}*"):
            if scratch.suffix in (".npz", ".json"):
                scratch.unlink(missing_ok=True)
        yield folder


def _lock(file: Any) -> bool:
    """Whether nobody else holds the file. The lock ends with the process, and some file systems have none."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    file = folder / MANIFEST
    if not file.exists() and not any([*folder.glob(PATTERN), *folder.glob(format_1.PATTERN)]):
        return None
    kinds = {"request": dict, "steps": int, "versions": str, "code": dict}
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        manifest = json.loads(file.read_bytes())
        if manifest["format"] > FORMAT or all(isinstance(manifest[name], kind) for name, kind in kinds.items()):
            return manifest
    raise ValueError(
        f"the checkpoint's file {str(file)!r} is missing, truncated or damaged. Restore it, or use another folder"
    )


def _require_same_run(folder: Path, earlier: dict[str, Any], request: Description, steps: int, code: Code) -> None:
    name = f"the checkpoint {str(folder)!r}"
    if earlier["format"] > FORMAT:
        raise ValueError(f"{name} has format {earlier['format']}, and this jaxsim reads up to {FORMAT}; upgrade")
    other = difference(earlier["request"], request)
    if other is None and earlier["steps"] > steps:
        other = f"steps {earlier['steps']}, which can be raised but not lowered to {steps}"
    if other is None and earlier["versions"] == versions():
        then = code(earlier["steps"])
        other = next((f"other code for {part}" for part in then if earlier["code"].get(part) != then[part]), None)
    if other is not None:
        raise ValueError(f"{name} is of another run: it has {other}. Use another folder")
    if earlier["versions"] != versions():
        doubt = "so an edit of the model or an observable would go unnoticed, and floats may now round differently"
        calls.warn(f"{name} was made with {earlier['versions']}, {doubt}")


@contextlib.contextmanager
def _keeping_earlier_work() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"{error}. What the checkpoint held before is intact, and the same call resumes it") from error
