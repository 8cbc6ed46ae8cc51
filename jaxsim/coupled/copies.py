"""Copies, which runs a model several times in one disorder."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key

from jaxsim import checks
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, Output, State, is_quenched
from jaxsim.coupled.disorder import handed_on
from jaxsim.coupled.members import taken
from jaxsim.coupled.several import Several
from jaxsim.dynamics.wrapper import innermost
from jaxsim.observables.reductions import Mean


class Copies(Several):
    """Several copies of a model that have the same disorder, and each a start of its own.

    The disorder is what is `Quenched`, and any other leaf that a step only hands on. Each leaf of the state that is
    not `Quenched` gains a first axis along the copies, and so does the output. The parameters are the model's.

    The model's own observables gain the axis `copy`. Three more compare what moves in the copies, pair by pair:
    `overlap` is the mean product, `overlap_square` the square of each pair's overlap, and `distance` the mean size
    of the difference.

    Args:
        count: the number of copies.
        shared_noise: whether all copies get the same random numbers at each step, as in the spreading of damage.

    >>> import jax, jaxsim as js
    >>> shaken = js.Map(lambda x, key: x / 2 + jax.random.normal(key), jax.random.normal)
    >>> runs = js.simulate(Copies(shaken, 2, shared_noise=True), observe="distance")
    >>> bool(runs["distance"].max() < 1e-12)
    True
    """

    count: int = eqx.field(static=True)
    shared_noise: bool = eqx.field(static=True)

    def __init__(self, model: Model, count: int = 2, shared_noise: bool = False) -> None:
        require_model(model)
        self.model, self.count = model, checks.integer("count", count, 2)
        self.shared_noise = checks.switch("shared_noise", shared_noise)

    def _around(self, model: Model) -> Self:
        return type(self)(model, self.count, self.shared_noise)

    def _axis(self) -> tuple[str, list[Any]]:
        return "outer_" * isinstance(self.model, Copies) + "copy", list(range(self.count))

    def _key(self, key: Key[Array, ""], place: Int[Array, ""]) -> Key[Array, ""]:
        return key if self.shared_noise else super()._key(key, place)

    def label(self) -> str:
        return f"{self.count} copies of {self.model.label()}" + " with shared noise" * self.shared_noise

    def observables(self) -> Mapping[str, Any]:
        axes = _axes_within(self.model)

        def overlaps(state: State) -> Float[Array, "pairs ..."]:
            one, other = self._pairs(state, len(axes))
            return jnp.mean(jnp.real(one * jnp.conj(other)), -1)

        def distance(state: State, output: Output) -> Float[Array, "..."]:
            return jnp.mean(abs(jnp.subtract(*self._pairs(state, len(axes)))), (0, -1))

        return {
            "overlap": Mean(lambda state, output: jnp.mean(overlaps(state), 0), dims=axes),
            "overlap_square": Mean(lambda state, output: jnp.mean(overlaps(state) ** 2, 0), dims=axes),
            "distance": Mean(distance, dims=axes),
            **super().observables(),
        }

    def _pairs(self, state: State, axes: int) -> tuple[Float[Array, "pairs ... entries"], ...]:
        """Return the moving entries of the first copy of each pair, and those of the second."""
        parts = jax.tree.leaves(state, is_leaf=is_quenched)
        marked = [is_quenched(part) for part in parts for _ in jax.tree.leaves(part)]
        leaves = zip(
            jax.tree.leaves(state), marked, handed_on(innermost(self), taken(state, (0,) * (1 + axes))), strict=True
        )
        moving = [leaf.reshape(*leaf.shape[: 1 + axes], -1) * 1.0 for leaf, *still in leaves if not any(still)]
        entries = jnp.concatenate(moving, -1)
        return tuple(jnp.stack([entries[copy] for copy in copies]) for copies in np.triu_indices(self.count, 1))


def _axes_within(model: Model) -> dict[str, list[Any]]:
    """Return the axes along any members that the model has itself, such as the rungs of a ladder."""
    return dict([model._axis()]) | _axes_within(model.model) if isinstance(model, Several) else {}
