"""Each primitive means in a kernel what it means to JAX, at the edges too. A test puts many into one kernel."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax, random

from jaxsim.compiler.coverage import ELEMENTARY
from tests.kernel.layouts import ALONG_ARRAYS, LANES, LAYOUTS, THREAD, assert_same, in_kernel
from tests.support import float64, slow_among

ALL = slow_among(LAYOUTS, LAYOUTS[1:])
ON_SCALARS = slow_among([LANES, ALONG_ARRAYS, THREAD], [ALONG_ARRAYS, THREAD])


def pairs(values, dtype):
    return np.array(list(itertools.product(values, values)), dtype).T


@pytest.mark.parametrize("layout", ON_SCALARS)
def test_integers(layout):
    names = "add sub mul div rem max min lt ge bitwise_xor shift_left shift_right_logical shift_right_arithmetic"

    def results(x, y):
        found = {}
        for dtype in ("int8", "uint16", "int32", "uint32", "int64"):
            a, b = (jnp.where(own % 1000 == 777, jnp.iinfo(dtype).min, own.astype(dtype)) for own in (x, y))
            found[dtype] = {name: getattr(lax, name)(a, b) for name in names.split()}
            found[dtype] |= {
                name: getattr(lax, name)(a) for name in ("neg", "sign", "bitwise_not", "clz", "population_count")
            }
            found[dtype] |= {"abs": abs(a), "%": a % b, "//": a // b, "**": a**3, "bool": a.astype(bool) ^ ~(b > 0)}
        return found

    with float64():
        assert_same(
            results, *pairs([0, 1, -1, 2, -7, 8, 31, 32, 64, 127, 777, 2**31 - 1, 2**63 - 1], "int64"), layout=layout
        )


@pytest.mark.medium
@pytest.mark.parametrize("layout", ON_SCALARS)
def test_floats_at_the_edges(layout):
    exact = "floor ceil abs sign is_finite sqrt neg"

    def results(x, y):
        found = {}
        for dtype in ("float32", "float64"):
            a, b = x.astype(dtype), y.astype(dtype)
            found[dtype] = {name: getattr(lax, name)(a) for name in exact.split()}
            found[dtype] |= {
                name: getattr(lax, name)(a, b) for name in ("max", "min", "rem", "eq", "ne", "le", "pow", "atan2")
            }
            found[dtype] |= {kind: a.astype(kind) for kind in ("int8", "uint8", "int32", "uint32", "int64", "bool")}
            found[dtype] |= {"%": a % b, "away": lax.round(a), "even": jnp.round(a), "clip": lax.clamp(-b, a, b)}
            found[dtype] |= {"next": lax.nextafter(a + 4, b) > a + 4, "sort": jnp.argsort(jnp.stack([a, b, a]))}
            found[dtype] |= {"best": jnp.argmax(jnp.stack([a, b, a])), "top": jnp.stack([a, b]).max()}
        return found

    values = [0, -0.0, 0.5, -1, 1, 2.5, -3, -1.5, 0.1, 300, -3e9, 1e30, np.inf, -np.inf, np.nan]
    with float64():
        assert_same(results, *pairs(values, "float64"), layout=layout, rtol=1e-6, atol=1e-37)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_common_functions_and_their_slopes(dtype):
    """Each version of JAX builds them from other primitives."""
    special = jax.scipy.special
    functions = [jnp.tanh, jnp.arcsin, jnp.arctanh, jnp.log2, jnp.sinc, jax.nn.gelu]
    functions += [special.erf, special.erfc, special.erfinv, special.ndtr, special.ndtri]
    functions += [lambda x: jnp.polyval(jnp.stack([x, 2 * x, 3 + x]), x), lambda x: jnp.empty_like(x).at[...].set(x)]

    def results(x):
        return {str(place): jax.jvp(own, (x,), (jnp.ones_like(x),)) for place, own in enumerate(functions)}

    with float64():
        rounding = 32 * np.finfo(dtype).eps
        assert_same(results, np.linspace(0.05, 0.95, 24, dtype=dtype), layout=LANES, rtol=rounding, atol=rounding)
        if hasattr(lax, "log2"):
            powers = np.arange(-100, 100, dtype=dtype)
            np.testing.assert_array_equal(in_kernel(lambda x: {"": lax.log2(x)}, [2**powers])[""], powers)


@pytest.mark.medium
@pytest.mark.parametrize("dtype", ["float32", pytest.param("float64", marks=pytest.mark.slow)])
def test_elementary_functions_are_right_to_a_few_units_in_the_last_place(dtype):
    names = sorted(ELEMENTARY - {"pow", "atan2"})
    draw, edges = np.random.default_rng(0), np.array([0, 1, -1, np.inf, -np.inf, np.nan, 1e30, -1e30], dtype)
    sizes = np.concatenate(
        [draw.uniform(0, 1, 60), draw.uniform(1, 9, 60), 1 - np.logspace(-7, -1, 20), np.logspace(-9, 9, 60)]
    )
    x = (sizes * draw.choice([-1, 1], len(sizes))).astype(dtype)
    with float64():
        found = in_kernel(lambda x: {name: getattr(lax, name)(x) for name in names}, [np.concatenate([x, edges])])
        for name in names:
            np.testing.assert_allclose(
                found[name][len(x) : -2], getattr(lax, name)(edges[:-2]), 1e-6, 1e-6, err_msg=name
            )
    others = {"erf_inv": mpmath.erfinv, "logistic": mpmath.sigmoid, "lgamma": lambda x: mpmath.loggamma(x).real}
    others["cbrt"] = lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x))
    for name in names:
        for own, value in zip(x.tolist(), found[name], strict=False):
            if np.isfinite(value) and abs(value) > 1e-30:
                with mpmath.workdps(40):
                    true = float((others.get(name) or getattr(mpmath, name))(mpmath.mpf(own)))
                unit = np.spacing(np.array(max(abs(true), 8 * (name == "lgamma")), dtype))
                assert abs(value - true) <= (8 if name.startswith("erf") else 4) * unit, (name, own)
            else:
                with float64():
                    np.testing.assert_allclose(
                        value, getattr(lax, name)(np.array(own, dtype)), atol=1e-30, err_msg=name
                    )


@pytest.mark.medium
@pytest.mark.parametrize("layout", ALL)
@pytest.mark.parametrize("rows", [3, pytest.param(50, marks=pytest.mark.slow)])
def test_arrays_and_indices_out_of_range(rows, layout):
    def results(table, places):
        i, j = places[0], places[1]
        return {
            "index": [table[i], table[i, j], table[places], table[:, places], table[places, places]],
            "fill": [table.at[places].get(mode="fill", fill_value=-5), jnp.take_along_axis(table, table % 6 - 1, 1)],
            "set": [
                table.at[i].set(7),
                table.at[i, j].add(3),
                table.at[places, 1].add(places),
                table.at[places].max(2),
            ],
            "clip": [table.at[i, j].set(9, mode="clip"), table.at[:, j].mul(2)],
            "slice": [
                lax.dynamic_slice(table, (i, j), (2, 3)),
                lax.dynamic_update_slice(table, -table[:2, :2], (i, j)),
            ],
            "moves": [
                table.T[::-1, 1::2],
                table.reshape(4, -1),
                jnp.roll(table, 1, 0),
                jnp.roll(table[0], i),
                jnp.tile(table, 2),
            ],
            "pad": [jnp.pad(table, [(1, 0), (0, 2)]), lax.pad(table, i, [(-1, 1, 1), (2, -1, 0)]), jnp.tril(table)],
            "sums": [table.sum(0), table.prod(1), table.min(), (table > 0).all(1), table[:0].sum(0), table.argmin(0)],
            "together": lax.reduce((table, -table), (0, 2), lambda a, b: (a[0] + b[0], lax.max(a[1], b[1])), (0,)),
            "products": [table @ table[0], table.T @ table, jnp.einsum("ij,ik->jki", table, table[:, :2])],
            "running": [table.cumsum(0), lax.cummax(table, 1, reverse=True), jnp.sort(table, 0), table.argsort(1)],
            "search": [jnp.searchsorted(jnp.arange(9), places), jnp.bincount(places, length=5), jax.nn.one_hot(i, 3)],
        }

    draw = np.random.default_rng(0)
    assert_same(
        results,
        draw.integers(-9, 9, (37, rows, 4), "int32"),
        draw.integers(-rows - 3, rows + 3, (37, 3), "int32"),
        layout=layout,
    )


@pytest.mark.medium
@pytest.mark.parametrize("layout", ALL)
def test_branches_and_loops_where_the_lanes_part(layout):
    def collatz(n):
        return lax.cond(n % 2 == 0, lambda: n // 2, lambda: 3 * n + 1)

    def results(n, table):
        def visit(carry):
            return collatz(carry[0]), carry[1].at[carry[0] % 200].add(1)

        def swap(turn, pair):
            return pair[1][::-1] + turn, lax.cond(
                turn % 2 == 0, lambda own: own.at[turn].set(n), lambda own: own, pair[0]
            )

        def endless_for_others():
            return lax.while_loop(lambda own: own < 99, lambda own: own + (n % 2), n)

        return {
            "while": lax.while_loop(lambda carry: carry[0] > 1, visit, (n, table)),
            "guarded": lax.cond(n % 2 == 1, lambda: endless_for_others(), lambda: n) if guarded else n,
            "switch": lax.switch(n % 5 - 1, [lambda own: own, lambda own: own.at[n].set(0), jnp.negative], table),
            "swap": lax.fori_loop(0, 5, swap, (table, table)),
            "own length": lax.fori_loop(0, n % 4, swap, (table, -table)),
            "scan": lax.scan(
                lambda own, row: (collatz(own) + row[0], own * row), n, table.reshape(50, 4), reverse=True
            ),
            "untouched": table,
        }

    starts, tables = (
        np.arange(1, 38, dtype="int32"),
        np.random.default_rng(0).integers(99, size=(37, 200), dtype="int32"),
    )
    guarded = False  # Under `vmap`, JAX itself would never leave that loop.
    assert_same(results, starts, tables, layout=layout)
    guarded = True
    ends = in_kernel(lambda n, table: {"n": results(n, table)["guarded"]}, [starts, tables], layout)["n"]
    np.testing.assert_array_equal(ends, np.where(starts % 2, 99, starts))


@pytest.mark.medium
@pytest.mark.parametrize("layout", ALL)
def test_random_numbers(layout):
    def results(words):
        key = random.wrap_key_data(words)
        keys = random.split(key, 3)
        return {
            "keys": random.key_data(
                jnp.stack([keys[words[0] % 3], random.fold_in(key, words[1]), random.key(words[0])])
            ),
            "bits": [random.bits(key, (3,)), random.bits(key, (200,), "uint8"), jax.vmap(random.bits)(keys)],
            "whole": [
                random.randint(key, (2,), -3, 1000),
                random.permutation(key, 6),
                random.choice(key, 9),
                random.bernoulli(key),
            ],
            "counts": [
                random.categorical(key, jnp.arange(3.0)),
                random.poisson(key, 30.0) if jax.__version_info__ < (0, 12) else 0,  # Then it became a primitive.
                random.rademacher(key, (2,)),
            ],
            "real": [random.uniform(key, (2, 2)), random.normal(key, (5,)), random.exponential(key)],
        }

    assert_same(
        results,
        np.random.default_rng(0).integers(2**32, size=(37, 2), dtype="uint32"),
        layout=layout,
        rtol=2e-5,
        atol=1e-6,
    )


@pytest.mark.parametrize("layout", ALL)
@pytest.mark.parametrize("seed", slow_among(range(3), range(1, 3)))
def test_large_arrays_are_overwritten_only_once_nothing_reads_them(seed, layout):
    size, choices = 133 + 11 * seed, np.random.default_rng(seed).integers(0, 2**20, (24, 4))
    moves = [
        lambda x, y: x[y % size],
        lambda x, y: x[::-1] + y,
        lambda x, y: jnp.roll(x, 1) * 3 - y,
        lambda x, y: (x * 77 ^ y >> 3) % 1009 + (y * 5 ^ x >> 2) % 13,
        lambda x, y: x + y.sum(),
        lambda x, y: x.at[y[0] % size].add(y[1]),
        lambda x, y: lax.cond(y[2] % 2 == 0, lambda: x, lambda: x - y),
    ]

    def step(turn, arrays):
        arrays = list(arrays)
        for move, target, first, second in choices:
            arrays[target % 3] = moves[move % len(moves)](arrays[first % 3], arrays[second % 3])
        return *arrays[1:], arrays[0][arrays[1] % size]

    arrays = np.random.default_rng(seed).integers(0, 1000, (3, 9, size), np.int32)
    assert_same(lambda *start: {"end": lax.fori_loop(0, 2 + start[0][0] % 2, step, start)}, *arrays, layout=layout)


@pytest.mark.parametrize("layout", ALL)
def test_a_large_array_is_permuted_as_a_whole(layout):
    order, x = np.random.default_rng(0).permutation(200).astype(np.int32)[None], np.arange(200, dtype=np.int32)[None]

    def permuted(x, order):
        return {"x": lax.fori_loop(0, 3, lambda turn, x: x.at[order].get(mode="promise_in_bounds"), x + 1)}

    assert_same(permuted, x, order, layout=layout)
