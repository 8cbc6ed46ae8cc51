"""The compiled side of a run: what an analysis does to one tile of replicas, and the calls that drive it."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, UInt32

from jaxsim.contract import is_absorbed, is_diverged
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.plan import Plan
from jaxsim.engine.sweeps import Group
from jaxsim.model import CHUNK, Model, State
from jaxsim.numerics.keys import Streams, key_from_words, seed_words
from jaxsim.numerics.precision import as_state
from jaxsim.numerics.wide import Clock
from jaxsim.results.format import ABSORBED, DIVERGED, OK


class Job(eqx.Module):
    """An analysis of a tile of replicas. It keeps notes: any pytree, in any layout."""

    def chunk(self) -> Int[Array, ""] | int:
        """The steps of one call of `advance`. Each phase is cut into chunks from its start, whatever the blocks."""
        return CHUNK

    @abc.abstractmethod
    def start(self, lanes: Lanes, states: State) -> PyTree:
        """The notes before the first step."""

    @abc.abstractmethod
    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Int[Array, ""]) -> PyTree:
        """The states and notes after at most one chunk of steps."""

    @abc.abstractmethod
    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        """The notes with which measurement begins, after the burn-in."""

    @abc.abstractmethod
    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        """The results, with the lanes along axis 0."""

    def complete(self, notes: PyTree) -> Bool[Array, ""] | bool:
        """Whether further steps would change no result."""
        return False


class Task(eqx.Module):
    """All that the kernels need to know of one tile. Only its sizes and structure are compiled in."""

    job: Job
    shared: Model
    swept: Model
    seed: UInt32[ArrayLike, " 2"]
    replicas: Int[ArrayLike, " lanes"]
    data: PyTree
    code: str | None
    """As in `Group`."""

    def lanes(self) -> Lanes:
        streams = jax.vmap(lambda replica: Streams.of(key_from_words(self.seed, replica)))(self.replicas)
        return Lanes(self.shared, as_state(self.swept), streams, self.data)


def task_of(plan: Plan, group: Group, job: Job, lanes: Int[np.ndarray, " lanes"], data: PyTree = None) -> Task:
    points, replicas = np.divmod(lanes, plan.replicas)
    swept = jax.tree.map(lambda leaf: leaf[points], group.swept)
    return Task(job, group.shared, swept, seed_words(plan.seed), replicas.astype(np.uint32), data, group.code)


class Carry(NamedTuple):
    """All that changes as a tile runs."""

    states: State
    diverged: Bool[Array, " lanes"]
    notes: PyTree


class Outcome(NamedTuple):
    status: Int[Array, " lanes"]
    values: PyTree


def start(task: Task, states: State | None) -> Carry:
    lanes = task.lanes()
    states = as_state(lanes.map(lambda model, key: model.init(key), lanes.streams.start) if states is None else states)
    return Carry(states, lanes.map(is_diverged, states), task.job.start(lanes, states))


def advance(block: tuple[Task, Clock, Int[Array, ""]], carry: Carry) -> tuple[Carry, Bool[Array, ""]]:
    """Take a block of steps, and say whether the job is complete. One compilation serves any number of steps."""
    task, clock, steps = block
    job, lanes = task.job, task.lanes()

    def one_chunk(loop: tuple[Int[Array, ""], Carry]) -> tuple[Int[Array, ""], Carry]:
        taken, carry = loop
        count = jnp.minimum(job.chunk(), steps - taken)
        states, notes = job.advance(lanes, carry.states, carry.notes, clock.plus(taken), count)
        return taken + count, Carry(states, carry.diverged | lanes.map(is_diverged, states), notes)

    def unfinished(loop: tuple[Int[Array, ""], Carry]) -> Bool[Array, ""]:
        return (loop[0] < steps) & ~jnp.asarray(job.complete(loop[1].notes))

    _, carry = lax.while_loop(unfinished, one_chunk, (jnp.int32(0), carry))
    return carry, jnp.asarray(job.complete(carry.notes))


def restart(task: Task, carry: Carry) -> Carry:
    return carry._replace(notes=task.job.restart(task.lanes(), carry.states, carry.notes))


def finish(task: Task, carry: Carry, clock: Clock) -> Outcome:
    lanes = task.lanes()
    status = jnp.where(carry.diverged, DIVERGED, jnp.where(lanes.map(is_absorbed, carry.states), ABSORBED, OK))
    return Outcome(status.astype(jnp.int8), task.job.finish(lanes, carry.states, carry.notes, clock))


def measured_steps(clock: Clock) -> Float[Array, ""]:
    return clock.phase.wide().value()


@eqx.filter_jit
def one_step_run(task: Task, states: State | None) -> tuple[Carry, Outcome]:
    """A run of one step, to be traced for its faults and its shapes."""
    carry, _ = advance((task, Clock.of(0, 0), jnp.int32(1)), start(task, states))
    return carry, finish(task, carry, Clock.of(1, 1))
