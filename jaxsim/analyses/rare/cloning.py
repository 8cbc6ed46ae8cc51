"""The cloning algorithm (Giardinà, Kurchan, Lecomte and Tailleur, 2011).

Each step multiplies a member's weight by exp(tilt · quantity). Once the weights are uneven, the members are drawn anew
by weight. The rate at which the total weight grows is the generating function.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Key, PyTree

from jaxsim import checks
from jaxsim.analyses.rare.population import CHOICE, Crowd, Population, now_and_then
from jaxsim.analyses.rare.resampling import parents_by_weight
from jaxsim.analyses.tangent import dimension_of, push_forward, time_unit
from jaxsim.core.contract import checked_step, is_absorbed, is_diverged
from jaxsim.core.model import Model, Now, Output, State
from jaxsim.core.program import Replica, TimeAverage
from jaxsim.coupled.members import apart, taken
from jaxsim.dynamics.retaking import Retaker, retaker_of
from jaxsim.dynamics.wrapper import Wrapper
from jaxsim.numerics import draws
from jaxsim.numerics.wide import Clock
from jaxsim.observables.selection import named_observables

EXPONENT = "exponent"

SHOWN = 1024
"""The most members whose final states are kept."""

UNSURE_SHARE = 1 / 3
"""The correction for a finite population is of first order. With skewed weights it falls short by this share."""


class Tilted(Wrapper):
    """A model with the further parameter `tilt`, so that a sweep can vary that."""

    tilt: float

    def __init__(self, model: Model, tilt: float = 0.0) -> None:
        self.model, self.tilt = model, checks.real("tilt", tilt)

    def init(self, key: Key[Array, ""]) -> State:
        return self.model.init(key)

    def absorbed(self, state: State) -> Bool[Array, ""]:
        return self.model.absorbed(state)

    def diverged(self, state: State) -> Bool[Array, ""]:
        return self.model.diverged(state)

    def label(self) -> str:
        return self.model.label()

    def parameters(self) -> dict[str, Any]:
        return self.model.parameters() | {"tilt": self.tilt}

    def _around(self, model: Model) -> Self:
        return type(self)(model, self.tilt)

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        others = {name: value for name, value in parameters.items() if name != "tilt"}
        return type(self)(super()._rebuild(others).model, parameters["tilt"])

    def _step_at(self, state: State, key: Key[Array, ""], now: Now) -> tuple[State, Output]:
        return checked_step(self.model, state, key, now)

    def _retaker(self) -> Retaker | None:
        return retaker_of(self.model)


class Lineages(NamedTuple):
    vectors: Float[Array, "members dimension"] | None
    """Each member's tangent vector, if the quantity is its stretching."""
    generations: Float[Array, ""]
    """How often the members have been drawn anew."""


class Cloning(Population):
    """The `quantity` is a function of (state, output), the name of one of the model's means, or "exponent"."""

    quantity: str | Callable[..., Any]

    def first_notes(self, replica: Replica, members: State) -> Lineages:
        if self.quantity != EXPONENT:
            return Lineages(None, jnp.zeros(()))
        vectors = draws.normal(replica.streams.analysis, (self.size, dimension_of(taken(members, 0))))
        return Lineages(vectors / jnp.linalg.norm(vectors, axis=1, keepdims=True), jnp.zeros(()))

    def restart(self, replica: Replica, state: State, notes: Crowd) -> Crowd:
        return super().restart(replica, state, notes)._replace(own=notes.own._replace(generations=jnp.zeros(())))

    def step(self, replica: Replica, crowd: Crowd, clock: Clock) -> Crowd:
        moved, vectors, terms, diverged, absorbed = self.each(
            replica, functools.partial(self._moved, clock=clock), crowd.members, crowd.own.vectors
        )
        tilt = jnp.where(self.is_in_prelude(clock), 0, replica.model.tilt)  # type: ignore[attr-defined]
        logarithms = jnp.where(~diverged & ~absorbed & (crowd.weights > 0), tilt * terms, -jnp.inf)
        weights = crowd.weights * jnp.exp(logarithms - (largest := logarithms.max()))
        tally = crowd.tally.plus(largest + jnp.log(total := weights.sum()), clock.plus(1))
        crowd = self.parted(replica, crowd, moved, diverged, clock)
        crowd = crowd._replace(weights=weights / total, tally=tally, own=crowd.own._replace(vectors=vectors))
        is_uneven = self.size * jnp.sum(crowd.weights**2) > 2
        return now_and_then(is_uneven, lambda crowd: self._drawn(replica, crowd, clock), crowd)

    def finish(self, replica: Replica, state: State, notes: Crowd, clock: Clock) -> PyTree:
        """The weight's mean is exact, so its logarithm falls short by half its variance, which is added."""
        variance, steps = notes.tally.spread() ** 2, notes.tally.steps()
        correction = self.correction(replica, variance) / 2
        rate = notes.tally.total.value() / clock.measured() + correction
        shown = np.linspace(0, self.size, min(self.size, SHOWN), endpoint=False).astype(np.int32)
        return {
            "generating_function": TimeAverage(rate / time_unit(replica.model)),
            "correction_error": UNSURE_SHARE * correction / time_unit(replica.model),
            "ancestors": jnp.minimum(jnp.maximum(notes.own.generations, 1) / (variance * steps), self.size),
            "diverged_members": notes.diverged,
            "final_state": apart(taken(self._drawn(replica, notes, clock).members, shown))[0],
        }

    def _moved(self, replica: Replica, state: State, vector: Array | None, clock: Clock) -> tuple[Any, ...]:
        """Take one member's step. Return its state, its vector, its term, and whether it is diverged or absorbed."""
        if vector is None:
            state, output = replica.step(state, clock)
            term = self._value(replica, state, output, clock.plus(1)) * time_unit(replica.model)
            return state, None, term, is_diverged(replica.model, state), False
        state, (vector,) = push_forward(replica, state, vector[None], clock, 1)
        square = jnp.maximum(jnp.sum(vector**2), jnp.finfo(vector.dtype).tiny)
        ends = is_diverged(replica.model, state), is_absorbed(replica.model, state)
        return state, vector * jax.lax.rsqrt(square), jnp.log(square) / 2, *ends

    def _value(self, replica: Replica, state: State, output: Output, clock: Clock) -> Float[Array, ""]:
        quantity = quantity_of(model := replica.model.model, self.quantity)  # type: ignore[attr-defined]
        further = {"model": model} if checks.takes_model(quantity) else {}
        further |= {"t": model._time_at(replica.now(clock))} if checks.takes(quantity, "t", 2) else {}
        values = jax.tree.leaves(quantity(state, output, **further))
        if (count := sum(map(jnp.size, values))) != 1:
            raise ValueError(f"the quantity must be one number at each step, not {count}")
        return jnp.asarray(values[0], float).reshape(())

    def _drawn(self, replica: Replica, crowd: Crowd, clock: Clock) -> Crowd:
        parents = parents_by_weight(crowd.weights, draws.uniform(draws.words(self.key(replica, clock, CHOICE))))
        members, vectors = taken((crowd.members, crowd.own.vectors), parents)
        own = Lineages(vectors, crowd.own.generations + 1)
        return crowd._replace(members=members, weights=jnp.full_like(crowd.weights, 1 / self.size), own=own)


def quantity_of(model: Model, quantity: str | Callable[..., Any]) -> Callable[..., Any]:
    """Return the function of (state, output) that a quantity names, or is."""
    if not isinstance(quantity, str):
        return checks.observer("quantity", quantity, "state", "output")
    means = {name: item._at_a_step() for name, item in named_observables(model).items() if item._settles()}
    plain = {name: found[0] for name, found in means.items() if found}
    return plain[checks.choice("quantity", quantity, [EXPONENT, *plain])]
