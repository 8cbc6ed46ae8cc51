"""Stochastic equations dx = f(x) dt + g(x) dW, in which each entry of the state has a Wiener process of its own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key

from jaxsim.core.model import State, is_quenched
from jaxsim.dynamics.methods import Duration, Field, moved, runge_kutta, runge_kutta_in_time, within_part

CALCULI = ("ito", "stratonovich")

BRIDGE, STRAY = 2**31 - 1, 2**31 - 2
"""These numbers fork a step's key for its parts, and for a stray state. The leaves of the state have the lowest."""

REACH = 0.7788
"""A path is tested at its steps, and at a random point about each that is so many times a step's noise away.

With this factor, found by solving for the exit time of Brownian motion, that stops as many paths at a smooth border
as would cross it between the steps.
"""


class Noisy(NamedTuple):
    field: Field
    strength: Field
    calculus: str

    def step(self, state: State, key: Key[Array, ""], dt: Duration, substeps: int | None) -> State:
        if substeps in (None, 1):
            return self._driven(state, *_draws(key, state), dt)
        return self.step_in_parts(state, key, dt, substeps)

    def step_in_parts(self, state: State, key: Key[Array, ""], dt: Duration, parts: Any) -> State:
        """Return the state after one step that is taken in equal parts.

        For any number of parts, a key gives W the same increment. A Brownian bridge shares that out.
        """
        parts_key = jax.random.fold_in(key, BRIDGE)

        def next_part(done: Int[Array, ""], carry: tuple[State, State]) -> tuple[State, State]:
            (state, rest), left = carry, 1.0 * (parts - done)
            normals, signs = _draws(jax.random.fold_in(parts_key, done), state)
            share = jax.tree.map(lambda rest, normal: rest / left + jnp.sqrt(1 - 1 / left) * normal, rest, normals)
            return self.during(done, parts)._driven(state, share, signs, dt / parts), jax.tree.map(
                jnp.subtract, rest, share
            )

        whole = jax.tree.map(lambda normal: jnp.sqrt(1.0 * parts) * normal, _draws(key, state)[0])
        return lax.fori_loop(0, parts, next_part, (state, whole))[0]

    def during(self, done: Int[Array, ""], parts: Any) -> "Noisy":
        """Return the equation during one of a step's equal parts."""
        return Noisy(within_part(self.field, done, parts), within_part(self.strength, done, parts), self.calculus)

    def stray(self, state: State, key: Key[Array, ""], dt: Duration) -> State:
        """Return a state beside this one, which stands for how far the path has strayed between its steps."""
        normals, _ = _draws(jax.random.fold_in(key, STRAY), state)
        return moved(state, REACH * jnp.sqrt(dt), _times(self.strength(state, 0), normals))

    def _driven(self, state: State, normals: State, signs: State, dt: Duration) -> State:
        """Solve the ordinary equation along a path in place of W, which gives Stratonovich's solution.

        The path leaps by ±√(dt/6), rises evenly by W's increment, and leaps back. Its square then has the same mean
        as W's over the step, so that means are right to the second order if each gᵢ depends on xᵢ alone.

        Itô's solution has the further drift -gᵢ ∂ᵢgᵢ/2. One derivative along g with random signs gives that for all
        entries: exactly for such a g, and else on average.
        """

        def pushed(state: State, part: float) -> State:
            return _times(self.strength(state, part), signs)

        def velocity(state: State, part: float) -> State:
            drift = moved(self.field(state, part), 1 / jnp.sqrt(dt), _times(self.strength(state, part), normals))
            if self.calculus == "stratonovich":
                return drift
            along = moved(jax.tree.map(jnp.zeros_like, state), 1, pushed(state, part))
            slope = jax.jvp(lambda point: pushed(point, part), (state,), (along,))[1]
            # A root has no slope where it vanishes.
            return moved(drift, -0.5, jax.tree.map(lambda leaf: jnp.where(jnp.isnan(leaf), 0, leaf), slope))

        leap = jnp.sqrt(dt / 6)
        state = runge_kutta(lambda point: pushed(point, 0), state, leap)
        state = runge_kutta_in_time(velocity, state, dt)
        return runge_kutta(lambda point: pushed(point, 1), state, -leap)


def _draws(key: Key[Array, ""], state: State) -> tuple[State, State]:
    """Return a normal number and a sign for each entry. A quenched part, which uses none, gets just one."""
    parts, structure = jax.tree.flatten(state, is_leaf=is_quenched)
    draws = [
        jax.random.normal(jax.random.fold_in(key, at), (2,) if is_quenched(part) else (2, *jnp.shape(part)))
        for at, part in enumerate(parts)
    ]
    both = jax.tree.broadcast(jax.tree.unflatten(structure, draws), state)
    return jax.tree.map(lambda pair: pair[0], both), jax.tree.map(lambda pair: jnp.where(pair[1] < 0, -1.0, 1.0), both)


def _times(first: State, second: State) -> State:
    return jax.tree.map(jnp.multiply, first, second)
