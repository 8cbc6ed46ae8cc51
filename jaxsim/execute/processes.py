"""The processes of a cluster that make one call together.

They talk through the key-value store of `jax.distributed`, and not through their devices: a collective operation would
hold up a device, or time out, while another process still works. JAX has no public name for that store, so
only a cluster's run touches the private one.
"""

import contextlib
import io
import itertools
import json
import time
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np

_calls = itertools.count()
_PIECE = 2**24


def _cluster() -> tuple[Any, int, int]:
    """Return the store, this process's index and the number of processes.

    Unlike `jax.process_index`, this opens no device.
    """
    try:
        from jax._src.distributed import global_state

        return global_state.client, global_state.process_id, global_state.num_processes
    except (ImportError, AttributeError):
        raise OSError(
            f"this jaxsim cannot share work between processes on JAX {jax.__version__}; upgrade jaxsim, or run one"
        ) from None


class Cluster:
    """A context that all processes enter. If one fails within it, so do the others. It serves a lone process too."""

    def __init__(self) -> None:
        self._store: Any
        self._store, self.index, self.size = _cluster() if jax.distributed.is_initialized() else (None, 0, 1)
        self._folder, self._rounds = f"jaxsim/{next(_calls) if self.size > 1 else ''}", 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.exchange(None)
        elif self.size > 1:
            cause = f"process {self.index} stopped: {str(error) or 'it was interrupted'}"
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # Only the first failure is kept.
                self._store.key_value_set_bytes(f"{self._folder}/failure", cause.encode(errors="replace"))

    def check(self) -> None:
        if self.size > 1 and (cause := self._read("failure")) is not None:
            raise ChildProcessError(cause.decode())

    def exchange(self, value: Any) -> list[Any]:
        """Wait for all processes, and return each one's value, which JSON must be able to hold."""
        return [value] if self.size == 1 else list(map(json.loads, self._gather(json.dumps(value).encode())))

    def exchange_arrays(self, arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        if self.size == 1:
            return [list(arrays)]
        np.savez(buffer := io.BytesIO(), *arrays)
        return [list(np.load(io.BytesIO(data)).values()) for data in self._gather(buffer.getvalue())]

    def _gather(self, data: bytes) -> list[bytes]:
        self._rounds += 1
        # The last piece is empty.
        for number, start in enumerate([*range(0, len(data), _PIECE), len(data)]):
            name = f"{self._folder}/{self._rounds}/{self.index}/{number}"
            self._store.key_value_set_bytes(name, b"." + data[start : start + _PIECE])
        gathered = [self._receive(process) for process in range(self.size)]
        # All have begun this round, so all have read the one before.
        self._store.key_value_delete(f"{self._folder}/{self._rounds - 1}/{self.index}")
        return gathered

    def _receive(self, process: int) -> bytes:
        pieces: list[bytes] = []
        while not pieces or pieces[-1]:
            if (piece := self._read(f"{self._rounds}/{process}/{len(pieces)}")) is None:
                self.check()
                time.sleep(0.02)
            else:
                pieces.append(piece[1:])
        return b"".join(pieces)

    def _read(self, name: str) -> bytes | None:
        try:
            return self._store.key_value_try_get_bytes(f"{self._folder}/{name}")
        except jax.errors.JaxRuntimeError as error:
            if "NOT_FOUND" in str(error):
                return None
            raise
