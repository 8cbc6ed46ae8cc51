"""The observables of each replica as a function of the parameters, and their gradients in reverse mode."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Key, PyTree

from jaxsim.analyses.averages.observation import Observation
from jaxsim.analyses.averages.rollout import rollout
from jaxsim.analyses.lyapunov.alone import exponents_and_collapse
from jaxsim.core import tracing
from jaxsim.core.contract import is_absorbed, is_diverged
from jaxsim.core.model import Model, State
from jaxsim.core.traced_model import derivatives
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute.task import Task
from jaxsim.numerics.precision import precision
from jaxsim.observables.selection import Request


class Sample(NamedTuple):
    values: dict[str, PyTree]
    counted: Bool[Array, "*replicas"]
    resolved: Bool[Array, "*replicas exponents"] | None


def code_of(plan: Plan, group: Group, request: Request) -> Hashable:
    """Return the fingerprints of a user's model and observables, and of their derivatives in reverse mode."""
    task = Task(plan, group, Observation.of(group.model, request, plan.steps))
    if task.recipe.code is None:
        return None
    with precision(plan.dtype):
        return group.code, task.recipe.code, derivatives(group.traced.step), derivatives(task.probe())


class Sampler(eqx.Module):
    """A fixed ensemble: each evaluation has the same starts and random numbers. `batch` replicas run at once."""

    request: Request
    exponents: int
    steps: int
    burn_in: int
    batch: int
    keys: Key[Array, " replicas"]
    states: State | None
    code: Hashable
    """The fingerprints of any user's code, which tell the compiled versions apart."""

    @eqx.filter_jit
    def values(self, model: Model) -> Sample:
        return self._map(lambda key, state: self._one(model, key, state))

    @eqx.filter_jit
    def gradients(self, model: Model, at: dict[str, Array], weights: PyTree) -> dict[str, Float[Array, "replicas ..."]]:
        """Return for each replica the gradient of the weighted sum of its values."""

        def weighted(parameters: dict[str, Array], key: Key[Array, ""], state: State | None) -> Float[Array, ""]:
            values = self._one(model.replace(**parameters), key, state).values
            terms = jax.tree.map(lambda value, weight: jnp.where(weight == 0, 0, value * weight).sum(), values, weights)
            return jax.tree.reduce(jnp.add, terms)

        return self._map(lambda key, state: jax.grad(weighted)(at, key, state))

    def _map(self, function: Callable[[Key[Array, ""], State | None], Any]) -> Any:
        with tracing.under(self.code):
            return lax.map(lambda pair: function(*pair), (self.keys, self.states), batch_size=self.batch)

    def _one(self, model: Model, key: Key[Array, ""], state: State | None) -> Sample:
        run: dict[str, Any] = {"steps": self.steps, "burn_in": self.burn_in, "state": state}
        end, observed = rollout(model, key, observe=dict(self.request), **run)
        values, counted = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), observed), ~is_diverged(model, end)
        if not self.exponents:
            return Sample(values, counted, None)
        (exponents, resolved), collapsed = exponents_and_collapse(model, key, exponents=self.exponents, **run)
        return Sample(values | {"exponents": exponents}, counted & ~is_absorbed(model, end) & ~collapsed, resolved)
