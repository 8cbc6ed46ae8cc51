"""A task is a program, with the replicas that are to run it."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxsim.core import captures, tracing
from jaxsim.core.digests import fingerprint
from jaxsim.core.model import State
from jaxsim.core.program import Program, Replica
from jaxsim.core.tracing import Form, Traced
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute.stages import Inputs, Recipe, Stages, stages_of
from jaxsim.numerics.keys import Streams
from jaxsim.numerics.precision import precision

Rows = Int[np.ndarray, " rows"]


class Task:
    """It is for some `lanes` of a group, by default all. The replica in each finds its row of `given`."""

    def __init__(
        self,
        plan: Plan,
        group: Group,
        program: Program,
        lanes: Int[np.ndarray, " lanes"] | None = None,
        given: PyTree = None,
    ) -> None:
        self.plan, self.group, self.program, self.given, self._lanes = plan, group, program, given, lanes
        with precision(plan.dtype):
            forms = map(Form.of, [(program, group.unswept), self._one_replica(), group.state])
            self.recipe = Recipe(*forms, group.traced, plan.elapsed)  # type: ignore[call-arg, arg-type]
        if tracing.holds_users_code((group.model, program)):
            if self.recipe not in group.probed:
                group.probed[self.recipe] = fingerprint(self.probe())
            self.recipe = dataclasses.replace(self.recipe, code=group.probed[self.recipe])

    @property
    def lanes(self) -> Int[np.ndarray, " lanes"]:
        return self.plan.lanes(self.group) if self._lanes is None else self._lanes

    def stages(self) -> Stages:
        with precision(self.plan.dtype):
            return stages_of(self.recipe)

    def probe(self) -> Traced:
        """Trace the program's `probe` afresh. The trace does not depend on which parameters are swept."""
        dtype = self.plan.dtype
        with precision(dtype), captures.with_present_arrays(self.program), tracing.afresh():
            swept, words, given = self._one_replica()
            form = Form.of((self.program, eqx.combine(swept, self.group.unswept), words, given))

            def probe(arrays: list[Array], state: State) -> PyTree:
                program, model, words, given = form.filled(arrays)
                replica = Replica(model, Streams.from_words(words), 0, given, self.group.traced.take_step)
                return program.probe(replica, state)

            return Traced(probe, form.shapes, self.group.state)

    def inputs(self, rows: Rows) -> Inputs:
        """Return the inputs of some of the task's replicas, in the types of the traces."""
        pairs = zip(jax.tree.leaves(self._by_replica(rows)), self.recipe.by_replica.shapes, strict=True)
        common = tracing.data_of((self.program, self.group.unswept))
        common = [_as(array, like) for array, like in zip(common, self.recipe.common.shapes, strict=True)]
        return Inputs(common, [_as(array, like) for array, like in pairs])

    def starts(self, rows: Rows) -> State | None:
        """Return the `initial_states` of these replicas, if the call has any."""
        return self.plan.given_states(self.group, self.lanes_in(rows))

    def lanes_in(self, rows: Rows) -> Rows:
        """Return the places in the group of some of the task's replicas."""
        return rows if self._lanes is None else self._lanes[rows]

    def _one_replica(self) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[0, ...], self._by_replica(np.zeros(1, int)))

    def _by_replica(self, rows: Rows) -> PyTree:
        lanes = self.lanes_in(rows)
        swept = jax.tree.map(lambda leaf: leaf[lanes // self.plan.replicas], self.group.swept)
        return swept, self.plan.streams(lanes), jax.tree.map(lambda leaf: leaf[rows], self.given)


def _as(array: np.ndarray, like: jax.ShapeDtypeStruct) -> np.ndarray:
    return array if array.dtype == like.dtype else array.astype(like.dtype)
