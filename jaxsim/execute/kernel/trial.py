"""Holds a GPU's kernel to scan for a few steps, before its first use."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxsim.execute.executor import Executor
from jaxsim.execute.stages import Stages
from jaxsim.execute.task import Task
from jaxsim.execute.tile import Record, Tile

MOST_REPLICAS, MOST_BYTES = 61, 2**26
STEPS = 4

SHARE = 1e-3
"""A number may differ by this share of its change. A share of the number itself would hide a wrong small increment."""

ROUNDINGS = 16
"""It may also differ by so many times its own rounding, and by as many times the effect of rounding the start."""

CANCELLED = 1000
"""If rounding the start moves an array by so many times its own rounding, it is a difference of larger numbers."""

LEAST_AGREEING = 0.9
"""Rounding may send a few replicas to the other side of a jump."""


def difference(scan: Executor, kernel: Executor, device: Any, task: Task, scan_device: Any = None) -> str:
    """Return how the kernel differs from scan, or nothing if it does not. By default both run on one device."""
    replicas = int(np.clip(MOST_BYTES // scan.stages.footprint.carry, 2, MOST_REPLICAS))
    rows = np.linspace(0, len(task.lanes) - 1, replicas).astype(int)

    def run(executor: Executor, nudged: bool) -> tuple[Record, Record]:
        tile = Tile(executor, (scan_device or device) if executor is scan else device, task, rows)
        tile.skip_to(tile.burn_in)
        start = tile.record()
        if nudged:
            tile.restore({name: nudge(array) for name, array in start.items()}, 0)
        tile.advance(STEPS)
        return _with_whole_sums(scan.stages, start), _with_whole_sums(scan.stages, tile.record())

    (start, right), (_, shaken), (_, found) = run(scan, False), run(scan, True), run(kernel, False)
    least = _rounding_among_sums(scan.stages, right)
    agreeing = np.all([_agrees(found[at], right[at], start[at], shaken[at], least.get(at, 0)) for at in start], 0)
    if agreeing.mean() > LEAST_AGREEING:
        return ""
    return f"the kernel differs from scan in {np.sum(~agreeing)} of {len(agreeing)} trial replicas"


def _with_whole_sums(stages: Stages, record: Record) -> Record:
    """Add each sum's low word to its high one. Alone it is what rounding has dropped, on which no two need agree."""
    record, names = dict(record), [stages.names[place] for place in stages.sums]
    for high, low in zip(names[::2], names[1::2], strict=True):
        record[high] = record[high] + record.pop(low)
    return record


def _rounding_among_sums(stages: Stages, record: Record) -> Record:
    """Return the rounding of the largest sum of each sum's shape. It may be their difference, and 0 by luck."""
    sums = {name: record[name] for name in (stages.names[place] for place in stages.sums[::2])}
    return {
        name: np.finfo(own.dtype).eps * np.max([_sizes(it) for it in sums.values() if it.shape == own.shape], 0)
        for name, own in sums.items()
    }


def nudge(leaf: np.ndarray) -> np.ndarray:
    """Move each float by about its rounding. Whole numbers have none."""
    if leaf.dtype.kind != "f":
        return leaf
    factors = 1 + np.finfo(leaf.dtype).eps * np.random.default_rng(0).choice([-2, -1, 1, 2], leaf.shape)
    return np.where(leaf == np.round(leaf), leaf, leaf * factors).astype(leaf.dtype)


def _agrees(
    found: np.ndarray, right: np.ndarray, start: np.ndarray, shaken: np.ndarray, least: np.ndarray | float
) -> Bool[np.ndarray, " lanes"]:
    same = (found == right) | ((found != found) & (right != right))
    if found.dtype.kind == "f":
        with np.errstate(all="ignore"):
            same |= abs(found - right) <= SHARE * _usual(right - start) + ROUNDINGS * (_rounding(right, shaken) + least)
    return same.reshape(len(same), -1).all(1)


def _rounding(right: Float[np.ndarray, "lanes ..."], shaken: Float[np.ndarray, "lanes ..."]) -> np.ndarray:
    """Return the rounding error of each entry.

    A difference of larger numbers, such as the drift between two frames, moves in whole units of their last place. The
    nudge leaves many of its entries as they were, so all of them get the error of the whole array. Likewise for a row,
    such as a tangent vector of which rounding has left nothing.
    """
    own, moved = np.finfo(right.dtype).eps * _sizes(right), _sizes(shaken - right).astype(float)

    def pooled(axis: int | None) -> np.ndarray:
        is_cancelled = moved.sum(axis, keepdims=True) > CANCELLED * own.sum(axis, keepdims=True)
        return np.where(is_cancelled, np.sqrt(np.mean(moved**2, axis, keepdims=True)), 0)

    return own + _usual(moved) + pooled(None) + pooled(-1)


def _usual(changes: Float[np.ndarray, "lanes ..."]) -> Float[np.ndarray, "lanes ..."]:
    """Return the size of each change, or that which it has in many lanes if this one is small by chance."""
    return np.maximum(_sizes(changes), np.quantile(_sizes(changes), 0.75, 0, keepdims=True))


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(abs(values), posinf=0)
