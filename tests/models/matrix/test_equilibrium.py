from fractions import Fraction

import jax
import nashpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from jax._src import xla_bridge

import jaxsim as js
from tests.support import C5


def assert_optimal(payoff, solution, tolerance):
    for strategy in solution.row, solution.column:
        assert strategy.min() >= 0
        assert strategy.sum() == pytest.approx(1, abs=1e-14)
    low, high = (solution.row @ payoff).min(), (payoff @ solution.column).max()
    assert low - tolerance <= solution.value <= high + tolerance
    assert max(high - low, solution.duality_gap) <= tolerance


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e9), (1e-300, 0), (1e300, 0)])
def test_the_value_of_c5_at_any_scale(scale, offset):
    solution = js.equilibrium(scale * C5 + offset)
    assert solution.value == pytest.approx(scale * 59 / 128 + offset, rel=1e-14, abs=0)
    np.testing.assert_allclose(solution.row, js.equilibrium(C5).row, atol=1e-14)
    assert solution.duality_gap <= 1e-14 * scale


@pytest.mark.parametrize(
    ("payoff", "value"),
    [
        ([[3, -1], [3, -1], [-2, 1], [-2, 1]], 1 / 7),
        ([[4, 4], [4, 4]], 4),
        ([[0, 0]], 0),
        ([[5, 2, 7]], 2),
        ([[5], [2], [7]], 7),
        ([[3, 2, 4], [1, 0, 5]], 2),
        ([[1, 0], [1, 1]], 1),
        ([[Fraction(1, 3)]], 1 / 3),
        ([[3e-9, -1e-9, 1e9], [-2e-9, 1e-9, 1e9], [-1e9, -1e9, 0]], 1e-9 / 7),
        ([[1e9, 0], [0, 1e-9]], 1e-9),
    ],
)
def test_degenerate_games(payoff, value):
    solution = js.equilibrium(payoff)
    assert solution.value == pytest.approx(value, rel=1e-9, abs=0)
    assert_optimal(np.array(payoff, float), solution, 1e-9 * value)


@given(arrays(int, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(-2, 2), fill=st.nothing()))
def test_games_full_of_ties(payoff):
    assert_optimal(payoff, js.equilibrium(payoff), 1e-13)


@pytest.mark.medium
def test_a_batch_agrees_with_nashpy():
    games = np.random.default_rng(0).normal(size=(2, 10, 4, 5))
    solution = js.equilibrium(games)
    for index in np.ndindex(2, 10):
        row, column = next(nashpy.Game(games[index]).vertex_enumeration())
        np.testing.assert_allclose(solution.row[index], row, atol=1e-9)
        np.testing.assert_allclose(solution.column[index], column, atol=1e-9)
        assert solution.value[index] == pytest.approx(row @ games[index] @ column, abs=1e-9)


def test_half_the_moves_of_a_large_game_are_in_the_support():
    solution = js.equilibrium(np.random.default_rng(0).normal(size=(30, 120, 120)))
    assert np.array_equal((solution.row > 0).sum(1), (solution.column > 0).sum(1))
    assert (solution.row > 0).mean() == pytest.approx(0.5, abs=0.025)
    assert solution.duality_gap.max() < 1e-12


@pytest.mark.parametrize(
    ("payoff", "cause"), [([1, 2], "matrix"), ([[]], "matrix"), ([[1, 2], [3]], "differ"), ([[np.nan]], "finite")]
)
def test_bad_payoffs(payoff, cause):
    with pytest.raises(ValueError, match=cause):
        js.equilibrium(payoff)


def test_compiled_code_solves_a_game_without_a_cpu_device(monkeypatch):
    """As under JAX_PLATFORMS=cuda, where `jax.pure_callback` fails."""

    def no_cpu(*arguments, backend=None, **keywords):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return devices(*arguments, backend=backend, **keywords)

    devices, games = xla_bridge.local_devices, np.array([[[3, -1], [-2, 1]], [[1, 0], [0, 3]]], np.float32)
    monkeypatch.setattr(xla_bridge, "local_devices", no_cpu)
    rows, _ = jax.jit(jax.vmap(lambda game: js.models.Seat(game, True).equilibrium()))(games)
    np.testing.assert_allclose(rows, [[3 / 7, 4 / 7], [3 / 4, 1 / 4]], rtol=1e-6)


def test_a_fair_games_value_is_exactly_zero():
    assert js.equilibrium([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]).value == 0
