"""Observables whose functions take the time, as an argument `t`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxsim import checks
from jaxsim.core.model import Output, State
from jaxsim.numerics.wide import Clock, Count
from jaxsim.observables.reductions import Observable


def with_time(item: Observable, time_at: Callable[[Count], Array]) -> Observable:
    return _Timed(item, time_at) if any(_wants(*entry) for entry in jax.tree.leaves_with_path(item)) else item


def at_time(item: Observable, t: Any) -> Observable | None:
    """Return the observable with its time fixed at `t`, or None if it does not read the time."""
    return _Timed(item.inner, lambda now: t) if isinstance(item, _Timed) else None


def _wants(path: Any, leaf: Any) -> bool:
    """Tell whether a leaf takes `t`. A function of the state alone has one argument before it, and others have two."""
    return checks.takes(leaf, "t", after=1 if getattr(path[-1], "name", "") in ("reached", "surface") else 2)


class _Timed(Observable):
    """An observable whose functions are given the time. Its notes also hold the last count of steps."""

    inner: Observable
    time_at: Callable[[Count], Array]

    def _settles(self) -> bool:
        return self.inner._settles()

    def _drifts(self) -> bool:
        return self.inner._drifts()

    def _is_stationary(self) -> bool:
        return self.inner._is_stationary()

    def _least_steps(self) -> int:
        return self.inner._least_steps()

    def _gauge(self, notes: PyTree, state: State) -> PyTree:
        return self._at(notes[1])._gauge(notes[0], state)

    def _opened(self, notes: PyTree, state: State, output: Output, is_blank: bool) -> PyTree:
        return self._at(notes[1])._opened(notes[0], state, output, is_blank), notes[1]

    def for_run(self, steps: int) -> "_Timed":
        return self if (sized := self.inner.for_run(steps)) is self.inner else _Timed(sized, self.time_at)

    def start(self, state: State, output: Output) -> PyTree:
        return self._at(now := Count(jnp.int32(0), jnp.int32(0))).start(state, output), now

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        return self._at(clock.total).update(notes[0], state, output, clock), clock.total

    def settle(self, notes: PyTree) -> PyTree:
        return self._at(notes[1]).settle(notes[0]), notes[1]

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return self._at(notes[1]).restart(notes[0], state, output), notes[1]

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return self._at(notes[1]).finish(notes[0], state, steps)

    def axes(self) -> dict[str, Any]:
        return self.inner.axes()

    def attributes(self) -> dict[str, Any]:
        return self.inner.attributes()

    def _at(self, now: Count) -> Observable:
        def bound(path: Any, leaf: Any) -> Any:
            return partial(leaf, t=self.time_at(now)) if _wants(path, leaf) else leaf

        return jax.tree.map_with_path(bound, self.inner)
