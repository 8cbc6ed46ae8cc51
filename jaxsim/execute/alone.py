"""Runs a program for one replica as a pure function, for use under `jit`, `vmap` and `grad`."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Key, PyTree

from jaxsim import checks
from jaxsim.core.contract import checked_state, require_model
from jaxsim.core.model import Model, State
from jaxsim.core.program import Notes, Program, Replica, unmarked
from jaxsim.numerics.keys import Streams
from jaxsim.numerics.precision import as_state, exact_products, with_array_parameters
from jaxsim.numerics.wide import Clock

FAN = 256
"""No loop has more turns. Reverse mode stores a carry for each turn, and computes the rest again."""


def run_alone(
    program_for: Callable[[Model, State], Program],
    model: Model,
    key: Key[Array, ""],
    state: State | None,
    burn_in: int,
    steps: int,
) -> tuple[State, PyTree]:
    """Return the last state and the program's results. The replica starts from `state`, or else from `model.init`."""
    require_model(model)
    steps, burn_in = checks.integer("steps", steps), checks.integer("burn_in", burn_in, 0)
    replica = Replica(with_array_parameters(model), Streams.of(key))
    with exact_products():
        state = as_state(replica.model.init(replica.streams.start)) if state is None else checked_state(model, state)
        program = program_for(replica.model, state)
        state, notes = _phase(program, replica, state, program.start(replica, state), 0, burn_in)
        state, notes = _phase(program, replica, state, program.restart(replica, state, notes), burn_in, steps)
        return state, unmarked(program.finish(replica, state, notes, Clock.of(burn_in + steps, steps)))


def _phase(
    program: Program, replica: Replica, state: State, notes: Notes, start: int, steps: int
) -> tuple[State, Notes]:
    chunk = int(program.chunk())

    def whole_chunk(carry: tuple[State, Notes, Clock]) -> tuple[State, Notes, Clock]:
        return *program.advance(replica, *carry, chunk), carry[2].plus(chunk)

    clock = jax.tree.map(jnp.asarray, Clock.of(start, 0))
    state, notes, clock = _repeated(whole_chunk, (state, notes, clock), steps // chunk)
    return program.advance(replica, state, notes, clock, steps % chunk) if steps % chunk else (state, notes)


def _repeated(body: Callable[[PyTree], PyTree], carry: PyTree, count: int) -> PyTree:
    """Apply the body so many times, in nested loops of at most `FAN` turns."""
    if not count:
        return carry
    inner = next(size for size in (FAN**level for level in itertools.count()) if size * FAN >= count)
    turn = jax.checkpoint(body if inner == 1 else lambda carry: _repeated(body, carry, inner), prevent_cse=False)
    carry, _ = lax.scan(lambda carry, _: (turn(carry), None), carry, length=count // inner)
    return _repeated(body, carry, count % inner)
