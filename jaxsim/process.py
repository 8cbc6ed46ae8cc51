"""Settings that hold for a whole process. Only the command line, or a user's own call, may make them."""

import contextlib
import hashlib
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

from jaxsim import calls

_OPTIONS = "--xla_backend_extra_options="
_THRESHOLD = "xla_cpu_small_while_loop_byte_threshold"

CACHE_BYTES = 2**29


def fuse_loops() -> None:
    """Let XLA compile a whole loop as one CPU kernel, which speeds up the generators and small maps.

    Call it before JAX first computes anything; later it can only warn. It sets an undocumented option in `XLA_FLAGS`,
    and so holds for all JAX code in this process and those that it starts. The command line does it by itself.
    Sums may round differently, so single chaotic orbits can differ, but not their statistics.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if loops_are_fused():
        return
    if _jax_has_started():
        calls.warn("JAX has already started, so fuse_loops does nothing; call it first, in a new process")
        return
    option = f"{_OPTIONS}{_THRESHOLD}=100000000"
    os.environ["XLA_FLAGS"] = (
        flags.replace(_OPTIONS, f"{option},") if _OPTIONS in flags else f"{flags} {option}".strip()
    )


def _jax_has_started() -> bool:
    """JAX has no public way to ask, but from then on it refuses another number of CPU devices."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    count = jax.config.jax_num_cpu_devices
    try:
        jax.config.update("jax_num_cpu_devices", abs(count) + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", count)
    return False


def take_gpu_memory_as_needed() -> None:
    """Or else JAX takes three quarters of each GPU as it starts, however little a run may use."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def loops_are_fused() -> bool:
    return _THRESHOLD in os.environ.get("XLA_FLAGS", "")


def keep_compilations() -> None:
    """Have JAX keep what it compiles in the user's cache folder, if it can. It must precede JAX's import."""
    import platformdirs

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = platformdirs.user_cache_path("jaxsim") / _processor()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(CACHE_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


def mend_compilations(warning: str) -> bool:
    """If JAX's warning is of a cache entry that a full disk has cut short, remove that. JAX would keep it for ever."""
    found = re.match(r"Error (?:reading|writing) persistent compilation cache entry for '([\w.]+)'", warning)
    if not found or not (folder := os.environ.get("JAX_COMPILATION_CACHE_DIR")):
        return False
    with contextlib.suppress(OSError):
        for entry in Path(folder).glob("*-cache"):
            stamp = entry.with_name(entry.name.removesuffix("cache") + "atime")
            unstamped = "JAX_COMPILATION_CACHE_MAX_SIZE" in os.environ and not stamp.exists()
            if unstamped or entry.name.startswith(f"{found[1]}-"):
                entry.unlink(missing_ok=True)
                stamp.unlink(missing_ok=True)
    return True


def _processor() -> str:
    """A name for the kind of CPU. The nodes of a cluster share a home, but cannot all run each other's code."""
    details = Path("/proc/cpuinfo")
    features = re.findall(r"(?m)^(?:flags|Features).*", details.read_text())[:1] if details.exists() else []
    return f"{platform.machine()}-{hashlib.sha256(str(features).encode()).hexdigest()[:8]}"
