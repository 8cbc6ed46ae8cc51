"""Whether the replicas get random numbers of their own, as far as the code and the starts can tell."""

import pickle
import random
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim import captures
from jaxsim.compiler.jaxprs import called_by, jaxpr_of
from jaxsim.contract import checked_step
from jaxsim.engine.digests import program_digest
from jaxsim.engine.groups import Group
from jaxsim.engine.plan import Plan
from jaxsim.model import State
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.precision import as_state, precision, with_array_parameters
from jaxsim.numerics.steering import steered
from jaxsim.results.doubt import NOT_INDEPENDENT, Doubt
from jaxsim.results.origins import sources_of

DRAWS = ("random_bits", "random_gamma")
USE_THE_KEY = "Take an argument called key, and draw with it, as in jax.random.normal(key)."


class Randomness:
    """`in_starts` and `in_steps` say where the state depends on a replica's own keys."""

    def __init__(self, plan: Plan, group: Group) -> None:
        self.plan, self.group = plan, group
        self.program = self._trace()
        self.from_python = group.code is not None and self._draws_from_python()
        leaves = len(jax.tree.leaves(group.state))
        self.fixed_draws = 0
        self.in_steps = any(self._reach(self.program, [False, True, *[False] * leaves])[-leaves:]) and leaves > 0
        self.fixed_draws = 0
        self.in_starts = any(self._reach(self.program, [True, True, *[True] * leaves])[:leaves])

    def one_replica(self) -> str:
        """Why all replicas are the same, if they are."""
        if self.in_steps or (self.in_starts and self._distinct_starts() > 1):
            return ""
        remedy = (
            "Have init draw from its key" if self.plan.initial_states is None else "Give initial_states that differ"
        )
        return f"All replicas start alike and have no noise, so they are one orbit, whose error is not shown. {remedy}."

    def doubts(self) -> Iterator[Doubt]:
        plan = self.plan
        if self.from_python:
            cause = (
                "The model draws from numpy.random or random. JAX makes that one constant, for all steps and replicas."
            )
        elif self.fixed_draws:
            cause = (
                "The model draws from a fixed key, so all replicas get the same numbers. If those are meant as "
                "constants, draw them beforehand."
            )
        else:
            cause = ""
        if cause:
            yield Doubt(NOT_INDEPENDENT, f"{cause} {USE_THE_KEY}")
        if plan.initial_states is None:
            return
        arrays = [] if plan.leg else jax.tree.leaves(plan.initial_states.states)
        sources = (call for leaf in arrays for call in sources_of(leaf))
        if self.in_steps and any(call.get("seed") == plan.seed for call in sources):
            yield Doubt(
                NOT_INDEPENDENT,
                f"The initial_states come from a run with the same seed, {plan.seed}, so each replica gets that run's "
                "noise again. Give this call another seed, or give it that run's whole result.",
            )
        elif (
            not self.in_steps and not plan.leg and 1 < (distinct := self._distinct_starts()) <= len(plan.numbers) / 1.5
        ):
            yield Doubt(
                NOT_INDEPENDENT,
                f"Only {distinct} of the {len(plan.numbers)} initial_states differ, and there is no noise. Unless they "
                "were drawn independently, the errors are too small. Give each start once.",
            )

    def _draws_from_python(self) -> bool:
        """A second trace must equal the first, move no generator, and run no function that names `numpy.random`."""
        generators, suspects = captures.pythons_randomness(self.group.model)
        before, called = _states(generators), set()
        if watching := suspects and sys.getprofile() is None:  # A user's own profiler could not be put back.
            sys.setprofile(lambda frame, *_: called.add(frame.f_code))
        try:
            with jax.disable_jit(bool(generators or suspects)):  # Or else JAX would not run a jitted step again.
                again = self._trace()
        finally:
            if watching:
                sys.setprofile(None)
        if generators or suspects:
            return before != _states(generators) or bool(called & suspects)
        return before != _states([]) or program_digest(again) != program_digest(self.program)

    def _trace(self) -> Any:
        """The start, and the state after a step, as a function of their keys and of a given state."""
        group, given = self.group, self.plan.initial_states is not None

        def opening(first: jax.Array, later: jax.Array, state: State) -> tuple[State, State]:
            model = with_array_parameters(group.model)
            start = state if given else as_state(model.init(first))
            return start, checked_step(model, start, later)[0]

        key = jax.eval_shape(jax.random.key, 0)
        with precision(self.plan.dtype), steered(for_cpu=False):
            return jax.make_jaxpr(opening)(key, key, group.state)

    def _reach(self, program: Any, inputs: Sequence[bool]) -> list[bool]:
        """Which results depend on the marked inputs. On the way, it counts the draws that do not."""
        jaxpr = jaxpr_of(program)
        marked = {id(variable) for variable, own in zip(jaxpr.invars, inputs, strict=True) if own}
        for equation in jaxpr.eqns:
            operands = [id(variable) in marked for variable in equation.invars]
            results = [any(operands)] * len(equation.outvars)
            self.fixed_draws += equation.primitive.name in DRAWS and not any(operands)
            for inner in called_by(equation):
                if equation.primitive.name in ("jit", "pjit"):
                    results = self._reach(inner, operands)
                else:
                    self._reach(inner, [any(operands)] * len(jaxpr_of(inner).invars))
            marked.update(id(variable) for variable, own in zip(equation.outvars, results, strict=True) if own)
        return [id(variable) in marked for variable in jaxpr.outvars]

    def _distinct_starts(self) -> int:
        if self.plan.initial_states is None:
            return len(self.plan.numbers)
        starts = [own for own in jax.tree.leaves(self.plan.given_states(self.group)) if not is_key(own)]
        rows = np.hstack([np.ascontiguousarray(leaf).reshape(len(leaf), -1).view(np.uint8) for leaf in starts])
        return len(np.unique(rows.view(f"V{rows.shape[1]}"))) if rows.size else 1


def _states(generators: list[Any]) -> list[bytes]:
    own = [each for each in generators if not isinstance(each, random.SystemRandom)]
    return list(map(pickle.dumps, [random.getstate(), np.random.get_state(), *own]))  # noqa: NPY002
