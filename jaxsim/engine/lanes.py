"""A batch of replicas, each in its own lane with its own keys and parameter values."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key, PyTree

from jaxsim.contract import checked_step
from jaxsim.model import CHUNK, Model, Output, State, Tile
from jaxsim.numerics.keys import Streams, step_key
from jaxsim.numerics.steering import along_arrays, for_cpu, for_kernel, loop_by_columns, with_tapes
from jaxsim.numerics.wide import Clock

Steps: TypeAlias = Int[Array, ""] | int
"""A Python int gives loops of a fixed length."""

FEW = 16

Watcher = Callable[[PyTree, State, Output, Clock, dict[str, PyTree]], PyTree]


class Lanes(eqx.Module):
    """The model of every lane. `swept` holds the leaves that differ between lanes, and `shared` the others."""

    shared: Model
    swept: Model
    streams: Streams
    data: PyTree = None
    """What the analysis was told about each lane."""
    elapsed: int = eqx.field(default=0, static=True)
    """As in `Plan`."""

    def map(self, function: Callable[..., Any], *arguments: PyTree, axes: tuple[int, ...] | None = None) -> Any:
        """`function(model, *arguments)` in each lane. The lanes of each argument lie along `axes`, by default 0."""

        def in_lane(swept: Model, *arguments: PyTree) -> Any:
            return function(eqx.combine(swept, self.shared), *arguments)

        return jax.vmap(in_lane, 0 if axes is None else (0, *axes), axis_size=len(self.streams.steps))(
            self.swept, *arguments
        )

    def step_keys(self, clock: Clock) -> Key[Array, " lanes"]:
        return jax.vmap(step_key, (0, None))(self.streams.steps, clock.total)

    def step(self, states: State, clock: Clock) -> State:
        """One step by the model's own definition."""
        return _Vmapped(self, clock).step(states, jnp.int32(0), self.step_keys(clock))[0]

    def tile(self) -> Tile | None:
        return None if for_kernel() and not with_tapes() else self.map(lambda model: model.tile())

    def are_small(self, states: State) -> bool:
        """Whether a replica's state is a few numbers, which plain `vmap` steps."""
        few = sum(leaf.size for leaf in jax.tree.leaves(states)) <= FEW * len(self.streams.steps)
        return few and self.tile() is None

    def evolve(
        self, states: State, clock: Clock, steps: Steps, watch: Watcher | None = None, notes: PyTree = ()
    ) -> tuple[State, PyTree]:
        """Take up to `CHUNK` steps. After each, `watch(notes, states, outputs, clock, shortcuts)` updates the notes."""
        tile = self.tile()
        split, tile = tile is None, _Vmapped(self, clock) if tile is None else tile

        def keys_at(taken: Int[Array, ""]) -> Key[Array, " lanes"]:
            return self.step_keys(clock.plus(taken))

        # Unless the whole step can be one kernel, a GPU would spend another on each step's keys.
        ahead = isinstance(steps, int) and not for_cpu() and not self.are_small(states)
        keys = jax.vmap(keys_at)(jnp.arange(steps)) if ahead else None
        if along_arrays():  # Its vectors can then take many steps' keys at once.
            keys = jax.vmap(keys_at)(jnp.arange(CHUNK))

        def step(taken: Int[Array, ""], carry: PyTree) -> PyTree:
            packed, notes = carry
            packed, outputs = tile.step(packed, taken, keys_at(taken) if keys is None else keys[taken])
            if watch is not None:
                # The compiler drops the unpacking of whatever the watcher does not read.
                notes = watch(
                    notes, tile.unpack(packed, taken + 1), outputs, clock.plus(taken + 1), tile.shortcuts(packed)
                )
            return packed, notes

        carry = tile.pack(states), notes
        with jax.named_scope("steps"):
            packed, notes = (loop_by_columns if split else lax.fori_loop)(0, steps, step, carry)
        return tile.unpack(packed, jnp.asarray(steps)), notes


class _Vmapped(Tile):
    lanes: Lanes
    clock: Clock

    def pack(self, states: State) -> State:
        return states

    def step(self, packed: State, taken: Int[Array, ""], keys: Key[Array, " lanes"]) -> tuple[State, Output]:
        now = self.clock.total.plus(taken).after(self.lanes.elapsed)
        return self.lanes.map(functools.partial(checked_step, now=now), packed, keys)

    def unpack(self, packed: State, taken: Int[Array, ""]) -> State:
        return packed
