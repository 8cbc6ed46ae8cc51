"""Keeps compiled code in the user's cache folder, so that a new process need not compile it again.

A cache that cannot be read or written is passed over.
"""

import contextlib
import functools
import hashlib
import itertools
import platform
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from jaxsim.files import replacing

MOST_BYTES = 2**29
"""Past this size, a process removes the oldest entries as it begins."""


@contextlib.contextmanager
def keeping_compilations() -> Iterator[None]:
    """Within this context XLA's compilations are kept too, unless the user has given JAX a cache of their own."""
    if jax.config.values["jax_compilation_cache_dir"] is not None or (folder := _folder()) is None:
        yield
        return
    ours = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0.0}
    theirs = {name: jax.config.values[name] for name in ours}
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    try:
        _configure(ours)
        yield
    finally:
        _configure(theirs)


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def kept(key: object, make: Callable[[], dict[str, bytes]]) -> dict[str, bytes]:
    """Return what `make` once gave for this key, or else call it. The key's text must name all that decides it."""
    if (folder := _folder()) is None:
        return make()
    file = folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()}.zip"
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
    parts = make()
    with contextlib.suppress(OSError), replacing(file) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return parts


def _folder() -> Path | None:
    try:
        folder = platformdirs.user_cache_path("jaxsim") / _processor()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    _prune(folder)
    return folder


@functools.cache
def _prune(folder: Path) -> None:
    with contextlib.suppress(OSError):
        entries = sorted(((file.stat(), file) for file in folder.iterdir()), key=lambda entry: -entry[0].st_mtime)
        totals = itertools.accumulate(status.st_size for status, _ in entries)
        for total, (_, file) in zip(totals, entries, strict=True):
            if total > MOST_BYTES:
                file.unlink()


@functools.cache
def _processor() -> str:
    """Return a name for the kind of CPU. The nodes of a cluster share a home, but cannot all run each other's code."""
    details = Path("/proc/cpuinfo")
    features = re.findall(r"(?m)^(?:flags|Features).*", details.read_text())[:1] if details.exists() else []
    return f"{platform.machine()}-{hashlib.sha256(str(features).encode()).hexdigest()[:8]}"
