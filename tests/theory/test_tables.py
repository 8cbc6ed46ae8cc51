import itertools

import numpy as np
import pytest

from jaxsim import theory


@pytest.mark.parametrize("shortfall", [0, 1, 2, 3])
def test_the_observers_success_is_the_mean_over_all_orders(shortfall):
    size = 2 ** (shortfall + 1)
    orders = np.array([np.isin(range(size), ones) for ones in itertools.combinations(range(size), size // 2)])
    assert theory.observer_success(16, 16 - shortfall) == pytest.approx(np.mean(orders == np.roll(orders, 1, 1)))


def test_the_two_approximations_near_guessing_agree():
    assert theory.observer_success_from_visits(0.6) == pytest.approx(1 / 2.2)
    assert theory.observer_success_near_guessing(0.501, 12, 13) == pytest.approx(1 / 2.002, abs=1e-6)


def test_the_static_period_is_half_the_mean_closing_time():
    steps = np.arange(1, 20_000)
    closing = theory.static_table_closing(steps, 20)
    assert closing.sum() == pytest.approx(1)
    assert closing @ steps / 2 == pytest.approx(theory.static_table_period(20), rel=1e-3)


def test_counts():
    assert [theory.de_bruijn_cycles(order) for order in range(1, 6)] == [1, 1, 2, 16, 2048]
    on_cycles = theory.de_bruijn_cycles(4) * theory.antipersistent_period(3)
    assert on_cycles / (2**3 * 2**8) == theory.antipersistent_cycle_share(3)
