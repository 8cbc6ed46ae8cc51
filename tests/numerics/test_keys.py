import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim.numerics.keys import Streams, coin, replica_key, step_key, stream_words
from jaxsim.numerics.wide import EPOCH, Count


@given(st.integers(0, 2**31 - 1), st.integers(0, EPOCH - 1))
def test_a_step_key_is_jaxs_own_hash(seed, step):
    key = jax.random.fold_in(jax.random.key(1), seed)
    assert step_key(key, Count.of(step)) == jax.random.fold_in(key, step)
    assert step_key(key, Count.of(step + EPOCH)) != jax.random.fold_in(key, step)


@pytest.mark.parametrize("probability", [0, 1e-3, 0.3, 0.75, 1])
def test_a_coin_has_its_probability(probability):
    tosses = jax.vmap(lambda seed: coin(jax.random.key(seed), jnp.float32(probability)))(jnp.arange(10**6))
    assert abs(np.mean(np.asarray(tosses)) - probability) <= 4e-3 * np.sqrt(probability * (1 - probability))


@pytest.mark.parametrize("seed", [0, 7, 2**63 - 1])
def test_the_hosts_streams_are_jaxs_own(seed):
    replicas = np.array([0, 1, 2**31 - 2])
    theirs = jax.vmap(lambda replica: Streams.of(replica_key(seed, replica)))(replicas)
    assert all(map(jnp.array_equal, Streams.from_words(stream_words(seed, replicas)), theirs))
