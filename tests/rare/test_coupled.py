"""Copies and Tempering, against full enumeration and closed forms."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import random

import jaxsim as js
from experiments.benchmarks.works import ising, ising_energy
from tests.support import assert_agrees

SPINS = 10
LADDER = {"T": [1.5, 2.0, 2.62027, 4.0]}
SQUARE = {"m2": js.Mean(lambda spins, _: spins.mean((1, 2)) ** 2, dims=LADDER)}


def glass_init(key):
    couplings, spins = random.split(key)
    upper = jnp.triu(random.normal(couplings, (SPINS, SPINS)), 1) / SPINS**0.5
    return random.rademacher(spins, (SPINS,), float), js.Quenched(upper + upper.T)


def glass_sweep(state, key, T):
    (spins, couplings), luck = state, random.uniform(key, (SPINS,))

    def update(site, spins):
        return spins.at[site].set(jnp.where(luck[site] < jax.nn.sigmoid(2 * couplings.value[site] @ spins / T), 1, -1))

    return jax.lax.fori_loop(0, SPINS, update, spins), couplings


def glass_energy(state):
    return -state[0] @ state[1].value @ state[0] / 2


GLASS = js.Map(glass_sweep, glass_init, {"T": 1.0})


def all_spins(count):
    return np.array(list(itertools.product([-1, 1], repeat=count)))


def with_fields(key):
    first, second = random.split(key)
    raw, spins = random.normal(first, (5, 5)), random.normal(second, (5,))
    return spins, raw @ spins / 2, js.Quenched(raw / 2)


def of_one_draw(key):
    drawn = random.normal(key, (6, 5))
    return drawn[0], drawn[1:] @ drawn[0], js.Quenched(drawn[1:])


@pytest.mark.parametrize("init", [with_fields, jax.jit(with_fields), of_one_draw])
def test_copies_have_their_own_starts_in_one_disorder(init):
    model = js.Map(lambda state: (-state[0], -state[1], state[2]), init)
    spins, fields, couplings = js.Copies(model, 3).init(random.key(1))
    assert (spins.shape, couplings.value.shape) == ((3, 5), (5, 5))
    assert len(np.unique(spins)) == 15
    np.testing.assert_array_equal(spins[0], init(random.key(1))[0])
    np.testing.assert_allclose(fields, spins @ couplings.value.T, 1e-5)


def test_an_overlap_leaves_out_what_a_step_only_hands_on():
    model = js.Map(
        lambda state, key: (random.normal(key, (4,)), state[1]), lambda key: tuple(3 + random.normal(key, (2, 4)))
    )
    summary = js.summarize(js.simulate(js.Copies(model), observe=["overlap", "distance"], replicas=32, steps=500))
    assert_agrees(summary, "distance", 2 / np.pi**0.5)
    assert abs(summary["overlap"]) < 4 * summary["overlap_stderr"]


def test_a_schedule_goes_within_the_copies():
    with pytest.raises(TypeError, match="put Driven within Copies"):
        js.Driven(js.Copies(GLASS), T=lambda t: t)


def test_what_a_step_only_hands_on_is_disorder_but_a_kept_start_is_not():
    def init(key):
        x, rate = map(random.normal, random.split(key))
        return x, rate, x

    x, rate, start = js.Copies(js.Map(lambda state: (state[0] * state[1], *state[1:]), init)).init(random.key(0))
    assert rate[0] == rate[1]
    assert x[0] != x[1]
    np.testing.assert_array_equal(start, x)


@pytest.mark.parametrize("shared", [False, True])
def test_shared_noise_synchronises_a_stable_model(shared):
    model = js.Map(lambda x, key, a: a * x + random.normal(key), random.normal, {"a": 0.0})
    runs = js.simulate(js.Copies(model, shared_noise=shared), sweep={"a": [0.6]}, observe=["overlap", "mean_square"])
    assert runs["mean_square"].dims == ("a", "replica", "copy")
    assert_agrees(summary := js.summarize(runs), "mean_square", 1 / (1 - 0.36))
    assert abs(summary["overlap"] - shared / (1 - 0.36)) < 4 * summary["overlap_stderr"]


@pytest.mark.medium
def test_copies_of_a_noisy_flow_get_the_substeps_that_it_needs():
    model = js.Flow(lambda x: -30 * x, random.normal, dt=0.1, noise=lambda x: 1.0)
    runs = js.simulate(js.Copies(model), observe="mean_square", replicas=32)
    assert js.chosen(runs)["substeps"][0] > 1
    assert_agrees(js.summarize(runs), "mean_square", 1 / 60)


@pytest.mark.parametrize("every", [1, pytest.param(3, marks=pytest.mark.medium)])
def test_a_tempered_ising_model_gives_what_enumeration_does(every):
    spins = all_spins(16).reshape(-1, 4, 4)
    energies = np.asarray(jax.vmap(ising_energy)(spins))
    weights = np.exp(-np.divide.outer(energies, LADDER["T"]))
    exact = {"m2": spins.mean((1, 2)) ** 2 @ weights / weights.sum(0), "energy": energies @ weights / weights.sum(0)}
    assert exact["m2"][2] == pytest.approx(0.6, abs=5e-5)

    tempered = js.Tempering(ising(4), ising_energy, LADDER, lambda T: 1 / T, every)
    summary = js.summarize(js.simulate(tempered, observe=[SQUARE, "energy"], replicas=64))
    for name, values in exact.items():
        assert_agrees(summary, name, values)
    levels, places = np.unique(energies, return_inverse=True)
    low, high = (np.bincount(places, weights[:, rung]) / weights[:, rung].sum() for rung in (0, 1))
    chances = np.minimum(np.exp((1 / 1.5 - 1 / 2) * np.subtract.outer(levels, levels)), 1)
    assert_agrees(summary.isel(pair=0), "acceptance", low @ chances @ high)
    assert summary["round_trips"] > 50


@pytest.mark.medium
def test_each_sample_of_a_tempered_glass_has_its_exact_overlap():
    temperatures, spins = [0.3, 0.5, 0.8, 1.3], all_spins(SPINS)
    model = js.Copies(js.Tempering(GLASS, glass_energy, {"T": temperatures}))
    runs = js.simulate(model, observe=["overlap_square", "final_state"], replicas=32, steps=20_000)
    couplings = next(runs[name].values for name in runs if runs[name].shape == (32, SPINS, SPINS))
    weights = np.exp(np.divide.outer(np.einsum("si,rij,sj->rs", spins, couplings, spins) / 2, temperatures))
    correlations = np.einsum("rst,si,sj->rtij", weights / weights.sum(1, keepdims=True), spins, spins)
    misses = runs["overlap_square"].values - (correlations**2).mean((2, 3))
    assert abs(misses).max() < 0.02
    assert np.all(abs(misses.mean(0)) < 4 * misses.std(0) / 32**0.5)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("model", "words"),
    [
        (js.Tempering(ising(24), ising_energy, LADDER), "too coarse from 2 to 2.62027"),
        (js.Tempering(ising(4), lambda spins: 2 * ising_energy(spins), LADDER), "does not leave exp"),
    ],
)
def test_a_faulty_ladder_gives_no_number_but_its_acceptance(model, words):
    summary = js.summarize(js.simulate(model, observe=SQUARE, replicas=8, steps=1000))
    assert summary["m2"].isnull().all()
    assert summary["acceptance"].notnull().all()
    assert any(words in advice for advice in js.doubts(summary)["advice"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ladder": [1.0, 2.0]}, "dict of lists"),
        ({"ladder": {"t": [1.0, 2.0]}}, "parameter"),
        ({"ladder": {"T": [1.0]}}, "two or more"),
        ({"ladder": {"T": [1.0, 3.0, 2.0]}}, "rise or fall"),
        ({"energy": lambda spins, T: 0.0}, "cannot take T"),
        ({"energy": lambda spins: spins}, "one number"),
        ({"beta": lambda kT: kT}, "beta must be a function"),
        ({"every": 0}, "every"),
    ],
)
def test_a_wrong_argument_of_tempering_is_named(changes, words):
    with pytest.raises((TypeError, ValueError), match=words):
        js.simulate(js.Tempering(ising(4), **{"energy": ising_energy, "ladder": LADDER} | changes), steps=1)
