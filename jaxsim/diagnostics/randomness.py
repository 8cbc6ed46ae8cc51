"""The tests of whether the replicas get random numbers of their own, as far as the code and the starts can tell."""

import pickle
import random
import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsim.core import captures
from jaxsim.core.jaxprs import Dependence, dependence
from jaxsim.core.traced_model import traced_model
from jaxsim.core.tracing import data_of
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.precision import precision, with_host_parameters
from jaxsim.numerics.wide import Count
from jaxsim.results.doubt import NOT_INDEPENDENT, Doubt
from jaxsim.results.origins import sources_of

DRAWS = ("random_bits", "random_gamma")
USE_THE_KEY = "Take an argument called key, and draw with it, as in jax.random.normal(key)."


class Randomness:
    """A group's use of random numbers. `in_starts` and `in_steps` say where a state depends on its replica's keys."""

    def __init__(self, plan: Plan, group: Group) -> None:
        self.plan, self.group = plan, group
        self.from_python = group.code is not None and self._draws_from_python()
        traced, states = group.traced, len(jax.tree.leaves(group.state))
        parameters = [False] * len(data_of((group.unswept, group.swept)))
        start = dependence(traced.init, [*parameters, True]) if traced.init else Dependence([True] * states, [])
        step = dependence(traced.step, [*parameters, *start.results, True, *[False] * len(Count._fields)])
        self.in_starts, self.in_steps = any(start.results), traced.is_random()
        operations = start.operations + step.operations
        self.fixed_draws = any(equation.primitive.name in DRAWS and not marked for equation, marked in operations)

    def one_replica(self) -> str:
        """Return why all replicas are the same, if they are."""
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
        """Tell whether the model draws from NumPy's or Python's generators.

        It does unless a second trace equals the first, moves no generator, and runs no function that names
        `numpy.random`.
        """
        group = self.group
        generators, suspects = captures.pythons_randomness(group.model)
        before, called = _states(generators), set()
        if watching := suspects and sys.getprofile() is None:  # A user's own profiler could not be put back.
            sys.setprofile(lambda frame, *_: called.add(frame.f_code))
        try:
            with precision(self.plan.dtype):
                again = traced_model(with_host_parameters(group.model), None if group.traced.init else group.state)
        finally:
            if watching:
                sys.setprofile(None)
        return before != _states(generators) or bool(called & suspects) or again.code.text != group.traced.code.text

    def _distinct_starts(self) -> int:
        if self.plan.initial_states is None:
            return len(self.plan.numbers)
        starts = [leaf for leaf in jax.tree.leaves(self.plan.given_states(self.group)) if not is_key(leaf)]
        rows = np.hstack([np.ascontiguousarray(leaf).reshape(len(leaf), -1).view(np.uint8) for leaf in starts])
        return len(np.unique(rows.view(f"V{rows.shape[1]}"))) if rows.size else 1


def _states(generators: list[Any]) -> list[bytes]:
    seeded = [generator for generator in generators if not isinstance(generator, random.SystemRandom)]
    return list(map(pickle.dumps, [random.getstate(), np.random.get_state(), *seeded]))  # noqa: NPY002
