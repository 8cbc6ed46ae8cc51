"""Stochastic equations dx = f(x) dt + g(x) dW, in which each entry of the state has a Wiener process of its own."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Key

from jaxsim.flows.methods import Duration, Field, moved, runge_kutta_in_time
from jaxsim.model import State

CALCULI = ("ito", "stratonovich")


def noisy_step(
    field: Field,
    strength: Field,
    state: State,
    key: Key[Array, ""],
    dt: Duration,
    calculus: str,
) -> State:
    """The noise is held over the step, which gives Stratonovich's solution (Wong and Zakai).

    Itô's has the further drift -gᵢ ∂ᵢgᵢ/2. One derivative along g with random signs gives that for all entries:
    exactly if each gᵢ depends on xᵢ alone, and else on average.
    """
    leaves, structure = jax.tree.flatten(state)
    draws = [jax.random.normal(jax.random.fold_in(key, at), (2, *jnp.shape(own))) for at, own in enumerate(leaves)]
    rates = jax.tree.unflatten(structure, [own[0] / jnp.sqrt(dt) for own in draws])
    signs = jax.tree.unflatten(structure, [jnp.where(own[1] < 0, -1.0, 1.0) for own in draws])

    def velocity(state: State, part: float) -> State:
        drift = moved(field(state, part), 1, _times(strength(state, part), rates))
        if calculus == "stratonovich":
            return drift
        along = moved(jax.tree.map(jnp.zeros_like, state), 1, _times(strength(state, part), signs))
        slope = jax.jvp(lambda own: strength(own, part), (state,), (along,))[1]
        slope = jax.tree.map(lambda own: jnp.where(jnp.isnan(own), 0, own), slope)  # A root has none where it vanishes.
        return moved(drift, -0.5, _times(slope, signs))

    return runge_kutta_in_time(velocity, state, dt)


def _times(first: State, second: State) -> State:
    return jax.tree.map(jnp.multiply, first, second)
