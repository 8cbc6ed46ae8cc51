"""Poincaré sections."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxsim import checks
from jaxsim.core.model import Model, Output, State
from jaxsim.dynamics.wrapper import innermost
from jaxsim.memory import require_room
from jaxsim.numerics.wide import Clock
from jaxsim.observables.reductions import Observable, Quantity

NODES = (-1, 0, 1, 2)
"""The steps about a crossing, which lies between 0 and 1."""

KEPT = len(NODES) + 1
"""The number of steps kept about a crossing: the nodes, and one earlier step that gives the cubic's error."""

DIRECTIONS = ("up", "down", "both")


class Notes(NamedTuple):
    recent: PyTree
    """The level and the quantity at the last five steps, oldest first."""
    kept: PyTree
    """The level and the quantity at five steps about each crossing. A spare row takes the writes of other steps."""
    count: Int[Array, ""]  # type: ignore[assignment]
    first: PyTree
    """The level and the quantity at the first measured step."""
    reach: PyTree
    """How far the level and the quantity have been from `first`."""


class Miss(NamedTuple):
    """The error of the worst crossing, relative to the reach of the level or of an entry."""

    worst: Float[Array, ""]


def _output(state: State, output: Output) -> Output:
    return output


def _phase(state: State, t: Float[Array, ""], model: Model) -> Float[Array, ""]:
    if (period := (innermost(model))._period()) is None:
        raise ValueError('the surface "period" needs a flow that has one, as in Flow(..., period=...)')
    return jnp.sin(2 * jnp.pi * t / period.length)


class Section(Observable):
    """The output, or `quantity(state, output)`, at each of the first `crossings` of the surface `surface(state) = 0`.

    The surface "period" is that of whole periods of a forced flow, which gives its stroboscopic map.

    Each is interpolated by a cubic through four steps. The `direction` is that of `surface(state)`: "up", "down" or
    "both". The first axis is `crossing`, and a replica with fewer has NaN. Without a burn-in, one within the first
    two steps is missed. A summary leaves a section out. Steps that are too far apart for the cubic give a doubt, and so
    does a jump at a crossing, as of an angle that is wrapped round.

    >>> import jaxsim as js
    >>> circle = js.Flow(lambda x: jnp.array([-x[1], x[0]]), lambda key: jnp.array([2.0, 0.0]), dt=0.1)
    >>> section = Section(lambda x: x[0] - 1, crossings=2, direction="both")
    >>> js.simulate(circle, replicas=1, steps=70, observe={"cut": section})["cut"].values.round(3)
    array([[[ 1.   ,  1.732],
            [ 1.   , -1.732]]])
    """

    surface: Callable[..., Float[Array, ""]]
    quantity: Quantity
    crossings: int = eqx.field(static=True)
    direction: str = eqx.field(static=True)

    def __init__(
        self,
        surface: Callable[..., Float[Array, ""]] | str,
        *,
        crossings: int = 1000,
        direction: str = "up",
        quantity: Quantity = _output,
    ) -> None:
        surface = _phase if isinstance(surface, str) and checks.choice("surface", surface, ["period"]) else surface
        self.surface = checks.observer("surface", surface, "state")
        self.quantity = checks.observer("quantity", quantity, "state", "output")
        self.crossings = checks.integer("crossings", crossings, 1, 2**30)
        self.direction = checks.choice("direction", direction, DIRECTIONS)

    def start(self, state: State, output: Output) -> Notes:
        now = self._now(state, output)
        size = 4 * KEPT * self.crossings * sum(leaf.size for leaf in jax.tree.leaves(now))
        require_room(size, f"a section of {self.crossings} crossings", "crossings")

        def blank(*rows: int) -> PyTree:
            return jax.tree.map(lambda leaf: jnp.full((*rows, *leaf.shape), jnp.nan, leaf.dtype), now)

        reach = jax.tree.map(lambda leaf: jnp.zeros_like(leaf.real), now)
        return Notes(blank(KEPT), blank(self.crossings + 1, KEPT), jnp.int32(0), blank(), reach)

    def update(self, notes: Notes, state: State, output: Output, clock: Clock) -> Notes:
        now = self._now(state, output)
        recent = jax.tree.map(lambda old, new: jnp.concatenate([old[1:], new[None]]), notes.recent, now)
        first = jax.tree.map(lambda old, new: jnp.where(old == old, old, new), notes.first, now)
        reach = jax.tree.map(lambda old, one, new: jnp.fmax(old, abs(new - one)), notes.reach, first, now)
        _, oldest, before, after, _ = recent[0]
        up, down = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        due = {"up": up, "down": down, "both": up | down}[self.direction] & (oldest == oldest)
        row = jnp.where(due, notes.count, self.crossings)
        kept = jax.tree.map(
            lambda rows, latest: lax.dynamic_update_index_in_dim(rows, latest, row, 0), notes.kept, recent
        )
        return Notes(recent, kept, jnp.minimum(notes.count + due, self.crossings), first, reach)

    def restart(self, notes: Notes, state: State, output: Output) -> Notes:
        return self.start(state, output)._replace(recent=notes.recent)

    def finish(self, notes: Notes, state: State, steps: Float[Array, ""]) -> PyTree:
        return jax.vmap(_at_the_crossing)(*jax.tree.map(lambda rows: rows[:-1], notes.kept))

    def _gauge(self, notes: Notes, state: State) -> Miss:
        """Return the error of the worst crossing. What moves only by rounding does not count."""
        errors = jax.vmap(_errors)(*jax.tree.map(lambda rows: rows[:-1], notes.kept))
        least = 1e-4 * _largest(jax.tree.map(lambda one, far: abs(one) + far, notes.first, notes.reach))
        return Miss(_largest(jax.tree.map(lambda error, far: error / (far + least)[None], errors, notes.reach)))

    def axes(self) -> dict[str, Any]:
        return {"crossing": None}

    def attributes(self) -> dict[str, Any]:
        return {"summary": "none"}

    def _now(self, state: State, output: Output) -> PyTree:
        if shape := jnp.shape(level := self.surface(state)):
            raise ValueError(f"surface(state) must be one number, not an array of shape {shape}")
        return jax.tree.map(lambda leaf: jnp.asarray(leaf) * jnp.ones(()), (level, self.quantity(state, output)))


def _largest(tree: PyTree) -> Float[Array, ""]:
    return jnp.stack([jnp.nanmax(leaf, initial=0) for leaf in jax.tree.leaves(tree)]).max()


def _cubic(values: Array, at: Float[Array, ""]) -> Array:
    weights = (math.prod((at - other) / (node - other) for other in NODES if other != node) for node in NODES)
    return values[2] + sum(weight * (value - values[2]) for weight, value in zip(weights, values[1:], strict=True))


def _root(levels: Float[Array, " 5"]) -> Float[Array, ""]:
    """Return the part of the step at which the cubic through the levels is zero.

    It is found by bisection, which cannot leave the step however the orbit grazes the surface.
    """

    def halved(turn: Int[Array, ""], at: Float[Array, ""]) -> Float[Array, ""]:
        return at + jnp.where(_cubic(levels, at) * jnp.sign(levels[2]) > 0, 0.25, -0.25) * 0.5**turn

    return lax.fori_loop(0, jnp.finfo(levels.dtype).nmant, halved, jnp.full_like(levels[0], 0.5))


def _at_the_crossing(levels: Float[Array, " 5"], values: PyTree) -> PyTree:
    at = _root(levels)
    return jax.tree.map(lambda leaf: _cubic(leaf, at), values)


def _errors(levels: Float[Array, " 5"], values: PyTree) -> PyTree:
    """Return the size of the next term after the cubic, for the level and for the values.

    The level's is taken at mid-step, since a jump of it is no crossing anywhere.
    """

    def error(samples: Array, at: Float[Array, ""] | float) -> Array:
        return abs(math.prod(at - node for node in NODES) / 24 * jnp.diff(samples, 4, 0)[0])

    at = _root(levels)
    return error(levels, 0.5), jax.tree.map(lambda leaf: error(leaf, at), values)
