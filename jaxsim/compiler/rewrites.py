"""JAX's larger primitives in terms of a few small ones. Each is a function of the operands and the settings."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.extend.random import threefry_prng_impl as threefry
from jaxtyping import Array, Bool, Int

from jaxsim.compiler.coverage import SCATTERS
from jaxsim.core.jaxprs import jaxpr_of
from jaxsim.numerics.keys import GENERATOR, key_type

take, put, hashed = map(Primitive, ("take", "put", "threefry"))
"""These are the small primitives that JAX lacks.

`take(table, *starts)` reads a table, and `put(table, *starts, [inside,] values)` returns it with some entries written:
where `inside` holds, and joined with the old ones by the operation `how`. Their setting `axes` has an `Axis` for each
of the table's. `threefry` hashes four words to a key.
"""

take.def_abstract_eval(lambda table, *starts, axes: ShapedArray(axes[0], table.dtype))
put.def_abstract_eval(lambda table, *rest, **settings: ShapedArray(table.shape, table.dtype))
hashed.def_abstract_eval(lambda *words: ShapedArray(words[0].shape, key_type()))

_TOTALS = {lax.add_p: lax.reduce_sum, lax.max_p: lax.reduce_max, lax.min_p: lax.reduce_min, lax.or_p: lax.reduce_or}

SHORT_SUM, LONGEST_SORT = 16, 256


class Axis(NamedTuple):
    """How an entry that is taken or put finds its index along one axis of the table. The two parts add up."""

    last_start: int | None
    """If the axis has an operand of starts, they are clamped to lie from 0 to this."""
    runs_along: int | None
    """The entry's own index along this axis of the values, if there is one."""


class _Places(NamedTuple):
    axes: tuple[tuple[int, ...], tuple[Axis, ...]]
    """The shape of the values, and how they find their places."""
    starts: list[Int[Array, "..."]]
    inside: Bool[Array, "..."]
    """Whether an entry's window lies within the table."""


def _places(
    table: Sequence[int], shape: Sequence[int], starts: dict[int, Array], window: dict[int, int], paired: dict[int, int]
) -> _Places:
    """Find the places in a table of each entry of an array of this shape.

    Some of the table's axes have `starts`. Some run along an axis of the array, within the `window` or `paired`.
    """
    batch = [axis for axis in range(len(shape)) if axis not in window.values()]
    inside, lasts = jnp.array(True), {}
    for axis, start in starts.items():
        last = table[axis] - (shape[window[axis]] if axis in window else 1)
        lasts[axis] = min(last, jnp.iinfo(start.dtype).max)
        inside &= (start >= 0) & (start <= start.dtype.type(lasts[axis]))
    axes = tuple(Axis(lasts.get(axis), (window | paired).get(axis)) for axis in range(len(table)))
    parts = inside, *(starts[axis] for axis in sorted(starts))
    inside, *spread = (lax.broadcast_in_dim(part, shape, batch[: part.ndim]) for part in parts)
    return _Places((tuple(shape), axes), spread, inside)


def _indexed(table: Array, indices: Array, shape: Sequence[int], numbers: Sequence[Sequence[int]]) -> _Places:
    """Find the places of a gather or a scatter. The `numbers` of both list the same things in the same order."""
    along, collapsed, started, table_batch, index_batch = numbers
    batch = [axis for axis in range(len(shape)) if axis not in along]
    window = zip((axis for axis in range(table.ndim) if axis not in (*collapsed, *table_batch)), along, strict=True)
    starts = dict(zip(started, jnp.unstack(indices, axis=-1) if started else (), strict=True))
    paired = dict(zip(table_batch, [batch[at] for at in index_batch], strict=True))
    return _places(table.shape, shape, starts, dict(window), paired)


def _gather(
    table: Array, indices: Array, *, result: Any, dimension_numbers: Any, mode: Any, fill_value: Any, **_: Any
) -> Array:
    places = _indexed(table, indices, result.shape, dimension_numbers)
    found = take.bind(table, *places.starts, axes=places.axes)
    if mode != lax.GatherScatterMode.FILL_OR_DROP:
        return found
    return jnp.where(places.inside, found, jnp.asarray(fill_value, found.dtype))


def _scatter(
    how: str | None, table: Array, indices: Array, values: Array, *, dimension_numbers: Any, mode: Any, **rest: Any
) -> Array:
    """XLA drops a window that lies outside, even if it was promised to lie inside. A gather's gradient makes such."""
    if how is None and rest["update_jaxpr"] is not None and not _returns_its_second(rest["update_jaxpr"]):
        raise NotImplementedError("that applies a function")
    places = _indexed(table, indices, values.shape, dimension_numbers)
    inside = [] if mode == lax.GatherScatterMode.CLIP else [places.inside]
    unique = math.prod(indices.shape[:-1]) == 1
    return put.bind(table, *places.starts, *inside, values, axes=places.axes, how=how, unique=unique)


def _returns_its_second(function: Any) -> bool:
    return jaxpr_of(function).outvars[0] is jaxpr_of(function).invars[1]


def _sliced(table: Array, shape: Sequence[int], starts: Sequence[Array]) -> _Places:
    moving = {axis: start for axis, start in enumerate(starts) if shape[axis] < table.shape[axis]}
    return _places(table.shape, shape, moving, dict(enumerate(range(len(shape)))), {})


def _slice(table: Array, *starts: Array, result: Any, **_: Any) -> Array:
    places = _sliced(table, result.shape, starts)
    return take.bind(table, *places.starts, axes=places.axes)


def _update_slice(table: Array, values: Array, *starts: Array, **_: Any) -> Array:
    places = _sliced(table, values.shape, starts)
    return put.bind(table, *places.starts, values, axes=places.axes, how=None, unique=True)


def _dot(left: Array, right: Array, *, result: Any, dimension_numbers: Any, **_: Any) -> Array:
    (summed, batches), rank = dimension_numbers, result.ndim
    shape = (*result.shape, *(left.shape[axis] for axis in summed[0]))
    free, factors = itertools.count(len(batches[0])), []
    for factor, inner, batch in zip((left, right), summed, batches, strict=True):
        fixed = dict(zip(batch, itertools.count())) | dict(zip(inner, itertools.count(rank)))
        axes = [fixed[axis] if axis in fixed else next(free) for axis in range(factor.ndim)]
        ordered = factor.astype(result.dtype).transpose(np.argsort(axes).tolist())
        factors.append(lax.broadcast_in_dim(ordered, shape, sorted(axes)))
    axes = list(range(rank, len(shape)))
    return jnp.logical_and(*factors).any(axes) if result.dtype == bool else lax.mul(*factors).sum(axes, result.dtype)


def _best(extreme: Callable[..., Array], x: Array, *, axes: tuple[int], index_dtype: Any, **_: Any) -> Array:
    found = (x == extreme(x, axes, keepdims=True)) | (x != x)
    return jnp.where(found, lax.broadcasted_iota(index_dtype, x.shape, axes[0]), x.shape[axes[0]]).min(axes)


def _reduce(*operands: Array, jaxpr: Any, dimensions: Sequence[int], **_: Any) -> list[Array]:
    """Reduce several arrays at once, if each has one plain operation to itself."""
    count, program = len(operands) // 2, jaxpr_of(jaxpr)
    steps = {step.outvars[0]: (step.primitive, set(map(id, step.invars))) for step in program.eqns}
    totals = []
    for place, result in enumerate(program.outvars):
        primitive, used = steps.get(result, (None, set()))
        if primitive is None or primitive not in _TOTALS or used != set(map(id, program.invars[place::count])):
            raise NotImplementedError("with a function of its own")
        totals.append(primitive.bind(_TOTALS[primitive](operands[place], dimensions), operands[count + place]))
    return totals


def _cumulative(join: Callable[..., Array], x: Array, *, axis: int, reverse: bool, **_: Any) -> Array:
    """A long one doubles its reach in each of a few passes, in which all entries can be computed at once."""
    rows = jnp.moveaxis(jnp.flip(x, axis) if reverse else x, axis, 0)
    if 0 < len(rows) <= SHORT_SUM:
        rows = jnp.stack(list(itertools.accumulate(rows, join)))
    else:
        for reach in (1 << doublings for doublings in range((len(rows) - 1).bit_length())):
            rows = jnp.concatenate([rows[:reach], join(rows[:-reach], rows[reach:])])
    totals = jnp.moveaxis(rows, 0, axis)
    return jnp.flip(totals, axis) if reverse else totals


def _sort(*arrays: Array, dimension: int, num_keys: int, **_: Any) -> list[Array]:
    """Each entry goes to its rank, which is the number of those that come before it."""
    rows = [jnp.moveaxis(array, dimension, -1) for array in arrays]
    shape, last = rows[0].shape, rows[0].ndim - 1
    if shape[last] > LONGEST_SORT:
        raise NotImplementedError(f"for more than {LONGEST_SORT} entries")
    order = lax.broadcasted_iota(jnp.int32, shape, last)
    before = order[..., None, :] < order[..., None]
    for key in reversed(rows[:num_keys]):
        other, this = key[..., None, :], key[..., None]
        tied = (other == this) | ((other != other) & (this != this))
        before = jnp.where(tied, before, (other < this) | (this != this))
    places = _places(shape, shape, {last: before.sum(-1, jnp.int32)}, {}, {axis: axis for axis in range(last)})
    ranked = (put.bind(row, *places.starts, row, axes=places.axes, how=None, unique=True) for row in rows)
    return [jnp.moveaxis(row, -1, dimension) for row in ranked]


def _in_total_order(x: Array) -> Array:
    """Return integers that are ordered as the floats are in IEEE's total order, where -0 lies below +0."""
    if x.dtype.kind != "f":
        return x
    bits = lax.bitcast_convert_type(x, np.dtype(f"i{x.dtype.itemsize}"))
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _pad(x: Array, value: Array, *, padding_config: Any, **_: Any) -> Array:
    for axis, (low, high, between) in enumerate(padding_config):

        def filling(count: int, like: Array, axis: int = axis) -> Array:
            return jnp.broadcast_to(value, (*like.shape[:axis], max(count, 0), *like.shape[axis + 1 :]))

        if between and x.shape[axis]:
            spaced = jnp.concatenate([x := jnp.expand_dims(x, axis + 1), filling(between, x, axis + 1)], axis + 1)
            x = lax.slice_in_dim(lax.collapse(spaced, axis, axis + 2), 0, -between, axis=axis)
        x = jnp.concatenate([filling(low, x), x, filling(high, x)], axis)
        x = lax.slice_in_dim(x, max(-low, 0), x.shape[axis] + min(high, 0), axis=axis)
    return x


def _split(x: Array, *, sizes: Sequence[int], axis: int, **_: Any) -> list[Array]:
    return [
        lax.slice_in_dim(x, *ends, axis=axis)
        for ends in itertools.pairwise([0, *itertools.accumulate(map(int, sizes))])
    ]


def _power(x: Array, *, y: int, **_: Any) -> Array:
    if y < 2:
        return 1 / _power(x, y=-y) if y < 0 else x if y else jnp.ones_like(x)
    half = _power(x, y=y // 2)
    return half * half * x if y % 2 else half * half


def _polynomial(x: Array, *coefficients: Array, result: Any, **_: Any) -> Array:
    return jnp.broadcast_to(functools.reduce(lambda total, term: total * x + term, coefficients[::-1]), result.shape)


def _log2(x: Array, **_: Any) -> Array:
    """Return a logarithm that is exact at the powers of two."""
    fraction, power = jnp.frexp(x)
    return jnp.where(fraction == 0.5, (power - 1).astype(x.dtype), lax.log(x) / math.log(2))


def _for_each_key(function: Callable[..., Array], keys: Array, *others: Array) -> Array:
    shape = jnp.broadcast_shapes(keys.shape, *(other.shape for other in others))
    each = functools.reduce(lambda inner, _: jax.vmap(inner), shape, function)
    return each(
        jax.random.key_data(jnp.broadcast_to(keys, shape)), *(jnp.broadcast_to(other, shape) for other in others)
    )


def _keys(function: Callable[..., Array], *operands: Array) -> Array:
    return jax.random.wrap_key_data(_for_each_key(function, *operands), impl=GENERATOR)


def _seed(seeds: Array, **_: Any) -> Array:
    return jax.random.wrap_key_data(jnp.vectorize(threefry.seed, signature="()->(2)")(seeds), impl=GENERATOR)


def _hash(*words: Array, **_: Any) -> Sequence[Array]:
    return jnp.unstack(jax.random.key_data(hashed.bind(*jnp.broadcast_arrays(*words))), axis=-1)


REWRITES: dict[str, Callable[..., Any]] = {
    "call_hi_primitive": lambda *given, _prim, **_: _prim.expand(*jax.tree.unflatten(_prim.in_tree, given)),
    "gather": _gather,
    **{name: functools.partial(_scatter, how) for name, how in SCATTERS.items()},
    "dynamic_slice": _slice,
    "dynamic_update_slice": _update_slice,
    "dot_general": _dot,
    "reduce": _reduce,
    "argmax": functools.partial(_best, jnp.max),
    "argmin": functools.partial(_best, jnp.min),
    "cumsum": functools.partial(_cumulative, lax.add),
    "cumprod": functools.partial(_cumulative, lax.mul),
    "cummax": functools.partial(_cumulative, lax.max),
    "cummin": functools.partial(_cumulative, lax.min),
    "sort": _sort,
    "pad": _pad,
    "split": _split,
    "stack": lambda *parts, axis, **_: lax.concatenate([lax.expand_dims(part, [axis]) for part in parts], axis),
    "unstack": lambda x, *, axis, **_: [lax.index_in_dim(x, at, axis, False) for at in range(x.shape[axis])],
    "tile": lambda x, *, reps, result, **_: lax.broadcast_in_dim(
        x, [size for pair in zip(reps, x.shape, strict=True) for size in pair], range(1, 2 * x.ndim, 2)
    ).reshape(result.shape),
    "integer_pow": _power,
    "square": lambda x, **_: x * x,
    "one_minus_square": lambda x, **_: (1 + x) * (1 - x),
    "fmuladd": lambda x, y, z, **_: x * y + z,
    "polynomial": _polynomial,
    "log2": _log2,
    "empty": lambda *, result, **_: jnp.zeros(result.shape, result.dtype),
    "rsqrt": lambda x, **_: 1 / lax.sqrt(x),
    "exp2": lambda x, **_: lax.pow(x.dtype.type(2), x),
    "clamp": lambda low, x, high, **_: lax.min(lax.max(x, low), high),
    "lt_to": lambda x, y, **_: _in_total_order(x) < _in_total_order(y),
    "le_to": lambda x, y, **_: _in_total_order(x) <= _in_total_order(y),
    "threefry2x32": _hash,
    "iota_2x32_shape": lambda *, shape, **_: [
        jnp.zeros(shape, "uint32"),
        lax.iota("uint32", math.prod(shape)).reshape(shape),
    ],
    "random_seed": _seed,
    "random_bits": lambda keys, *, bit_width, shape, **_: _for_each_key(
        lambda key: threefry.random_bits(key, bit_width, shape), keys
    ),
    "random_split": lambda keys, *, shape, **_: _keys(lambda key: threefry.split(key, shape), keys),
    "random_fold_in": lambda keys, data, **_: _keys(threefry.fold_in, keys, data),
}
