"""Observables that are made of another."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float, PyTree

from jaxsim import checks
from jaxsim.core.model import Output, State
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Observable, Quantity
from jaxsim.observables.trace import Trace


class _OfPart(eqx.Module):
    quantity: Quantity
    state_of: Callable[..., State]
    output_of: Callable[..., Output]

    def __call__(self, state: State, output: Output) -> PyTree:
        return self.quantity(self.state_of(state), self.output_of(output))


class Part(Observable):
    """An observable of one part of a composed model, which sees `state_of(state)` and `output_of(output)`."""

    inner: Observable
    state_of: Callable[..., State]
    output_of: Callable[..., Output]

    def _settles(self) -> bool:
        return self.inner._settles()

    def _drifts(self) -> bool:
        return self.inner._drifts()

    def _is_stationary(self) -> bool:
        return self.inner._is_stationary()

    def _gauge(self, notes: PyTree, state: State) -> PyTree:
        return self.inner._gauge(notes, self.state_of(state))

    def _at_a_step(self) -> tuple[Quantity, Any] | None:
        found = self.inner._at_a_step()
        return found and (_OfPart(found[0], self.state_of, self.output_of), found[1])

    def _opened(self, notes: PyTree, state: State, output: Output, is_blank: bool) -> PyTree:
        return self.inner._opened(notes, self.state_of(state), self.output_of(output), is_blank)

    def for_run(self, steps: int) -> "Part":
        sized = self.inner.for_run(steps)
        return self if sized is self.inner else Part(sized, self.state_of, self.output_of)

    def start(self, state: State, output: Output) -> PyTree:
        return self.inner.start(self.state_of(state), self.output_of(output))

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        return self.inner.update(notes, self.state_of(state), self.output_of(output), clock)

    def settle(self, notes: PyTree) -> PyTree:
        return self.inner.settle(notes)

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return self.inner.restart(notes, self.state_of(state), self.output_of(output))

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return self.inner.finish(notes, self.state_of(state), steps)

    def axes(self) -> dict[str, Any]:
        return self.inner.axes()

    def attributes(self) -> dict[str, Any]:
        return self.inner.attributes()


class Running(Observable):
    """The value that another observable has so far, at the times of a `Trace`. It can be the name of a model's own.

    >>> import jaxsim as js
    >>> counter = js.Map(lambda n: n + 1)
    >>> runs = js.simulate(counter, initial_states=[0], steps=9, observe={"so_far": Running("mean", every=3)})
    >>> runs["so_far"].values.tolist()
    [[2.0, 3.5, 5.0]]
    """

    inner: Any
    trace: Trace

    def __init__(
        self,
        inner: Observable | str,
        *,
        every: int = 1,
        at: Sequence[int] | None = None,
        per_decade: int | None = None,
        pooled: bool = False,
    ) -> None:
        if not isinstance(inner, Observable | str):
            raise TypeError(f"Running takes an Observable or its name, not {inner!r}; for a function, use Trace")
        self.inner, self.trace = inner, Trace(_called, every=every, at=at, per_decade=per_decade, pooled=pooled)
        if self.trace.from_zero:
            raise ValueError("each step in at must be a whole number of at least 1: a running value has none at 0")

    def _among(self, named: Mapping[str, Observable]) -> "Running":
        inner = named[checks.choice("observable", self.inner, named)] if isinstance(self.inner, str) else self.inner
        return eqx.tree_at(lambda running: running.inner, self, inner)

    def for_run(self, steps: int) -> "Running":
        if self.inner.for_run(steps) is not self.inner:
            raise ValueError(f"{type(self.inner).__name__} needs the whole run, so it has no running value")
        return eqx.tree_at(lambda running: running.trace, self, self.trace.for_run(steps))

    def start(self, state: State, output: Output) -> PyTree:
        notes = self.inner.start(state, output)
        return notes, self.trace.start(self._value(notes, state, Clock.of(1, 1)), None)

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        inner_notes = self.inner.update(notes[0], state, output, clock)
        return inner_notes, self.trace.update(notes[1], self._value(inner_notes, state, clock), None, clock)

    def settle(self, notes: PyTree) -> PyTree:
        return self.inner.settle(notes[0]), notes[1]

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return self.inner.restart(notes[0], state, output), notes[1]

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return self.trace.finish(notes[1], state, steps)

    def axes(self) -> dict[str, Any]:
        return self.trace.axes() | self.inner.axes()

    def attributes(self) -> dict[str, Any]:
        return self.trace.attributes()

    def _value(self, notes: PyTree, state: State, clock: Clock) -> Callable[[], PyTree]:
        """Return a function that gives the value so far, which the trace calls only at the steps that it records."""

        def value() -> PyTree:
            result = self.inner.finish(self.inner.settle(notes), state, clock.phase.wide().value())
            return jax.tree.map(_narrow, result, is_leaf=lambda node: isinstance(node, Wide))

        return value


def _called(function: Callable[[], PyTree], output: None) -> PyTree:
    return function()


def _narrow(node: Wide | Array) -> Array:
    return node.value() if isinstance(node, Wide) else node
