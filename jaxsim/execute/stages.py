"""The stages of one replica's run as traces, such as its start and its steps. Every executor runs these."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jaxsim.core import tracing
from jaxsim.core.contract import is_absorbed, is_diverged
from jaxsim.core.digests import Fingerprint
from jaxsim.core.jaxprs import Dependence, dependence, settled
from jaxsim.core.model import State
from jaxsim.core.program import Notes, Program, Replica, Steps
from jaxsim.core.traced_model import TracedModel
from jaxsim.core.tracing import Form, Traced
from jaxsim.execute.footprint import Footprint, footprint_of
from jaxsim.numerics.hints import together
from jaxsim.numerics.keys import Streams, is_key
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.results.format import ABSORBED, DIVERGED, OK

LARGEST_COUNTER = 4
"""A note of at most so many whole numbers is kept once for a whole tile, if it depends on no replica's own values."""

Arrays = list[Any]


class Inputs(NamedTuple):
    """The arrays that a run reads and never changes."""

    common: Arrays
    """Those of the program, and the parameters that are not swept."""
    by_replica: Arrays
    """The swept parameters, the random streams, and what the analysis has given to each replica."""


class Carry(NamedTuple):
    """All that changes as a replica runs. Executors and checkpoints see it as a list of named arrays."""

    state: State
    diverged: Bool[Array, ""]
    notes: Notes


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that is compiled in. Runs with equal recipes share their traces and their compiled code."""

    common: Form
    by_replica: Form
    state: Form
    model: TracedModel
    elapsed: int
    code: Fingerprint | None = None
    """The fingerprint of any user's code that the program runs beside the model."""

    @property
    def inputs(self) -> Inputs:
        """The shapes of one replica's inputs."""
        return Inputs(self.common.shapes, self.by_replica.shapes)

    def unpacked(self, inputs: Inputs) -> tuple[Program, Replica]:
        program, unswept = self.common.filled(inputs.common)
        swept, words, given = self.by_replica.filled(inputs.by_replica)
        model = eqx.combine(swept, unswept)
        return program, Replica(model, Streams.from_words(words), self.elapsed, given, self.model.take_step)

    def first_state(self, replica: Replica, given: State | None) -> State:
        if self.model.init is None:
            return given
        # Of a start that is the same for all replicas, XLA would take each one's sums as it compiles.
        return lax.optimization_barrier(self.model.init(tracing.data_of(replica.model), replica.streams.start))


class Stages:
    """Tracing them raises any fault of the model or the program, before any work is done."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self._types = recipe, list[Any]()
        inputs, clock, steps = recipe.inputs, Clock.of(0, 0), np.int32(0)
        given = None if recipe.model.init else recipe.state.filled(recipe.state.shapes)
        self.start = self.traced(self._start, inputs, given)
        self.advance = self.traced(self._advance, inputs, clock, steps, self.start.shapes)
        self._types = [array.dtype for array in self.advance.shapes]
        if self._types != [array.dtype for array in self.start.shapes]:  # Such as a sum of floats that begins at 0.
            self.start = self.traced(self._start, inputs, given)
            self.advance = self.traced(self._advance, inputs, clock, steps, self.start.shapes)
        self.carry = list(map(tracing.shape_of, self.start.shapes))
        self.restart = self.traced(self._restart, inputs, self.carry)
        self.finish = self.traced(self._finish, inputs, clock, self.carry)
        self.is_complete = self.traced(self._is_complete, inputs, self.carry)

        self.shared = self._shared()
        """For each of the carry's arrays, whether all replicas of a tile have the same."""
        self.footprint = self._footprint()
        self.compiled: dict[Hashable, Any] = {}
        """What has been compiled for these stages, such as their executors. It lives as long as they do."""

    def traced(self, function: Any, *like: PyTree) -> Traced:
        with tracing.under((self.recipe.model.code, self.recipe.code)):
            return Traced(function, *like)

    def take_chunk(self, program: Program, replica: Replica, carry: Carry, clock: Clock, steps: Steps) -> Carry:
        state, notes = program.advance(replica, carry.state, carry.notes, clock, steps)
        return Carry(state, carry.diverged | is_diverged(replica.model, state), notes)

    def packed(self, carry: Carry) -> Arrays:
        arrays = [_without_key(jnp.asarray(leaf)) for leaf in jax.tree.leaves(carry)]
        return list(map(lax.convert_element_type, arrays, self._types)) if self._types else arrays

    def unpacked(self, arrays: Arrays) -> Carry:
        pairs = zip(arrays, self._generators, strict=True)
        leaves = [array if name is None else jax.random.wrap_key_data(array, impl=name) for array, name in pairs]
        return jax.tree.unflatten(self._structure, leaves)

    def _start(self, inputs: Inputs, given: State | None) -> Arrays:
        program, replica = self.recipe.unpacked(inputs)
        state = self.recipe.first_state(replica, given)
        carry = Carry(state, is_diverged(replica.model, state), program.start(replica, state))
        self._describe(jax.tree.map(jnp.asarray, carry), program)
        return self.packed(carry)

    def _describe(self, carry: Carry, program: Program) -> None:
        """Keep what is needed to put a carry together again, and what each of its arrays is."""
        leaves, self._structure = jax.tree.flatten(carry)
        self._generators = [jax.random.key_impl(leaf) if is_key(leaf) else None for leaf in leaves]
        self.names = [jax.tree_util.keystr(path)[1:] for path, _ in jax.tree.leaves_with_path(carry)]
        self.tangents = [name.removeprefix("notes.") in program.tangent_notes() for name in self.names]
        self.states = len(jax.tree.leaves(carry.state))
        """So many of the first arrays are the state."""
        nodes = jax.tree.leaves(carry, is_leaf=lambda node: isinstance(node, Wide))
        is_sum = [isinstance(node, Wide) for node in nodes for _ in jax.tree.leaves(node)]
        self.sums: list[int] = np.flatnonzero(is_sum).tolist()
        """The places of the two words of each `Wide` sum."""

    def _advance(self, inputs: Inputs, clock: Clock, steps: Int[Array, ""], arrays: Arrays) -> Arrays:
        program, replica = self.recipe.unpacked(inputs)
        chunk = program.chunk()

        def unfinished(loop: tuple[Int[Array, ""], Carry]) -> Bool[Array, ""]:
            taken, carry = loop
            complete = program.is_complete(replica, carry.state, carry.notes)
            return taken < steps if complete is False else (taken < steps) & together(~jnp.asarray(complete))

        def one_chunk(loop: tuple[Int[Array, ""], Carry]) -> tuple[Int[Array, ""], Carry]:
            taken, carry = loop
            count = 1 if isinstance(chunk, int) and chunk == 1 else jnp.minimum(chunk, steps - taken)
            return taken + count, self.take_chunk(program, replica, carry, clock.plus(taken), count)

        return self.packed(lax.while_loop(unfinished, one_chunk, (jnp.int32(0), self.unpacked(arrays)))[1])

    def _restart(self, inputs: Inputs, arrays: Arrays) -> Arrays:
        (program, replica), carry = self.recipe.unpacked(inputs), self.unpacked(arrays)
        return self.packed(carry._replace(notes=program.restart(replica, carry.state, carry.notes)))

    def _finish(self, inputs: Inputs, clock: Clock, arrays: Arrays) -> tuple[Int[Array, ""], PyTree]:
        (program, replica), carry = self.recipe.unpacked(inputs), self.unpacked(arrays)
        status = jnp.where(carry.diverged, DIVERGED, jnp.where(is_absorbed(replica.model, carry.state), ABSORBED, OK))
        results = program.finish(replica, carry.state, carry.notes, clock)
        return status.astype(jnp.int8), jax.tree.map(lambda leaf: _without_key(jnp.asarray(leaf)), results)

    def _is_complete(self, inputs: Inputs, arrays: Arrays) -> Bool[Array, ""] | None:
        (program, replica), carry = self.recipe.unpacked(inputs), self.unpacked(arrays)
        complete = program.is_complete(replica, carry.state, carry.notes)
        return None if complete is False else jnp.asarray(complete)

    def _follow(self, stage: Traced, varying: list[bool]) -> Dependence:
        """Follow a replica's own values through a stage. `varying` marks those among the stage's last inputs."""
        inputs = [False] * len(self.recipe.inputs.common) + [True] * len(self.recipe.inputs.by_replica)
        timing = [False] * (len(stage.jaxpr.invars) - len(inputs) - len(varying))
        return dependence(stage, inputs + timing + varying)

    def _follow_start(self) -> Dependence:
        return self._follow(self.start, [] if self.recipe.model.init else [True] * self.states)

    def _shared(self) -> list[bool]:
        """Find the counters that a replica's own values never reach."""

        def after_a_stage(varying: list[bool]) -> list[bool]:
            advanced, restarted = (self._follow(stage, varying).results for stage in (self.advance, self.restart))
            return np.logical_or(advanced, restarted).tolist()

        is_counter = [
            name.startswith("notes") and array.dtype.kind in "biu" and math.prod(array.shape) <= LARGEST_COUNTER
            for name, array in zip(self.names, self.carry, strict=True)
        ]
        at_start = np.logical_or(self._follow_start().results, np.logical_not(is_counter)).tolist()
        return [not varies for varies in settled(at_start, after_a_stage)]

    def _footprint(self) -> Footprint:
        varying = [not shared for shared in self.shared]
        at_ends = self._follow_start(), self._follow(self.finish, varying)
        return footprint_of(self.carry, self.recipe.state.shapes, self._follow(self.advance, varying), at_ends)


def _without_key(array: Array) -> Array:
    return jax.random.key_data(array) if is_key(array) else array


stages_of = tracing.cached_as_by_jax(Stages)
