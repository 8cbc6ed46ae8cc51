"""What the autocovariance and the power spectrum share: each makes a curve of every entry of a real quantity."""

import abc
import copy
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxsim import checks
from jaxsim.core.model import Output, State
from jaxsim.observables.reductions import Dims, Observable, Quantity, _axes
from jaxsim.observables.trace import Trace

SPANS = 8
"""A run whose steps are left open is at least so many times as long as the longest lag or the segment."""


class OfASeries(Observable):
    """A curve for each entry of `quantity(state, output)`, which can also be the name of a mean."""

    quantity: Any
    dims: Any = eqx.field(static=True)

    def __init__(self, quantity: Quantity | str, dims: Dims) -> None:
        if not isinstance(quantity, str):
            checks.observer("quantity", quantity, "state", "output")
        self.quantity, self.dims = quantity, _axes(dims)

    @abc.abstractmethod
    def _span(self) -> int:
        """Return the fewest steps that give a value at each place of the curve."""

    def _among(self, named: Mapping[str, Observable]) -> Self:
        found, twin = Trace(self.quantity, dims=self.dims)._among(named), copy.copy(self)
        object.__setattr__(twin, "quantity", found.quantity)
        object.__setattr__(twin, "dims", found.dims)
        return twin

    def _settles(self) -> bool:
        return True

    def _least_steps(self) -> int:
        return SPANS * self._span()

    def for_run(self, steps: int) -> Self:
        if steps < self._span():
            raise ValueError(f"this {type(self).__name__} needs at least {self._span()} steps, not {steps}")
        return self

    def _values(self, state: State, output: Output) -> PyTree[Float[Array, "..."]]:
        values = self.quantity(state, output)
        if any(map(jnp.iscomplexobj, jax.tree.leaves(values))):
            raise ValueError(f"{type(self).__name__} needs a real quantity; take the real and imaginary parts apart")
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), values)


def along_first(values: Array, like: Array) -> Array:
    """Return a vector with further axes of length 1, so that it lies along the first axis of the other array."""
    return jnp.reshape(values, (-1, *[1] * (like.ndim - 1)))
