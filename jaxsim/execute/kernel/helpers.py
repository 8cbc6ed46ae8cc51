"""The threads that help a CPU's kernel with a large replica, for the length of one launch."""

import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Iterator

import numpy as np

HAND_BYTES = 128
"""The size and the alignment of a `Hand` in `cores.h`, through which a thread is dealt its parts."""

NAP_SECONDS = 1e-4


@contextlib.contextmanager
def helping(help_: Callable[[int], None], cores: int) -> Iterator[int]:
    """Keep a helper at each of so many hands but the first, which is the caller's. Give the address of the hands."""
    memory, is_over = np.zeros((cores + 1) * HAND_BYTES, np.uint8), threading.Event()
    hands = memory.ctypes.data + -memory.ctypes.data % HAND_BYTES

    def keep_helping(hand: int) -> None:
        help_(hand)
        while not is_over.wait(NAP_SECONDS):
            help_(hand)

    with concurrent.futures.ThreadPoolExecutor(cores) as pool:
        try:
            for core in range(1, cores):
                pool.submit(keep_helping, hands + core * HAND_BYTES)
            yield hands
        finally:
            is_over.set()
