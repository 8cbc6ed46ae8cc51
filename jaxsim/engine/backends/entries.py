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

_INDEXED = {
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
    **dict.fromkeys(["gather", "scatter", "scatter-add"], slice(1, 2)),
}
"""Which of their operands are indices."""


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
    if not equation.outvars or not all(is_small(own.aval) for own in [*equation.invars, *equation.outvars]):
        return None
    name, settings, result = equation.primitive.name, equation.params, equation.outvars[0].aval
    if name == "iota":
        return [apart(np.indices(result.shape, result.dtype)[settings["dimension"]])]
    same_size = name == "bitcast_convert_type" and result.shape == equation.invars[0].aval.shape
    if not (same_size or name in ARITHMETIC or name in _MOVES or name in _INDEXED):
        return None
    operands = list(map(apart, values))
    # Each operand is an array of places in one list of all entries, which NumPy can move and broadcast.
    items = [item for own in operands for item in own.items]
    ends = np.cumsum([len(own.items) for own in operands])
    places = [np.arange(end - len(own.items), end).reshape(own.shape) for own, end in zip(operands, ends, strict=True)]

    if name in _MOVES:
        moved = _MOVES[name](places, settings, result.shape)
        return None if moved is None else [Entries([items[at] for at in np.ravel(own)], np.shape(own)) for own in moved]
    if name in _INDEXED:
        found = _indexed(equation, operands, items, places)
    elif name in REDUCTIONS:
        rows = np.moveaxis(places[0], settings["axes"], range(len(settings["axes"]))).reshape(-1, result.size).T
        found = [functools.reduce(REDUCTIONS[name], (items[at] for at in row)) for row in rows]
    elif name == "dot_general":
        items = [lax.convert_element_type(item, result.dtype) for item in items]
        pairs = _factors(places[0], places[1], settings["dimension_numbers"]).reshape(result.size, -1, 2)
        plus, times = (lax.bitwise_or, lax.bitwise_and) if result.dtype == bool else (lax.add, lax.mul)
        found = [functools.reduce(plus, (times(items[a], items[b]) for a, b in row)) for row in pairs]
    else:
        rows = np.stack([np.broadcast_to(own, result.shape).ravel() for own in places], 1)
        found = [_scalar(equation, [items[at] for at in row]) for row in rows]
    return None if found is None else [Entries(found, result.shape)]


def _scalar(equation: Any, items: list[Any]) -> Any:
    """Arithmetic on constant indices is done at once, so that they stay constants."""
    if _are_known(items) and all(own.aval.dtype.kind in "biu" for own in [*equation.invars, *equation.outvars]):
        with jax.ensure_compile_time_eval():
            return np.asarray(equation.primitive.bind(*items, **equation.params))
    return equation.primitive.bind(*items, **equation.params)


def _indexed(equation: Any, operands: list[Entries], items: list[Any], places: list[np.ndarray]) -> list[Any] | None:
    """With constant indices, the operation itself says where each entry goes, if it is applied to their places."""
    name, settings, indices = equation.primitive.name, equation.params, _INDEXED[equation.primitive.name]
    if not _are_known([item for own in operands[indices] for item in own.items]):
        return None
    arguments = [own.astype(np.int32) for own in places]
    arguments[indices] = [np.reshape(own.items, own.shape) for own in operands[indices]]
    with jax.ensure_compile_time_eval():
        if not name.startswith("scatter"):
            sources = equation.primitive.bind(*arguments, **settings | ({"fill_value": -1} if name == "gather" else {}))
            return None if np.min(np.asarray(sources)) < 0 else [items[at] for at in np.ravel(np.asarray(sources))]
        sources = lax.scatter(*arguments[:3], dimension_numbers=settings["dimension_numbers"], mode=settings["mode"])  # type: ignore
    pairs = list(enumerate(np.ravel(np.asarray(sources))))
    if sum(old != new for old, new in pairs) < places[2].size:  # Some are out of range, or meet in one place.
        return None
    return [items[new] if name == "scatter" or old == new else lax.add(items[old], items[new]) for old, new in pairs]


def _are_known(items: Sequence[Any]) -> bool:
    return not any(isinstance(item, jax.core.Tracer) for item in items)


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
