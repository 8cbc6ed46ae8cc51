"""Runs whose counters start just short of 2^24 or 2^31 steps, as if they had taken those."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.execute.tile import Tile
from jaxsim.run import blocks

STARTS = [2**24 - 128, 2**31 - 128, 2**32 - 128]
STEPS = 300


@pytest.fixture
def skip_ahead(monkeypatch):
    """Make each tile begin after `start` steps, with every sum at `start` times `rate`."""

    def patch(start, rate=0.0):
        def tile(*arguments):
            late = Tile(*arguments)
            late.taken, late.carry = start, list(late.carry)
            for high_word in late.stages.sums[::2]:
                late.carry[high_word] += np.float32(start * rate)
            return late

        monkeypatch.setattr(blocks, "Tile", tile)

    return patch


COUNTER = js.Map(lambda n: n + 1, lambda key: jnp.int32(0))
NOISE = js.Map(lambda bits, key: jax.random.bits(key), lambda key: jnp.uint32(0))


@pytest.mark.parametrize("start", STARTS)
def test_sums_and_step_indices(start, skip_ahead):
    skip_ahead(start)
    observe = {
        "passage": js.FirstPassage(lambda n: n == 131),
        "listed": js.Trace(at=[start + 127, start + 129]),
        "even": js.Trace(every=start + 130),
        "frequent": js.Trace(every=1_000_003),
    }
    runs = js.simulate(COUNTER, replicas=1, steps=start + STEPS, observe=observe).isel(replica=0)
    assert runs["passage"] == start + 131
    assert (runs["listed"].values.tolist(), runs["even"].values.tolist()) == ([127, 129], [130])
    assert not runs["frequent"].any()


@pytest.mark.parametrize("start", STARTS)
def test_a_sum_does_not_stall(start, skip_ahead):
    """Plain float32 would drop these steps, or round them."""
    skip_ahead(start, rate=1)
    runs = js.simulate(js.Map(lambda x: x, lambda key: 0.5), replicas=1, steps=start + 2**22, observe="mean")
    assert runs["mean"].item() == pytest.approx((start + 2**21) / (start + 2**22), rel=2e-7)


@pytest.mark.medium
def test_the_random_stream_does_not_repeat(skip_ahead):
    words = []
    for start in 0, 2**24, 2**31, 2**32:
        skip_ahead(start)
        trace = js.Trace(at=list(range(start + 1, start + 65)))
        words += js.simulate(NOISE, replicas=2, steps=start + 64, observe={"x": trace})["x"].values.ravel().tolist()
    assert len(set(words)) == 4 * 2 * 64


@pytest.mark.medium
def test_exponents(skip_ahead):
    skip_ahead(start := 2**31 - 128, rate=1)
    model = js.Map(lambda x: x / 2 + 1, lambda key: 1.0)
    chaos = js.lyapunov_spectrum(model, replicas=1, burn_in=0, steps=start + 2**16, interval=2)
    assert chaos["exponents"].item() == pytest.approx((start - 2**16 * np.log(2)) / (start + 2**16), rel=2e-7)


def test_a_counter_that_would_overflow_spoils_its_replica():
    model = js.models.ConfusedBitGenerator(3, flip_probability=1)
    state = model.init(jax.random.key(0))._replace(window=np.ones(3, np.int32))
    starts = jax.tree.map(
        lambda *leaves: np.stack(leaves), *(state._replace(counters=np.full(3, count)) for count in (9, 2**31 - 2000))
    )
    runs = js.simulate(model, initial_states=starts, steps=3000, burn_in=0, observe="mean")
    assert runs["status"].values.tolist() == ["ok", "diverged"]
