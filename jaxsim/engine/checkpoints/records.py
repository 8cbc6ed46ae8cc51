"""A replica's record: its row of each array of a carry. It does not depend on the tile in which the replica ran."""

from collections.abc import Sequence

import numpy as np

from jaxsim.engine.digests import digest

Axes = Sequence[int | None]

OTHER_SHAPES = "the checkpoint is of another run: its states or observables have other shapes"


def by_lane(leaves: Sequence[np.ndarray], axes: Axes) -> list[np.ndarray]:
    """A tile's arrays with the lanes first. Each lane gets a copy of the notes that all share."""
    width = len(leaves[0]) if leaves else 0
    return [
        np.broadcast_to(leaf, (width, *leaf.shape)) if axis is None or not leaf.ndim else np.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]


def by_tile(records: Sequence[np.ndarray], axes: Axes) -> list[np.ndarray]:
    """The inverse of `by_lane`."""
    return [
        rows[0, ...] if axis is None else np.moveaxis(rows, 0, axis) for rows, axis in zip(records, axes, strict=True)
    ]


def cohort_of(records: Sequence[np.ndarray], axes: Axes) -> str:
    """A hash of the shared notes. Replicas can go on in one tile if they agree in it, and in their steps."""
    return digest([rows[0] for rows, axis in zip(records, axes, strict=True) if axis is None])[:8]
