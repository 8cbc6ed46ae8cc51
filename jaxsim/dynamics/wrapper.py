"""A wrapper is a model made of another one, whose parameters, time and precision it keeps."""

import abc
from typing import Any, Self

from jaxtyping import Array

from jaxsim.core.model import Model, Now
from jaxsim.numerics.period import Period


class Wrapper(Model):
    """A subclass writes `init`, `_step_at` and `_around`, and whatever else it changes."""

    model: Model

    @abc.abstractmethod
    def _around(self, model: Model) -> Self:
        """Return the same wrapper around another model."""

    @property
    def default_observables(self) -> tuple[str, ...]:  # type: ignore[override]
        """The default observables of the model within."""
        return self.model.default_observables

    @property
    def sparse(self) -> bool:  # type: ignore[override]
        """Whether the model within touches only a few entries of its state."""
        return self.model.sparse

    @property
    def _faults(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.model._faults

    @property
    def start(self) -> Any:
        """The `start` of the model within, or True if it has none. It is None for a `Map` without `init`."""
        return getattr(self.model, "start", True)

    def step(self, state: Any, key: Array, t: Any = 0.0) -> tuple[Any, Any]:
        return self._step_at(state, key, t)

    def default_burn_in(self) -> int:
        return self.model.default_burn_in()

    def default_dtype(self) -> str:
        return self.model.default_dtype()

    def time_step(self) -> float | None:
        return self.model.time_step()

    def parameters(self) -> dict[str, Any]:
        return self.model.parameters()

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        return self._around(self.model._rebuild(self.model.parameters() | parameters))

    def _float32_steps(self) -> float:
        return self.model._float32_steps()

    def _can_be_cut(self) -> bool:
        return self.model._can_be_cut()

    def _follows_dt(self) -> bool:
        return self.model._follows_dt()

    def _is_timed(self) -> bool:
        return self.model._is_timed()

    def _period(self) -> Period | None:
        return self.model._period()

    @abc.abstractmethod
    def _step_at(self, state: Any, key: Array, now: Now) -> tuple[Any, Any]:
        """Take the step that begins at this time."""


def layers(model: Model) -> list[Model]:
    """Return the model, and each one within it."""
    return [model, *layers(model.model)] if isinstance(model, Wrapper) else [model]


def innermost(model: Model) -> Model:
    return layers(model)[-1]
