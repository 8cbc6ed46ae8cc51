"""How much memory a lane needs."""

import math
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from jaxsim.memory import COPIES


def tree_bytes(tree: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


class Footprint(NamedTuple):
    """The bytes of one lane."""

    carry: int
    scratch: int
    """The largest array that a kernel computes on the way."""
    busy: int
    """The part of the carry that a step works on, which should stay in a CPU's cache."""
    lanes_last: bool = True
    """Whether the innermost loops run over the lanes. Under a plain `vmap` they run over each replica's arrays."""
    sparse: bool = False
    """As in `Model`."""

    def peak(self) -> int:
        return max(COPIES * self.carry, 2 * (self.carry + self.scratch), 1)


def even_width(lanes: int, slots: int, widest: int, multiple: int) -> int:
    """The width of the fewest equal tiles that keep all slots busy. Above `multiple`, it is a multiple of that."""
    widest = widest // multiple * multiple if widest > multiple else max(widest, 1)
    width = math.ceil(lanes / (slots * math.ceil(lanes / widest / slots)))
    return multiple * math.ceil(width / multiple) if width > multiple else width
