"""Stochastic equations dx = f(x) dt + g(x) dW, in which each entry of the state has a Wiener process of its own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key

from jaxsim.core.model import State, is_quenched, moving_leaves
from jaxsim.dynamics.methods import Duration, Field, moved, runge_kutta, runge_kutta_in_time, within_part

CALCULI = ("ito", "stratonovich")

BRIDGE, STRAY = 2**31 - 1, 2**31 - 2
"""These numbers fork a step's key for its parts, and for a stray state. The leaves of the state have the lowest."""

REACH = 0.7788
"""A path is tested at its steps, and at a random point about each that is so many times a step's noise away.

With this factor, found by solving for the exit time of Brownian motion, that stops as many paths at a smooth border
as would cross it between the steps.
"""


FEW_SOURCES = 4


class Shared(NamedTuple):
    """Numbers with a last axis over the sources of noise that all entries share: a strength, or a draw."""

    by_source: Any


class Noisy(NamedTuple):
    field: Field
    strength: Field
    calculus: str

    def step(self, state: State, key: Key[Array, ""], dt: Duration, substeps: int | None) -> State:
        if substeps in (None, 1):
            return self._driven(state, *self._draws(key, state), dt)
        return self.step_in_parts(state, key, dt, substeps)

    def step_in_parts(self, state: State, key: Key[Array, ""], dt: Duration, parts: Any) -> State:
        """Return the state after one step that is taken in equal parts.

        For any number of parts, a key gives W the same increment. A Brownian bridge shares that out.
        """
        parts_key = jax.random.fold_in(key, BRIDGE)

        def next_part(done: Int[Array, ""], carry: tuple[State, State]) -> tuple[State, State]:
            (state, rest), left = carry, 1.0 * (parts - done)
            normals, signs = self._draws(jax.random.fold_in(parts_key, done), state)
            share = jax.tree.map(lambda rest, normal: rest / left + jnp.sqrt(1 - 1 / left) * normal, rest, normals)
            return self.during(done, parts)._driven(state, share, signs, dt / parts), jax.tree.map(
                jnp.subtract, rest, share
            )

        whole = jax.tree.map(lambda normal: jnp.sqrt(1.0 * parts) * normal, self._draws(key, state)[0])
        return lax.fori_loop(0, parts, next_part, (state, whole))[0]

    def during(self, done: Int[Array, ""], parts: Any) -> "Noisy":
        """Return the equation during one of a step's equal parts."""
        return Noisy(within_part(self.field, done, parts), within_part(self.strength, done, parts), self.calculus)

    def stray(self, state: State, key: Key[Array, ""], dt: Duration) -> State:
        """Return a state beside this one, which stands for how far the path has strayed between its steps."""
        normals, _ = self._draws(jax.random.fold_in(key, STRAY), state)
        return moved(state, REACH * jnp.sqrt(dt), _times(self.strength(state, 0), normals))

    def _driven(self, state: State, normals: State, signs: State, dt: Duration) -> State:
        """Solve the ordinary equation along a path in place of W, which gives Stratonovich's solution.

        The path leaps by ±√(dt/6), rises evenly by W's increment, and leaps back. Its square then has the same mean
        as W's over the step, so that means are right to the second order if each gᵢ depends on xᵢ alone.

        Itô's solution has the further drift -gᵢ ∂ᵢgᵢ/2. One derivative along g with random signs gives that for all
        entries: exactly for such a g, and else on average. A few shared sources each get a derivative of their own.
        """

        def pushed(state: State, part: float, signs: State = signs) -> State:
            return _times(self.strength(state, part), signs)

        def slope(state: State, part: float, signs: State) -> State:
            along = moved(jax.tree.map(jnp.zeros_like, state), 1, pushed(state, part, signs))
            found = jax.jvp(lambda point: pushed(point, part, signs), (state,), (along,))[1]
            return jax.tree.map(lambda leaf: jnp.where(jnp.isnan(leaf), 0, leaf), found)  # A root has none at zero.

        def velocity(state: State, part: float) -> State:
            drift = moved(self.field(state, part), 1 / jnp.sqrt(dt), _times(self.strength(state, part), normals))
            for direction in _directions(signs) if self.calculus == "ito" else ():
                drift = moved(drift, -0.5, slope(state, part, direction))
            return drift

        leap = jnp.sqrt(dt / 6)
        state = runge_kutta(lambda point: pushed(point, 0), state, leap)
        state = runge_kutta_in_time(velocity, state, dt)
        return runge_kutta(lambda point: pushed(point, 1), state, -leap)

    def _draws(self, key: Key[Array, ""], state: State) -> tuple[State, State]:
        """Return a normal number and a sign for each source, or else each entry. A quenched part gets just one."""
        if isinstance(strength := jax.eval_shape(lambda state: self.strength(state, 0), state), Shared):
            both = Shared(jax.random.normal(key, (2, moving_leaves(strength.by_source)[0].shape[-1])))
        else:
            parts, structure = jax.tree.flatten(state, is_leaf=is_quenched)
            draws = [
                jax.random.normal(jax.random.fold_in(key, at), (2,) if is_quenched(part) else (2, *jnp.shape(part)))
                for at, part in enumerate(parts)
            ]
            both = jax.tree.broadcast(jax.tree.unflatten(structure, draws), state)
        signs = jax.tree.map(lambda pair: jnp.where(pair[1] < 0, -1.0, 1.0), both)
        return jax.tree.map(lambda pair: pair[0], both), signs


def checked_strength(strength: Any, state: State) -> State | Shared:
    """Return what a user's function gave for the noise, in the state's types, and as `Shared` if it is a matrix."""

    def typed(leaf: Any, given: Any) -> Any:
        return leaf if is_quenched(leaf) else jnp.asarray(given, jnp.result_type(leaf))

    try:
        strength = jax.tree.map(typed, state, strength, is_leaf=is_quenched)
    except (TypeError, ValueError):
        raise ValueError(
            f"noise must give one number, or the structure of the state, {jax.tree.structure(state)}"
        ) from None
    given, wanted = ([jnp.shape(leaf) for leaf in moving_leaves(tree)] for tree in (strength, state))
    if given == wanted:
        return strength
    if any(sources := given[0][-1:]) and given == [shape + sources for shape in wanted]:
        return Shared(strength)
    raise ValueError(
        f"noise gives the shape {', '.join(map(str, given))}, but the state has {', '.join(map(str, wanted))}; "
        "a matrix has that shape and a last axis of sources"
    )


def _directions(signs: State | Shared) -> list[State | Shared]:
    """Return weights of the sources whose squares add up to 1, and whose other products do to 0, if only on average."""
    is_few = isinstance(signs, Shared) and len(signs.by_source) <= FEW_SOURCES
    return list(map(Shared, jnp.eye(len(signs.by_source)))) if is_few else [signs]


def _times(strength: State | Shared, draws: State | Shared) -> State:
    if not isinstance(strength, Shared):
        return jax.tree.map(jnp.multiply, strength, draws)

    def summed(leaf: Any) -> Any:
        return leaf if is_quenched(leaf) else jnp.sum(leaf * jnp.broadcast_to(draws.by_source, leaf.shape), -1)

    return jax.tree.map(summed, strength.by_source, is_leaf=is_quenched)
