"""A batch of replicas, each in its own lane with its own keys and parameter values."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key, PyTree

from jaxsim.contract import checked_step
from jaxsim.model import Model, Output, State
from jaxsim.numerics.keys import Streams, step_key
from jaxsim.numerics.steering import loop_by_columns
from jaxsim.numerics.wide import Clock, Count

Steps: TypeAlias = Int[Array, ""] | int
"""A Python int gives loops of a fixed length."""

Watcher = Callable[[PyTree, State, Output, Clock], PyTree]


class Replica(NamedTuple):
    """One replica's model, with all that decides its steps."""

    model: Model
    streams: Streams
    elapsed: int
    """As in `Plan`."""

    def key(self, clock: Clock) -> Key[Array, ""]:
        """Return the key of the step that begins at this time."""
        return step_key(self.streams.steps, clock.total)

    def now(self, clock: Clock) -> Count:
        return clock.total.after(self.elapsed)

    def step(self, state: State, clock: Clock) -> tuple[State, Output]:
        return checked_step(self.model, state, self.key(clock), self.now(clock))

    def after(self, state: State, clock: Clock, steps: Steps) -> State:
        """Return the state after so many steps."""
        return lax.fori_loop(0, steps, lambda taken, state: self.step(state, clock.plus(taken))[0], state)


class Lanes(eqx.Module):
    """The model of every lane. `swept` holds the leaves that differ between lanes, and `shared` the others."""

    shared: Model
    swept: Model
    streams: Streams
    data: PyTree = None
    """What the analysis was told about each lane."""
    elapsed: int = eqx.field(default=0, static=True)
    """As in `Plan`."""

    def each(self, function: Callable[..., Any], *arguments: PyTree, axes: PyTree = 0, out_axes: PyTree = 0) -> Any:
        """Call `function(replica, *arguments)` in each lane. The axes say where the lanes lie, as for `vmap`."""

        def in_lane(swept: Model, streams: Streams, arguments: tuple[PyTree, ...]) -> Any:
            return function(Replica(eqx.combine(swept, self.shared), streams, self.elapsed), *arguments)

        given, axes = (self.swept, self.streams, arguments), (0, 0, axes)
        if len(self.streams.steps) > 1:
            return jax.vmap(in_lane, axes, out_axes)(*given)
        # A kernel is made from one lane. Without `vmap`, its branches stay branches.
        return _along(jnp.expand_dims, out_axes, in_lane(*_along(jnp.squeeze, axes, given)))

    def map(self, function: Callable[..., Any], *arguments: PyTree) -> Any:
        """Call `function(model, *arguments)` in each lane."""
        return self.each(lambda replica, *arguments: function(replica.model, *arguments), *arguments)

    def step(self, states: State, clock: Clock) -> tuple[State, Output]:
        return self.each(lambda replica, state: replica.step(state, clock), states)

    def evolve(
        self, states: State, clock: Clock, steps: Steps, watch: Watcher | None = None, notes: PyTree = ()
    ) -> tuple[State, PyTree]:
        """Take some steps. After each, `watch(notes, states, outputs, clock)` updates the notes."""

        def step(taken: Int[Array, ""], carry: tuple[State, PyTree]) -> tuple[State, PyTree]:
            states, outputs = self.step(carry[0], clock.plus(taken))
            return states, watch(carry[1], states, outputs, clock.plus(taken + 1)) if watch else carry[1]

        return loop_by_columns(0, steps, step, (states, notes))


def _along(change: Callable[[Array, int], Array], axes: PyTree, tree: PyTree) -> PyTree:
    """Apply a change to each leaf along its axis of lanes, if it has one."""

    def branch(axis: int | None, part: PyTree) -> PyTree:
        return part if axis is None else jax.tree.map(lambda leaf: change(jnp.asarray(leaf), axis), part)

    return jax.tree.map(branch, axes, tree, is_leaf=lambda axis: axis is None)
