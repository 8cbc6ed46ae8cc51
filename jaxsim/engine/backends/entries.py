"""Small arrays as their separate entries, and JAX's operations on those.

XLA makes one GPU kernel of any amount of arithmetic on scalars under `vmap`. On short vectors it makes a kernel for
nearly each sum, slice and stack.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

LARGEST = 64

ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp clz complex conj convert_element_type
    copy cos cosh div eq erf erf_inv erfc exp exp2 expm1 floor ge gt imag integer_pow is_finite le log log1p logistic lt
    max min mul ne neg nextafter not or population_count pow real reduce_precision rem round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh sqrt square stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)

REDUCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "reduce_sum": lax.add,
    "reduce_prod": lax.mul,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_and": lax.bitwise_and,
    "reduce_or": lax.bitwise_or,
}

ARITHMETIC = frozenset([*ELEMENTWISE, *REDUCTIONS, "dot_general"])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Entries:
    """An array's scalars, in C's order."""

    items: list[Any]
    shape: tuple[int, ...] = dataclasses.field(metadata={"static": True})


def is_small(like: Any) -> bool:
    plain = isinstance(getattr(like, "dtype", None), np.dtype)  # A random key's type is not.
    return plain and 0 < math.prod(like.shape) <= LARGEST


def apart(value: Any) -> Any:
    """A small array's entries; anything else as it is."""
    if not is_small(value):
        return value
    value = value if isinstance(value, jax.core.Tracer) else np.asarray(value)
    return Entries([value[place] for place in np.ndindex(value.shape)] if value.ndim else [value], value.shape)


def whole(value: Any) -> Array:
    if not isinstance(value, Entries):
        return value
    return jnp.stack(value.items).reshape(value.shape) if value.shape else value.items[0]


def apply(equation: Any, values: Sequence[Any]) -> list[Entries] | None:
    """An operation's results by their entries, or None if it must work on whole arrays."""
    name, settings, results = equation.primitive.name, equation.params, [own.aval for own in equation.outvars]
    if not all(is_small(own.aval) for own in [*equation.invars, *equation.outvars]):
        return None
    same_size = name == "bitcast_convert_type" and results[0].shape == equation.invars[0].aval.shape
    if name == "iota":
        return [apart(np.indices(results[0].shape, results[0].dtype)[settings["dimension"]])]
    if not (same_size or name in ARITHMETIC or name in _MOVES or name in ("dynamic_slice", "dynamic_update_slice")):
        return None
    operands = list(map(apart, values))
    # Each operand is an array of places in one list of all entries, which NumPy can move and broadcast.
    items = [item for own in operands for item in own.items]
    ends = np.cumsum([len(own.items) for own in operands])
    places = [np.arange(end - len(own.items), end).reshape(own.shape) for own, end in zip(operands, ends, strict=True)]

    if name in _MOVES:
        if (moved := _MOVES[name](places, settings, results[0].shape)) is None:
            return None
        return [Entries([items[at] for at in np.ravel(own)], np.shape(own)) for own in moved]
    if name == "dynamic_update_slice":
        if any(isinstance(start, jax.core.Tracer) for start in map(whole, operands[2:])):
            return None
        starts = np.clip(list(map(whole, operands[2:])), 0, np.subtract(places[0].shape, places[1].shape))
        places[0][tuple(map(slice, starts, starts + places[1].shape))] = places[1]
        found = [items[at] for at in places[0].ravel()]
    elif name == "dynamic_slice":
        windows = np.lib.stride_tricks.sliding_window_view(places[0], results[0].shape)
        choice = np.int32(0)
        for start, count in zip(operands[1:], windows.shape, strict=False):
            choice = lax.add(lax.mul(choice, np.int32(count)), _clamped(whole(start), count - 1))
        found = [lax.select_n(choice, *(items[at] for at in row)) for row in windows.reshape(-1, results[0].size).T]
    elif name in REDUCTIONS:
        rows = np.moveaxis(places[0], settings["axes"], range(len(settings["axes"]))).reshape(-1, results[0].size).T
        found = [functools.reduce(REDUCTIONS[name], (items[at] for at in row)) for row in rows]
    elif name == "dot_general":
        items = [lax.convert_element_type(item, results[0].dtype) for item in items]
        pairs = _factors(places[0], places[1], settings["dimension_numbers"]).reshape(results[0].size, -1, 2)
        found = [functools.reduce(lax.add, (lax.mul(items[a], items[b]) for a, b in row)) for row in pairs]
    else:
        rows = np.stack([np.broadcast_to(own, results[0].shape).ravel() for own in places], 1)
        found = [equation.primitive.bind(*(items[at] for at in row), **settings) for row in rows]
    return [Entries(found, results[0].shape)]


def _clamped(index: Array, last: int) -> Array:
    return lax.convert_element_type(
        lax.clamp(np.zeros((), index.dtype), index, np.asarray(last, index.dtype)), np.int32
    )


def _factors(left: np.ndarray, right: np.ndarray, numbers: Any) -> np.ndarray:
    """The pairs that a product multiplies, over (batch, left's own, right's own, summed, 2)."""

    def ordered(places: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        own = [axis for axis in range(places.ndim) if axis not in (*summed, *batch)]
        sizes = (math.prod(places.shape[axis] for axis in axes) for axes in (batch, own, summed))
        return places.transpose(*batch, *own, *summed).reshape(*sizes)

    left, right = map(ordered, (left, right), *numbers)
    return np.stack(np.broadcast_arrays(left[:, :, None], right[:, None]), -1)


def _broadcast(places: list[np.ndarray], settings: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    sizes = dict(zip(settings["broadcast_dimensions"], places[0].shape, strict=True))
    return [np.broadcast_to(places[0].reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)]


def _slice(places: list[np.ndarray], settings: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    strides = settings["strides"] or [1] * len(shape)
    return [places[0][tuple(map(slice, settings["start_indices"], settings["limit_indices"], strides))]]


def _pad(places: list[np.ndarray], settings: Any, shape: tuple[int, ...]) -> list[np.ndarray] | None:
    if any(min(own) < 0 or own[2] for own in settings["padding_config"]) or not shape:
        return None
    return [np.pad(places[0], [own[:2] for own in settings["padding_config"]], constant_values=places[1])]


_MOVES: dict[str, Callable[[list[np.ndarray], Any, tuple[int, ...]], Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": _pad,
    "reshape": lambda places, given, shape: [places[0].reshape(shape)] if given["dimensions"] is None else None,
    "squeeze": lambda places, given, shape: [places[0].reshape(shape)],
    "transpose": lambda places, given, shape: [places[0].transpose(given["permutation"])],
    "reshard": lambda places, given, shape: places,  # A tile lies on one device.
    "rev": lambda places, given, shape: [np.flip(places[0], given["dimensions"])],
    "concatenate": lambda places, given, shape: [np.concatenate(places, given["dimension"])],
    "stack": lambda places, given, shape: [np.stack(places, given["axis"])],
    "unstack": lambda places, given, shape: np.moveaxis(places[0], given["axis"], 0),
    "split": lambda places, given, shape: np.split(places[0], np.cumsum(given["sizes"])[:-1], given["axis"]),
}
