import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsim.numerics import draws
from jaxsim.numerics.binomial import binomial, scatter

KEYS = jax.random.split(jax.random.key(0), 400_000)


def assert_fits(counts, probabilities):
    """A χ² test in which the rare outcomes form one class."""
    expected = np.asarray(probabilities) * np.sum(counts)
    common = expected > 10
    rest = [np.sum(counts) - np.sum(counts[common])], [max(np.sum(counts) - expected[common].sum(), 1)]
    counts, expected = np.append(counts[common], rest[0]), np.append(expected[common], rest[1])
    assert stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), len(counts) - 1) > 1e-4


@pytest.mark.parametrize("limit", [1, 3, 65_535, 65_537, 2**26 - 1, 2**31])
def test_below_is_exact(limit):
    words = np.append(np.random.default_rng(0).integers(0, 2**32, 1000), [0, 2**32 - 1])
    assert draws.below(jnp.asarray(words, jnp.uint32), limit).tolist() == [int(word) * limit >> 32 for word in words]


def test_uniform_numbers_stay_inside_and_keep_small_values():
    least, most = draws.uniform(jnp.array([0, 2**32 - 1], jnp.uint32))
    assert (least, most < 1) == (2.0**-33, True)


def test_words_are_independent_between_entries_and_forks():
    def some(key):
        forks = [key, draws.fork(key, 0), draws.fork(key, 1), draws.fork(draws.fork(key, 1), 0)]
        return jnp.concatenate([draws.words(own, (2,)) for own in forks])

    words = np.asarray(jax.vmap(some)(KEYS)).T
    for (one, other), shift in itertools.product(itertools.combinations(words, 2), (0, 28)):
        assert_fits(np.bincount((one >> shift & 15) * 16 + (other >> shift & 15)), np.full(256, 1 / 256))


def test_normal_numbers():
    assert stats.kstest(draws.normal(KEYS[0], (400_000,)), "norm").pvalue > 1e-3


@pytest.mark.parametrize("values", [[0, 0], [5, 1, 5, 5]])
def test_ties_are_fair_and_each_player_has_his_own(values):
    rows = [jnp.full(301, value) for value in values]
    chosen = np.asarray(jax.jit(jax.vmap(lambda key: draws.best(rows, key)))(KEYS[:100_000]))
    share = 1 / values.count(max(values))
    assert_fits(np.bincount(chosen[:, 7]), share * np.equal(values, max(values)))
    assert_fits(np.bincount((chosen == 0).sum(1), minlength=302), stats.binom.pmf(np.arange(302), 301, share))


sample = jax.jit(jax.vmap(binomial, (0, None, None)))


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.5), (19, 0.5), (20, 0.5), (51, 0.02), (101, 0.93), (999, 0.01), (1001, 0.01), (10**6, 1e-9), (10**6, 2e-6),
     (10**6, 0.4), (2**24, 0.5), (2**24, 1e-6)],
)  # fmt: skip
def test_binomial_counts(n, p):
    edges = np.unique(stats.binom.ppf([1e-4, 1e-3, *np.arange(1, 50) / 50, 0.999, 0.9999], n, p))
    counts = np.bincount(np.searchsorted(edges, sample(KEYS, n, p)), minlength=len(edges) + 1)
    assert_fits(counts, np.diff(stats.binom.cdf(edges, n, p), prepend=0, append=1))


@pytest.mark.parametrize(("n", "p", "count"), [(0, 0.3, 0), (1000, 0.0, 0), (1000, 1.0, 1000)])
def test_certain_counts(n, p, count):
    assert (sample(KEYS, n, p) == count).all()


@pytest.mark.medium
def test_scattered_players_are_multinomial():
    counts = np.asarray(jax.jit(jax.vmap(lambda key: scatter(key, 60, 3)))(KEYS))
    outcomes = np.array([(a, b, 60 - a - b) for a in range(61) for b in range(61)])
    assert (counts.sum(1) == 60).all()
    pmf = np.where(outcomes[:, 2] >= 0, stats.multinomial.pmf(np.abs(outcomes), 60, [1 / 3] * 3), 0)
    assert_fits(np.bincount(counts[:, 0] * 61 + counts[:, 1], minlength=61**2), pmf)
