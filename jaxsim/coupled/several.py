"""What all models of several members share: each member takes the model's step, and has the model's observables."""

import abc
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Key, PyTree

from jaxsim.core.contract import checked_step, is_absorbed, is_diverged
from jaxsim.core.model import Model, Now, Output, State
from jaxsim.coupled.disorder import in_one_disorder
from jaxsim.coupled.members import for_each
from jaxsim.dynamics.retaking import Retake, Retaker, retaker_of
from jaxsim.dynamics.wrapper import Wrapper
from jaxsim.numerics.wide import Clock
from jaxsim.observables.reductions import Observable, Quantity
from jaxsim.observables.selection import Observers, named_observables

OF_THE_WHOLE = ("trace", "final_state")
"""These observables look at all members at once."""


class Several(Wrapper):
    """A replica is absorbed once all its members are, and has diverged once any has."""

    @abc.abstractmethod
    def _axis(self) -> tuple[str, list[Any]]:
        """Return the name of the axis along the members, and their labels."""

    def _member(self, place: Int[Array, ""]) -> Model:
        return self.model

    def _key(self, key: Key[Array, ""], place: Int[Array, ""]) -> Key[Array, ""]:
        return jax.random.fold_in(key, place)

    def _outputs(self, output: Output) -> Output:
        """Return the members' outputs, out of that of the whole step."""
        return output

    def _each(self, function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
        """Call `function(model, place, ...)` with each member's model and its part of the trees."""
        places = jnp.arange(len(self._axis()[1]), dtype=jnp.int32)
        return for_each(lambda place, *parts: function(self._member(place), place, *parts), places, *trees)

    def init(self, key: Key[Array, ""]) -> State:
        return in_one_disorder(self._member, len(self._axis()[1]), key)

    def _step_at(self, state: State, key: Key[Array, ""], now: Now) -> tuple[State, Output]:
        return self._each(lambda model, place, state: checked_step(model, state, self._key(key, place), now), state)

    def absorbed(self, state: State) -> Bool[Array, ""]:
        return self._each(lambda model, _, state: is_absorbed(model, state), state).all()

    def diverged(self, state: State) -> Bool[Array, ""]:
        return self._each(lambda model, _, state: is_diverged(model, state), state).any()

    def observables(self) -> Mapping[str, Any]:
        return {name: OfEach.named(self, name) for name in named_observables(self.model) if name not in OF_THE_WHOLE}

    def _always_observed(self) -> tuple[str, ...]:
        return self.model._always_observed()

    def _fault(self, state: State) -> Array | None:
        faults = self._each(lambda model, _, state: model._fault(state), state)
        return None if faults is None else faults.max()

    def _stray(self, state: State, key: Key[Array, ""], now: Now) -> State | None:
        return self._each(lambda model, place, state: model._stray(state, self._key(key, place), now), state)

    def _retaker(self) -> Retaker | None:
        def retaken(state: State, key: Key[Array, ""], t: Any, how: Retake) -> State:
            def of_one(model: Model, place: Int[Array, ""], state: State) -> State:
                return retaker_of(model)(state, self._key(key, place), t, how)  # type: ignore[misc]

            return self._each(of_one, state)

        return retaker_of(self.model) and retaken


class OfEach(Observable):
    """One of a model's own observables, for each member. Its value has a first axis along them."""

    whole: Callable[[], Several]
    """It gives the model. As a field, the model would have its functions taken for this observable's own."""
    name: str = eqx.field(static=True)
    steps: int | None = eqx.field(static=True, default=None)

    @classmethod
    def named(cls, model: Several, name: str) -> "OfEach":
        return cls(lambda: model, name)

    def _of(self, model: Model) -> Observable:
        observers = Observers(model, ((self.name, self.name),))
        return (observers if self.steps is None else observers.for_run(self.steps)).each[0]

    def _any(self) -> Observable:
        return self._of(self.whole().model)

    def _each(self, method: Callable[..., PyTree], *trees: PyTree) -> PyTree:
        return self.whole()._each(lambda model, _, *parts: method(self._of(model), *parts), *trees)

    def for_run(self, steps: int) -> "OfEach":
        item = self._any()
        return self if item.for_run(steps) is item else OfEach(self.whole, self.name, steps)

    def start(self, state: State, output: Output) -> PyTree:
        return self._each(lambda item, *parts: item.start(*parts), state, self.whole()._outputs(output))

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        return self._each(lambda item, *parts: item.update(*parts, clock), notes, state, self.whole()._outputs(output))

    def settle(self, notes: PyTree) -> PyTree:
        return self._each(lambda item, notes: item.settle(notes), notes) if jax.tree.leaves(notes) else notes

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return self._each(lambda item, *parts: item.restart(*parts), notes, state, self.whole()._outputs(output))

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return self._each(lambda item, *parts: item.finish(*parts, steps), notes, state)

    def axes(self) -> dict[str, Any]:
        return dict([self.whole()._axis()]) | self._any().axes()

    def attributes(self) -> dict[str, Any]:
        return self._any().attributes()

    def _settles(self) -> bool:
        return self._any()._settles()

    def _drifts(self) -> bool:
        return self._any()._drifts()

    def _is_stationary(self) -> bool:
        return self._any()._is_stationary()

    def _least_steps(self) -> int:
        return self._any()._least_steps()

    def _gauge(self, notes: PyTree, state: State) -> PyTree:
        return self._each(lambda item, *parts: item._gauge(*parts), notes, state)

    def _at_a_step(self) -> tuple[Quantity, Any] | None:
        if (found := self._any()._at_a_step()) is None:
            return None
        axis, labels = self.whole()._axis()
        return partial(OfEach._quantity, self), ((axis, tuple(labels)), *found[1])

    def _quantity(self, state: State, output: Output) -> PyTree:
        return self._each(lambda item, *parts: item._at_a_step()[0](*parts), state, self.whole()._outputs(output))
