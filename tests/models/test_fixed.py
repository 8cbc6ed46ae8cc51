import numpy as np
import pytest

import jaxsim as js
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised


def test_a_bit_generator_worked_by_hand():
    start = js.models.FixedState(np.array([[1, 1]]), js.Quenched(np.array([[0.0, -1.0]])))
    runs = js.simulate(js.models.BitGenerator(2), initial_states=start, steps=5, burn_in=0, observe="trace")
    assert runs["trace"].values.tolist() == [[-1, -1, 1, 1, -1]]


@pytest.mark.slow
def test_the_bit_generators_mean_period():
    assert_agrees(js.summarize(js.find_cycles(js.models.BitGenerator(16), replicas=8000)), "period", 15.1, 0.2, 0.02)


@pytest.mark.medium
def test_a_silent_sequence_generator_has_the_exponents_of_its_linear_recursion():
    weights, beta = np.array([0.5, -0.1, 0.2]), 0.7
    chaos = js.lyapunov_spectrum(js.models.SequenceGenerator(3, beta, weights), replicas=2)
    roots = np.roots([1, *(-2 * beta / np.sqrt(np.pi) * weights)])
    assert chaos["exponents"].values[0] == pytest.approx(np.sort(np.log(abs(roots)))[::-1], abs=1e-3)
    assert (chaos["status"] == "absorbed").all()


def test_the_sequence_generator_dies_only_at_low_amplification():
    summary = js.summarize(js.simulate(js.models.SequenceGenerator(20), sweep={"beta": [0.1, 2]}, steps=1000))
    assert summary["absorbed"].values.tolist() == [256, 0]
