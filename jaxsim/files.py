"""Writing a file so that a failure destroys nothing."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

SCRATCH = ".jaxsim-"


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f"{SCRATCH}{uuid.uuid4().hex}{target.suffix}")


def require_writable(path: PathLike) -> Path:
    """Return the file that `path` stands for, or raise an error that says why it cannot be written."""
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise OSError("it is a folder")
        if not target.parent.is_dir():
            raise OSError(f"the folder {str(Path(path).parent)!r} does not exist")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise OSError("it is read-only, or not an ordinary file")
        scratch = _scratch_beside(target)
        scratch.touch()
        scratch.unlink()
    except OSError as error:
        raise OSError(f"cannot write {os.fspath(path)!r}: {error.strerror or error}") from None
    return target


def _sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system offers that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of `path` once the block has written it whole."""
    target = require_writable(path)
    scratch = _scratch_beside(target)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OSError(f"cannot write {os.fspath(path)!r}: {cause}") from error
    finally:
        scratch.unlink(missing_ok=True)
