"""Whatever settings a primitive has, a kernel either gives what JAX does or is refused."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsim.compiler.coverage import Uncovered, require_covered
from jaxsim.compiler.layouts import for_cpu
from tests.kernel.layouts import LANES, LAYOUTS, THREAD, assert_same, in_kernel, traced
from tests.support import slow_among

MODES = None, "clip", "drop", "fill", "promise_in_bounds"
ROWS, COLUMNS = 6, 11


def _gathered(table, places, mode, fill_value, wrap_negative_indices, axis):
    view = table.at[(slice(None),) * axis + (places,)]
    return view.get(mode=mode, fill_value=fill_value, wrap_negative_indices=wrap_negative_indices)


def _gradient(table, places, mode, axis):
    return jax.grad(lambda x: jnp.sum(_gathered(x, places, mode, 0, True, axis) ** 2))(table.astype(float))


def _scattered(table, places, how, mode, wrap_negative_indices, axis):
    view = table.at[(slice(None),) * axis + (places,)]
    return getattr(view, how)(table[0, 0], mode=mode, wrap_negative_indices=wrap_negative_indices)


def _applied(table, places, function, mode):
    return table.at[places[0]].apply(function, mode=mode)


def _windows(table, places, sizes, mode):
    numbers = lax.GatherDimensionNumbers((1, 2), (), (0, 1))
    return lax.gather(table, places.reshape(2, 2), numbers, sizes, mode=mode)


def _product(table, places, kind, wider, precision):
    numbers, table = (([1], [1]), ([], [])), table.astype(kind)
    return lax.dot_general(table * 9, table, numbers, precision, wider and jnp.promote_types(kind, wider))


def _drawn(table, places, impl, kind):
    return jax.random.bits(jax.random.split(jax.random.key(table[0, 0], impl=impl))[1], (3,), kind)


def _sorted(table, places, **settings):
    return jnp.argsort(table, stable=True, **settings)


def _extreme(table, places, function, zeros):
    return function(*(jnp.copysign(0.0, table[row]) for row in zeros))


CASES = [
    (_gathered, {"mode": MODES, "fill_value": (None, 7), "wrap_negative_indices": (True, False), "axis": (0, 1)}),
    (_gradient, {"mode": MODES, "axis": (0, 1)}),
    (
        _scattered,
        {
            "how": ("set", "add", "subtract", "multiply", "min", "max"),
            "mode": MODES,
            "wrap_negative_indices": (True, False),
            "axis": (0, 1),
        },
    ),
    (_applied, {"function": (jnp.negative, lambda x: jnp.int32(5), lambda x: x), "mode": MODES}),
    (_windows, {"sizes": ((1, 1), (2, 5), (ROWS, 3)), "mode": MODES[1:]}),
    (
        _product,
        {"kind": ("int8", "int32", "float32"), "wider": (None, "int32"), "precision": (None, "default", "highest")},
    ),
    (_drawn, {"impl": ("threefry2x32", "rbg", "unsafe_rbg"), "kind": ("uint8", "uint16", "uint32")}),
    (_sorted, {"axis": (0, 1), "descending": (False, True)}),
    (_extreme, {"function": (jnp.maximum, jnp.minimum), "zeros": ((0, 1), (2, 0))}),
    (lambda x, i, method: lax.round(x / 2, method), {"method": tuple(lax.RoundingMethod)}),
    (lambda x, i, edges: lax.pad(x, i[0], [(0, 1, 0), edges]), {"edges": ((2, -3, 0), (-1, 0, 2), (0, 0, 1))}),
    (lambda x, i, order: lax.reshape(x, (3, 22), order), {"order": (None, (1, 0))}),
    (lambda x, i, strides: lax.slice(x, (1, 0), x.shape, strides), {"strides": (None, (2, 3), (1, 10))}),
    (
        lambda x, i, function, **settings: function(x, **settings),
        {"function": (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin), "axis": (0, 1), "reverse": (False, True)},
    ),
    (
        lambda x, i, function, **settings: function(x, **settings),
        {"function": (lax.argmax, lax.argmin), "axis": (0, 1), "index_dtype": (np.int32, np.uint8)},
    ),
    (
        lambda x, i, **settings: lax.scan(lambda total, row: (2 * total + row, total), x[0], x, **settings),
        {"reverse": (False, True), "unroll": (1, 4, True)},
    ),
    (
        lambda x, i, kind: lax.bitcast_convert_type(x * x + 2**29, kind),
        {"kind": ("float32", "uint32", "int16", "uint8")},
    ),
]


def is_covered(function, *arguments):
    try:
        for_cpu(*traced(function, arguments), LANES)
    except Uncovered:
        return False
    return True


@pytest.mark.medium
@pytest.mark.parametrize("seed", slow_among(range(2 * len(LAYOUTS)), range(1, 2 * len(LAYOUTS))))
def test_drawn_settings(seed):
    draw, functions = np.random.default_rng(seed), {}
    tables, places = draw.integers(-9, 9, (19, ROWS, COLUMNS), "int32"), draw.integers(-14, 14, (19, 4), "int32")
    for number, (function, choices) in enumerate(CASES + CASES[:3]):
        settings = {name: values[draw.integers(len(values))] for name, values in choices.items()}
        if is_covered(drawn := functools.partial(function, **settings), tables[0], places[0]):
            functions[f"{number} {settings}"] = drawn
    assert len(functions) >= len(CASES)

    def results(table, places):
        return {name: function(table, places) for name, function in functions.items()}

    assert_same(results, tables, places, layout=LAYOUTS[seed % len(LAYOUTS)])


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda x: jax.random.uniform(jax.random.key(0, impl="rbg")), "rbg"),
        (lambda x: jnp.dot(x, x, precision="BF16_BF16_F32"), "precision"),
        (lambda x: lax.exp(x, accuracy=lax.Tolerance(ulps=2)), "accuracy"),
    ],
)
def test_a_setting_that_is_not_listed_is_named(function, named):
    with pytest.raises(Uncovered, match=named):
        in_kernel(function, [np.ones((2, 3), "float32")])


def test_a_setting_that_a_later_jax_adds_is_not_covered():
    require_covered("add", {"saturate": None})
    with pytest.raises(Uncovered, match="add with saturate=True"):
        require_covered("add", {"saturate": True})


@pytest.mark.parametrize(("layout", "right"), [(LANES, 1), (THREAD, 2)])
def test_each_device_takes_its_own_branch_and_scopes_mean_nothing(layout, right):
    def results(x):
        with jax.named_scope("chunks"):
            doubled = lax.while_loop(lambda y: y < 100, lambda y: 2 * y, x)
        return lax.platform_dependent(x, cpu=lambda x: x + 1, cuda=lambda x: x + 2, default=jnp.negative), doubled

    chosen, doubled = in_kernel(results, [np.array([1, 30, 99], "int32")], layout)
    assert (list(chosen - right), list(doubled)) == ([1, 30, 99], [128, 120, 198])
