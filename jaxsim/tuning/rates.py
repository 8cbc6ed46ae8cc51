"""Learning rates for the Confused Bit Generator, from descents of its theory."""

import math
import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsim import calls, checks
from jaxsim.analyses.averages.simulate import simulate
from jaxsim.models.sequences.shaped import ShapedBitGenerator
from jaxsim.numerics.precision import precision
from jaxsim.observables.reductions import Final
from jaxsim.results.doubt import DoubtWarning
from jaxsim.theory.confused_bits import DECAY, Profile
from jaxsim.tuning.descent import minimize

ByLag = Float[np.ndarray, " memory"]

MAX_MEMORY = 10_000
MAX_LENGTH = 1_000_000
ROUNDS = 5


class Shaping(NamedTuple):
    """Rates with a mean of 1, and what a fresh simulation of their `model` gave."""

    rates: ByLag
    model: ShapedBitGenerator
    length: int
    correlations: ByLag
    """⟨C_j²⟩ of series of this length, for the lags from 1."""
    stderr: ByLag
    mismatch: float
    """The root mean square of the relative difference from the wanted shape. It includes the noise."""


def _growth(rates: Float[Array, " memory"], steps: Float[ArrayLike, "#memory"]) -> Float[Array, " memory"]:
    """Return `theory.cbg_correlation_growth`, in a form whose gradient is right at a rate of 0."""
    z = DECAY * rates / rates.sum() * steps
    safe = jnp.where(z < 1e-4, 1, z)
    return jnp.where(z < 1e-4, 1 - z / 2 + z**2 / 6, -jnp.expm1(-safe) / safe) * steps


def best_rate_profile(memory: int, *, length: int | None = None) -> Profile:
    """Find the rates that give `length` bits, by default M, the highest merit factor.

    It descends the theory's energy. `theory.cbg_optimal_profile` is the exact answer for a large M and p = M.

    >>> profile = best_rate_profile(200)
    >>> profile.idle_share, round(profile.merit_factor, 4)
    (0.415, 1.7389)
    """
    memory = checks.integer("memory", memory, 1, MAX_MEMORY)
    length = checks.integer("length", memory if length is None else length, 2, MAX_LENGTH)
    terms = np.maximum(length - np.arange(memory) - 0.5, 0)
    beyond = max(length - memory, 0) ** 2 / 2

    def energy(parameters: dict[str, Any]) -> Float[Array, ""]:
        # Only the ratios of the rates matter, so their mean is held at 1 lest it drift.
        drift = 1e-3 * (parameters["rates"].mean() - 1) ** 2
        return (_growth(parameters["rates"], terms).sum() + beyond) / length**2 + drift

    found = minimize(energy, {"rates": np.ones(memory)}, {"rates": (0, None)}, iterations=3000)
    rates = found.parameters["rates"] / found.parameters["rates"].mean()
    with precision("float64"):
        return Profile(rates, float(np.mean(rates == 0)), 0.5 / float(energy({"rates": rates})))


def rates_for_correlations(
    shape: Float[ArrayLike, " memory"], *, length: int | None = None, replicas: int = 4096, seed: int = 0
) -> Shaping:
    """Find rates, and a generator, whose series have ⟨C_j²⟩ in proportion to `shape` at the lags 1 to M.

    It descends the theory's mismatch. That theory is good to some 15%, so it is corrected by a simulation of the
    result, and this is done five times. The scale is not free: the sum of 1/⟨C_j²⟩ is about 3.

    Args:
        length: of the series. By default it is long enough for each lag to settle, so longer ones have the shape too.
        replicas: of each simulation.
    """
    wanted = np.asarray(checks.real("shape", shape, vector=True))
    if wanted.ndim != 1 or not 2 <= len(wanted) <= MAX_MEMORY or wanted.min() <= 0:
        raise ValueError(f"shape must list a number above 0 for each lag, for 2 to {MAX_MEMORY} lags")
    memory, replicas = len(wanted), checks.integer("replicas", replicas, 2)
    if length is None:
        length = 2 * math.ceil(2 * (wanted.max() / wanted).sum() + 2 * memory)
        if length > MAX_LENGTH:
            raise ValueError(f"this shape needs {length:.2g} bits to settle; narrow its range, or give a length")
    length = checks.integer("length", length, 2 * memory, MAX_LENGTH)

    logarithms, correction = np.log(wanted.mean() / wanted), np.zeros(memory)
    for turn in range(ROUNDS + 1):
        logarithms = _fitted(logarithms, np.log(wanted) - correction, length)
        rates = np.exp(logarithms) / np.exp(logarithms).mean()
        generator, observe = ShapedBitGenerator(memory, rates), {"sums": Final(_counters)}
        runs = simulate(generator, replicas=replicas, steps=length, seed=(ROUNDS + 1) * seed + turn, observe=observe)
        squares = runs["sums"].values.astype(float) ** 2
        with precision("float64"):
            seen = np.log(squares.mean(0) + 1 / replicas) - np.asarray(_log_theory(logarithms, length))
        correction += (seen - correction) / max(turn - 1, 1)  # The later rounds average their noise.

    means, errors = squares.mean(0), squares.std(0, ddof=1) / math.sqrt(replicas)
    ratios = means / wanted / np.mean(means / wanted)
    if (mismatch := float(ratios.std())) > 0.05 + 2 * math.sqrt(2 / replicas):
        reason = "no C_j² can fall much below 1, nor rise above the length"
        calls.warn(f"the series miss the shape by {mismatch:.0%} on average; {reason}", DoubtWarning)
    return Shaping(rates, generator, length, means, errors, mismatch)


def _log_theory(logarithms: Any, length: int) -> Float[Array, " memory"]:
    """Return ln⟨C_j²⟩ for these logarithms of the rates. From w = 0, a sum relaxes twice as fast to half the size."""
    return jnp.log(_growth(jnp.exp(logarithms), 2.0 * length) / 2)


def _fitted(logarithms: ByLag, target: ByLag, length: int) -> ByLag:
    """Return the logarithms of the rates for which the theory is `target` plus a constant."""

    def mismatch(parameters: dict[str, Any]) -> Float[Array, ""]:
        return jnp.var(_log_theory(logarithms + parameters["change"], length) - target)

    with warnings.catch_warnings(action="ignore"):  # A shape out of reach has no minimum; the simulation will tell.
        return logarithms + minimize(mismatch, {"change": 0 * target}).parameters["change"]


def _counters(state: Any, output: Any) -> Any:
    return state.counters
