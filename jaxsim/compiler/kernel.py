"""What the compiler hands to whoever compiles its text and launches it."""

import dataclasses

import numpy as np
from jaxtyping import UInt32


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """The text defines `advance`. It takes a pointer to each of the `arguments`, one to the tables, one to the scratch
    memory, and the number of replicas. On a CPU it also takes the hands of `cores.h`, and their number."""

    text: str
    layout: str
    """Who takes a replica, in words, such as "a warp"."""
    arguments: tuple[int, ...]
    """The numbers of the arrays that it touches: those of the trace's inputs, and after them its common outputs."""
    written: frozenset[int]
    tables: UInt32[np.ndarray, " words"]
    """The bytes of its constant tables."""
    threads: int
    """The threads that take one replica. On a CPU it is the most that can."""
    replicas: int
    """The replicas that a GPU's block or a CPU's vector takes at once."""
    scratch: int
    """The bytes of scratch memory for those replicas. A CPU uses the same for each further vector."""
    shared: int = 0
    """The bytes of shared memory for a block."""
