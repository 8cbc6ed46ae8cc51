"""The observables of each replica as a function of the parameters, and their gradients in reverse mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Key, PyTree

from jaxsim.chaos.lyapunov.alone import exponents_and_collapse
from jaxsim.contract import is_absorbed, is_diverged
from jaxsim.engine.rollout import rollout
from jaxsim.model import Model, State
from jaxsim.observables.selection import Request


class Sample(NamedTuple):
    values: dict[str, PyTree]
    counted: Bool[Array, "*replicas"]
    resolved: Bool[Array, "*replicas exponents"] | None


class Sampler(eqx.Module):
    """A fixed ensemble: each evaluation has the same starts and random numbers. `batch` replicas run at once."""

    request: Request
    exponents: int
    steps: int
    burn_in: int
    batch: int
    keys: Key[Array, " replicas"]
    states: State | None
    code: tuple[str | None, str | None]
    """The hashes of the model and the observables, which tell the compiled versions apart."""

    @eqx.filter_jit
    def values(self, model: Model) -> Sample:
        return self._map(lambda key, state: self._one(model, key, state))

    @eqx.filter_jit
    def gradients(self, model: Model, at: dict[str, Array], weights: PyTree) -> dict[str, Float[Array, "replicas ..."]]:
        """For each replica, the gradient of the weighted sum of its values."""

        def weighted(parameters: dict[str, Array], key: Key[Array, ""], state: State | None) -> Float[Array, ""]:
            values = self._one(model.replace(**parameters), key, state).values
            terms = jax.tree.map(lambda value, weight: jnp.where(weight == 0, 0, value * weight).sum(), values, weights)
            return jax.tree.reduce(jnp.add, terms)

        return self._map(lambda key, state: jax.grad(weighted)(at, key, state))

    def _map(self, function: Callable[[Key[Array, ""], State | None], Any]) -> Any:
        return lax.map(lambda own: function(*own), (self.keys, self.states), batch_size=self.batch)

    def _one(self, model: Model, key: Key[Array, ""], state: State | None) -> Sample:
        run: dict[str, Any] = {"steps": self.steps, "burn_in": self.burn_in, "state": state}
        end, observed = rollout(model, key, observe=dict(self.request), **run)
        values, counted = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), observed), ~is_diverged(model, end)
        if not self.exponents:
            return Sample(values, counted, None)
        (exponents, resolved), collapsed = exponents_and_collapse(model, key, exponents=self.exponents, **run)
        return Sample(values | {"exponents": exponents}, counted & ~is_absorbed(model, end) & ~collapsed, resolved)
