"""What a trace tells before any work is done: a job's faults and its size."""

import math

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim.compiler.jaxprs import jaxpr_of, programs
from jaxsim.engine.footprint import Footprint, tree_bytes
from jaxsim.engine.groups import Group
from jaxsim.engine.job import Carry, Job, Outcome, Task, finish, start, take_chunk, task_of
from jaxsim.engine.plan import Plan
from jaxsim.model import State
from jaxsim.numerics.precision import precision
from jaxsim.numerics.steering import steered
from jaxsim.numerics.wide import Clock

PROBE = 61
"""The lanes of a traced tile. It is a prime, so that the arrays that grow with the lanes can be told by their size."""


def rehearse(plan: Plan, group: Group, job: Job, data: PyTree = None) -> tuple[Footprint, Carry, Outcome]:
    """Trace a run, which raises any fault of the model. The shapes are those of `PROBE` lanes."""
    rows = np.zeros(PROBE, int)
    given = jax.tree.map(lambda like: jax.ShapeDtypeStruct((PROBE, *like.shape), like.dtype), group.state)
    with precision(plan.dtype), steered(for_cpu=False):
        task = task_of(plan, group, job, rows, jax.tree.map(lambda leaf: leaf[rows], data))
        trace = jax.make_jaxpr(lambda given: _one_step_run(task, given), return_shape=True)
        program, (carry, outcome) = trace(None if plan.initial_states is None else given)
    arrays = [out.aval for part in programs(program) for step in jaxpr_of(part).eqns for out in step.outvars]
    own = [array for array in arrays if hasattr(array, "shape") and math.prod(array.shape) % PROBE == 0]
    size = math.ceil(tree_bytes(carry) / PROBE)
    return Footprint(size, max(map(tree_bytes, own), default=0) // PROBE, size), carry, outcome


@eqx.filter_jit
def _one_step_run(task: Task, states: State | None) -> tuple[Carry, Outcome]:
    """It is never compiled. `jit` keeps its trace for the next call."""
    carry = take_chunk(task.job, task.lanes(), start(task, states), Clock.of(0, 0), 1)
    return carry, finish(task, carry._replace(notes=task.job.settle(task.lanes(), carry.notes)), Clock.of(1, 1))
