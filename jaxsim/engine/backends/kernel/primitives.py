"""The table of primitives that need no statement: each entry of their result is an expression."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsim.engine.backends.kernel.flatten import Operation, Uncovered
from jaxsim.engine.backends.kernel.values import Index, Value, c_type, made_of, scaled

_SAME_NAME = "add sub mul neg sign is_finite shift_left shift_right_logical shift_right_arithmetic population_count"
_ELEMENTARY = "exp expm1 logistic tanh sinh cosh log log1p asinh acosh atanh pow cbrt sin cos tan atan atan2 asin acos"
_SIGNS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}

ELEMENTARY = frozenset([*_ELEMENTARY.split(), "erf", "erfc", "erf_inv", "lgamma"])

FORMULAS = {
    **{name: f"{name}({{all}})" for name in [*_SAME_NAME.split(), *ELEMENTARY, "threefry"]},
    **{name: f"truth({{0}} {sign} {{1}})" for name, sign in _SIGNS.items()},
    "and": "({type})({0} & {1})",
    "or": "({type})({0} | {1})",
    "xor": "({type})({0} ^ {1})",
    "not": "({type})(~{0})",
    "add_any": "add({all})",
    "div": "quotient({all})",
    "rem": "rest({all})",
    "max": "maximum({all})",
    "min": "minimum({all})",
    "abs": "magnitude({0})",
    "sqrt": "root({0})",
    "floor": "down({0})",
    "ceil": "up({0})",
    "round": "nearest_even({0})",
    "clz": "leading_zeros({0})",
    "nextafter": "next_after({all})",
    "select_n": "pick({0}, {2}, {1})",
    "convert_element_type": "as<{item}>({0})",
    "bitcast_convert_type": "bits<{item}>({0})",
}
"""With the functions of `lanes.h` and `functions.h`."""

COSTS = dict.fromkeys(ELEMENTARY, 30) | {"threefry": 80, "rem": 10}

REDUCTIONS = {f"reduce_{name}": name for name in ("max", "min", "and", "or", "xor")}
REDUCTIONS |= {"reduce_sum": "add", "reduce_prod": "mul"}


def formula(text: str, dtype: np.dtype, varying: bool, *operands: str) -> str:
    return text.format(*operands, all=", ".join(operands), type=c_type(dtype, varying), item=c_type(dtype))


def elementwise(text: str, dtype: np.dtype, *operands: Value, cost: int = 1) -> Value:
    varying, shape = any(own.varying for own in operands), np.broadcast_shapes(*(own.shape for own in operands))

    def at(index: Index) -> str:
        return formula(text, dtype, varying, *(own.entry(index, varying) for own in operands))

    return made_of(operands, shape, dtype, at, cost + sum(own.cost for own in operands))


def identity(how: str, dtype: np.dtype) -> np.ndarray:
    """Of a reduction."""
    limits = (
        (-np.inf, np.inf)
        if dtype.kind == "f"
        else (0, 1)
        if dtype.kind == "b"
        else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    )
    return (
        np.array(-1).astype(dtype)
        if how == "and"
        else np.array({"max": limits[0], "min": limits[1], "mul": 1}.get(how, 0), dtype)
    )


def expression(operation: Operation, operands: list[Value]) -> Value:
    name, settings, result = operation.name, operation.settings, operation.outputs[0]
    if name in _MOVES:
        return _MOVES[name](*operands, **settings | {"shape": result.shape})
    if name not in FORMULAS or (name == "bitcast_convert_type" and operands[0].shape != result.shape):
        raise Uncovered(f"kernels have no primitive {name}")
    text, kind = FORMULAS[name], operands[0].dtype.kind
    if name == "convert_element_type" and operands[0].dtype == result.dtype:
        return operands[0]
    if result.dtype == bool and name in ("not", "convert_element_type"):
        text = f"truth({{0}} {'==' if name == 'not' else '!='} ({c_type(operands[0].dtype)})0)"
    elif name == "round" and not settings["rounding_method"]:
        text = "nearest_outwards({0})"
    elif name == "select_n" and kind != "b":
        cases, chosen = [f"{{{place}}}" for place in range(1, len(operands))], "{1}"
        for place, case in enumerate(cases[1:], 1):
            chosen = f"pick(truth({{0}} >= ({c_type(operands[0].dtype)}){place}), {case}, {chosen})"
        text = chosen
    elif name in ("pow", "mul"):  # Their operands can be of another type than their result.
        operands = [
            own if own.dtype == result.dtype else elementwise("as<{item}>({0})", result.dtype, own) for own in operands
        ]
    return elementwise(text, result.dtype, *operands, cost=COSTS.get(name, 1))


def _broadcast(x: Value, *, shape: tuple[int, ...], broadcast_dimensions: Any, **_: Any) -> Value:
    if x.size == np.prod(shape):
        return x.reshaped(shape)
    axes = list(zip(broadcast_dimensions, x.shape, strict=True))
    return x.moved(shape, lambda index: tuple(0 if size == 1 else index[axis] for axis, size in axes))


def _transpose(x: Value, *, permutation: Any, **_: Any) -> Value:
    shape, long = tuple(x.shape[axis] for axis in permutation), [axis for axis in permutation if x.shape[axis] != 1]
    if long == sorted(long):
        return x.reshaped(shape)
    return x.moved(shape, lambda index: tuple(index[axis] for axis in np.argsort(permutation)))


def _reshape(x: Value, *, shape: tuple[int, ...], **settings: Any) -> Value:
    return (x if settings["dimensions"] is None else _transpose(x, permutation=settings["dimensions"])).reshaped(shape)


def _slice(x: Value, *, shape: tuple[int, ...], start_indices: Any, strides: Any, **_: Any) -> Value:
    steps, starts = list(map(int, strides or [1] * len(shape))), list(map(int, start_indices))
    return x if shape == x.shape else x.moved(shape, lambda index: tuple(map(scaled, index, steps, starts)))


def _reverse(x: Value, *, dimensions: Any, **_: Any) -> Value:
    def source(index: Index) -> Index:
        return tuple(scaled(at, -1, x.shape[axis] - 1) if axis in dimensions else at for axis, at in enumerate(index))

    return x.moved(x.shape, source)


def _concatenate(*given: Value, shape: tuple[int, ...], dimension: int, **_: Any) -> Value:
    parts, varying = [own for own in given if own.size] or given[:1], any(own.varying for own in given)
    ends = list(itertools.accumulate(own.shape[dimension] for own in parts))

    def at(index: Index) -> str:
        def entry(part: Value, end: int) -> str:
            within = scaled(index[dimension], 1, part.shape[dimension] - end)
            return part.entry((*index[:dimension], within, *index[dimension + 1 :]), varying)

        if isinstance(place := index[dimension], int):
            return next(entry(part, end) for part, end in zip(parts, ends, strict=True) if place < end)
        choices = (f"{place} < {end} ? {entry(part, end)} : " for part, end in zip(parts[:-1], ends, strict=False))
        return f"({''.join(choices)}{entry(parts[-1], ends[-1])})"

    return made_of(given, shape, given[0].dtype, at, max(own.cost for own in parts))


def _iota(*, shape: tuple[int, ...], dtype: Any, dimension: int, **_: Any) -> Value:
    return Value(shape, np.dtype(dtype), False, lambda index: f"({c_type(np.dtype(dtype))})({index[dimension]})")


def _wrap(words: Value, *, shape: tuple[int, ...], **_: Any) -> Value:
    halves = (words.moved(shape, lambda index, half=half: (*index, half)) for half in range(2))  # type: ignore[misc]
    return elementwise("key_of({all})", np.dtype(np.uint64), *halves, cost=0)


def _unwrap(keys: Value, *, shape: tuple[int, ...], **_: Any) -> Value:
    def at(index: Index) -> str:
        return f"word_of({keys.at(index[:-1])}, {index[-1]})"

    return dataclasses.replace(keys, shape=shape, dtype=np.dtype(np.uint32), at=at, memory=None)


_MOVES: dict[str, Callable[..., Value]] = {
    "broadcast_in_dim": _broadcast,
    "transpose": _transpose,
    "reshape": _reshape,
    "squeeze": lambda x, *, shape, **_: x.reshaped(shape),
    "slice": _slice,
    "rev": _reverse,
    "concatenate": _concatenate,
    "iota": _iota,
    "random_wrap": _wrap,
    "random_unwrap": _unwrap,
}
