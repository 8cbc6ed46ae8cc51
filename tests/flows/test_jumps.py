"""Jump processes against their master equations."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats

import jaxsim as js
from tests.support import assert_agrees

QUEUE = js.JumpProcess(lambda n, birth: [birth, n], [1, -1], lambda key: 0, {"birth": 3.0}, dt=0.5)
PEOPLE, SICK = 8, 2


def infections(s, contagion):
    return [contagion * s["S"] * s["I"] / PEOPLE, s["I"]]


EPIDEMIC = js.JumpProcess(
    infections,
    [{"S": -1, "I": 1}, {"I": -1, "S": 1}],
    lambda key: {"S": PEOPLE - SICK, "I": SICK},
    {"contagion": 1.5},
    dt=2.0,
)


def generator():
    """That of the epidemic's number of sick people."""
    sick = np.arange(PEOPLE + 1.0)
    jumps = np.diag(1.5 * (sick * (PEOPLE - sick))[:-1] / PEOPLE, 1) + np.diag(sick[1:], -1)
    return jumps - np.diag(jumps.sum(1))


def test_immigration_and_death_approach_their_mean():
    runs = js.simulate(QUEUE, replicas=20_000, steps=8, observe={"n": js.Trace(start=0)})
    assert (runs.attrs["engine"], runs.attrs["dtype"]) == ("kernel", "float64")
    assert (runs["n"].sel(time=0) == 0).all()
    assert_agrees(js.summarize(runs).isel(time=slice(1, None)), "n", 3 * (1 - np.exp(-0.5 * np.arange(1, 9))))


def test_the_stationary_law_is_poissons():
    summary = js.summarize(js.simulate(QUEUE, observe=["mean", {"p": js.Histogram(bins=8, range=(-0.5, 7.5))}]))
    assert_agrees(summary, "mean", 3)
    assert_agrees(summary, "p", stats.poisson(3).pmf(np.arange(8)))
    assert js.doubts(summary).empty


def test_an_epidemic_dies_out_as_its_master_equation_says():
    runs = js.simulate(EPIDEMIC, replicas=40_000, observe="lifetime")
    assert_agrees(js.summarize(runs), "lifetime", np.linalg.solve(generator()[1:, 1:], -np.ones(PEOPLE))[SICK - 1] / 2)
    for time in (0.7, 3, 10):
        share = linalg.expm(time * generator())[SICK, 0]
        assert abs((2 * runs["lifetime"] <= time).mean() - share) < 4 * np.sqrt(share * (1 - share) / 40_000)


@pytest.mark.medium
def test_a_passage_between_two_observations_counts():
    """From 0, the queue needs 1/3 + 4/9 units of time to reach 2."""
    runs = js.simulate(QUEUE, replicas=20_000, steps=100, observe={"full": js.FirstPassage(lambda n: n >= 2)})
    assert_agrees(js.summarize(runs), "full", 7 / 9 / 0.5)


@pytest.mark.medium
def test_a_gambler_stops_at_either_border():
    gambler = js.JumpProcess(lambda n: [2, 1], [1, -1], lambda key: 0, dt=5.0, absorbed=lambda n: abs(n) >= 3)
    runs = js.simulate(gambler, replicas=20_000, steps=20, observe={"won": js.Final(lambda n, _: n == 3)})
    assert_agrees(js.summarize(runs), "won", 8 / 9)
    with pytest.raises(ValueError, match="cannot be driven"):
        js.Driven(QUEUE, birth=lambda t: t)


@pytest.mark.medium
def test_both_engines_take_the_same_events_in_any_state():
    def rates(state):
        return jnp.concatenate([state[1].value * state[0], jnp.ones(1)])

    hops = [*(np.roll(np.eye(9), 1, 1) - np.eye(9)), np.eye(9)[0]]
    ring = js.JumpProcess(rates, hops, lambda key: (jnp.ones(9), js.Quenched(jnp.arange(1.0, 10))), dt=0.3)
    scan, kernel = (
        js.simulate(ring, replicas=9, steps=20, burn_in=0, engine=it, check=False) for it in ("scan", "kernel")
    )
    xr.testing.assert_allclose(scan, kernel)
    assert list(scan) == ["mean_0", "mean_square_0", "status"]


@pytest.mark.parametrize(
    ("rates", "reason"),
    [
        (lambda n: [1.0, n * (2.5 - n)], "a rate was negative"),
        pytest.param(lambda n: [1 / (3 - n), 0], "a rate was not finite", marks=pytest.mark.medium),
        pytest.param(lambda n: [1.0 + n**2, 0], "over 1,048,576 events", marks=pytest.mark.medium),
    ],
)
def test_a_fault_stops_its_replica_with_the_reason(rates, reason):
    runs = js.simulate(js.JumpProcess(rates, [1, -1], lambda key: 0, dt=1.0), replicas=4, steps=200, burn_in=0)
    assert (runs["status"] == "diverged").all()
    assert reason in js.doubts(runs)["advice"].item()


@pytest.mark.parametrize(
    ("rates", "changes", "start", "message"),
    [
        (lambda n: [1.0], [1, -1], 0, "but changes has 2 rows"),
        (lambda n: [1.0], [[1, 0]], 0, "has 2 numbers, but the state has 1"),
        (lambda n: [1.0], [0.5], 0, "fractions"),
        (lambda n: [1.0], [1], False, "signed integers"),
        (lambda n: [1.0], [], 0, "a row for each event"),
        (lambda n, t: [t], [1], 0, "neither a key nor the time"),
        (lambda n: [1.0], [[1]], {"a": 0}, "dicts by name"),
        (lambda n: [1.0], [{"a": [1, 1], "b": 1}], {"a": 0, "b": jnp.zeros(2)}, "2 numbers for a"),
        (lambda n: [1.0], [{"b": 1}], {"a": 0}, "'b'"),
    ],
)
def test_bad_processes_are_refused(rates, changes, start, message):
    with pytest.raises(ValueError, match=message):
        js.simulate(js.JumpProcess(rates, changes, lambda key: start, dt=1.0))
