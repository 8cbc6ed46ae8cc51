"""The primitives that a kernel covers, each with the settings for which it is covered.

A setting that is not listed here must be None. So a mode or a kind of key that a later JAX adds sends the step to
scan, and cannot give another number in silence.
"""

from collections.abc import Callable, Mapping
from typing import Any

from jax import lax
from jax.extend.random import threefry_prng_impl

Test = Callable[[Any], bool]


class Uncovered(Exception):
    """No kernel can be made. The text completes the sentence "There is no kernel, since ..."."""


def _any_value(*names: str) -> dict[str, Test]:
    return dict.fromkeys(names, lambda value: True)


def _one_of(*allowed: Any) -> Test:
    return lambda value: value in allowed


def _is_exact_product(precision: Any) -> bool:
    """Tell whether a product asks for no algorithm that rounds its factors to a narrower type."""
    return all(
        part is None or isinstance(part, lax.Precision)
        for part in (precision if isinstance(precision, tuple) else [precision])
    )


ELEMENTARY = frozenset(
    """exp expm1 logistic tanh sinh cosh log log1p asinh acosh atanh pow cbrt sin cos tan atan atan2 asin acos
    erf erfc erf_inv lgamma""".split()  # noqa: SIM905
)

ELEMENTWISE = ELEMENTARY | frozenset(
    """add add_any sub mul div rem neg abs sign max min sqrt floor ceil round is_finite nextafter eq ne lt le gt ge
    and or xor not shift_left shift_right_logical shift_right_arithmetic population_count clz select_n
    convert_element_type bitcast_convert_type threefry""".split()  # noqa: SIM905
)

REDUCTIONS = {f"reduce_{name}": name for name in ("max", "min", "and", "or", "xor")}
REDUCTIONS |= {"reduce_sum": "add", "reduce_prod": "mul"}
"""The operation with which each reduction joins two terms."""

SCATTERS = {"scatter": None} | {f"scatter-{name}": name for name in ("add", "sub", "mul", "min", "max")}
"""The operation with which each scatter joins the old entry and the new one."""

_PLAIN = """square one_minus_square fmuladd log2 rsqrt exp2 clamp lt_to le_to threefry2x32 random_fold_in
random_unwrap dynamic_update_slice together"""

_MODES = lax.GatherScatterMode
_INDEXING = _any_value("dimension_numbers", "indices_are_sorted", "unique_indices")
_INDEXING["mode"] = _one_of(_MODES.CLIP, _MODES.FILL_OR_DROP, _MODES.PROMISE_IN_BOUNDS)
_ACCURACY = {"accuracy": _one_of(None, *lax.AccuracyMode)}  # These modes promise no figure, as a tolerance would.
_THREEFRY = {"impl": _one_of(threefry_prng_impl)}

SETTINGS: dict[str, dict[str, Test]] = {
    **{name: {} for name in (*ELEMENTWISE, *_PLAIN.split())},
    **dict.fromkeys((*ELEMENTARY, "sqrt", "rsqrt", "exp2", "log2"), _ACCURACY),
    **{name: _any_value("axes") for name in REDUCTIONS},
    **{name: _INDEXING | _any_value("update_jaxpr", "update_consts") for name in SCATTERS},
    **{name: _any_value("axis", "reverse") for name in ("cumsum", "cumprod", "cummax", "cummin")},
    **{name: _any_value("axes", "index_dtype") for name in ("argmax", "argmin")},
    "mul": _any_value("out_dtype"),
    "round": {"rounding_method": _one_of(lax.RoundingMethod.AWAY_FROM_ZERO, lax.RoundingMethod.TO_NEAREST_EVEN)},
    "polynomial": _any_value("unroll"),
    "integer_pow": _any_value("y"),
    "convert_element_type": _any_value("new_dtype", "weak_type"),
    "bitcast_convert_type": _any_value("new_dtype"),
    "iota": _any_value("dtype", "shape", "dimension"),
    "empty": _any_value("dtype", "shape"),
    "broadcast_in_dim": _any_value("shape", "broadcast_dimensions"),
    "reshape": _any_value("new_sizes", "dimensions"),
    "squeeze": _any_value("dimensions"),
    "transpose": _any_value("permutation"),
    "rev": _any_value("dimensions"),
    "slice": _any_value("start_indices", "limit_indices", "strides"),
    "concatenate": _any_value("dimension"),
    "pad": _any_value("padding_config"),
    "split": _any_value("sizes", "axis"),
    "stack": _any_value("axis"),
    "unstack": _any_value("axis"),
    "tile": _any_value("reps"),
    "dynamic_slice": _any_value("slice_sizes"),
    "gather": _INDEXING | _any_value("slice_sizes", "fill_value"),
    "take": _any_value("axes"),
    "put": _any_value("axes", "how", "unique"),
    "dot_general": _any_value("dimension_numbers", "preferred_element_type") | {"precision": _is_exact_product},
    "reduce": _any_value("computation", "jaxpr", "dimensions"),
    "sort": _any_value("dimension", "is_stable", "num_keys"),
    "iota_2x32_shape": _any_value("shape"),
    "random_seed": _THREEFRY,
    "random_wrap": _THREEFRY,
    "random_bits": _any_value("bit_width", "shape") | {"num_streams": _one_of(1)},
    "random_split": _any_value("shape"),
    "platform_index": _any_value("platforms"),
    "cond": _any_value("branches", "branches_platforms"),
    "while": _any_value("cond_jaxpr", "cond_nconsts", "body_jaxpr", "body_nconsts"),
    "scan": _any_value("jaxpr", "length", "reverse", "unroll", "linear", "num_consts", "num_carry", "_split_transpose")
    | _any_value("ft_in", "ft_out"),
    "call_hi_primitive": _any_value("_prim"),
}

_WHERE_IT_LIES = ("sharding", "out_sharding")
"""These settings say on which devices an array lies, and a replica lies on one."""


def require_covered(primitive: str, settings: Mapping[str, Any]) -> None:
    """Raise `Uncovered` unless the primitive is listed, with these values of its settings."""
    if primitive not in SETTINGS:
        raise Uncovered(f"kernels have no primitive {primitive}")
    for name, value in settings.items():
        if name not in _WHERE_IT_LIES and not SETTINGS[primitive].get(name, lambda value: value is None)(value):
            raise Uncovered(f"kernels have no primitive {primitive} with {name}={getattr(value, 'name', value)}")
