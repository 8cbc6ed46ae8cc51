"""First passages of a jump process, which are found among the events within a step."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Key, PyTree

from jaxsim.core.model import Output, State
from jaxsim.dynamics.jumps import JumpProcess
from jaxsim.numerics.wide import Clock, Count, Wide
from jaxsim.observables.reductions import Observable


class PassageAtAnEvent(Observable):
    """The exact time, in steps, of the first event after which `reached(state)` holds. It takes each step again."""

    reached: Callable[..., Bool[Array, ""]]
    process: JumpProcess
    key_at: Callable[[Clock], Key[Array, ""]]

    def _is_decided(self, notes: PyTree) -> Bool[Array, ""]:
        return notes[0]

    def start(self, state: State, output: Output) -> PyTree:
        return jnp.asarray(self.reached(state), bool), Count(jnp.int32(0), jnp.int32(0)), jnp.zeros(()), state

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        (passed, steps, share, before), began = notes, clock.plus(-1)

        def watch(seen: PyTree, state: State, until: Float[Array, ""]) -> PyTree:
            return seen[0] | self.reached(state), jnp.where(seen[0], seen[1], until)

        steps = Count(*(jnp.where(passed, old, now) for old, now in zip(steps, began.total, strict=True)))
        _, (passed, share) = self.process._watched(before, self.key_at(began), (passed, share), watch)
        return passed, steps, share, state

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return notes

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Wide:
        passed, whole, share, _ = notes
        return Wide(jnp.where(passed, whole.wide().high, jnp.nan), whole.wide().low + share)

    def attributes(self) -> dict[str, Any]:
        return {"censored": 1}
