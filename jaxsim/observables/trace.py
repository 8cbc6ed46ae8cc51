"""Traces: a quantity at chosen steps of the run."""

import bisect
import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsim import checks
from jaxsim.core.jaxprs import depends_on_first
from jaxsim.core.model import Output, State
from jaxsim.memory import require_room
from jaxsim.numerics.wide import EPOCH, MAX_STEPS, Clock, Count
from jaxsim.observables.reductions import Dims, Observable, Quantity, _axes, _output


class Trace(Observable):
    """A record of `quantity(state, output)` after every `every`-th measured step, or after the steps listed in `at`.

    The quantity can be the name of an observable that is a mean, such as "mean_square". With `per_decade`, so many
    steps are recorded for each factor of ten, and the last one too. The first axis is `time`, the number of measured
    steps; with `start=0`, or 0 in `at`, the trace begins before the first. `dims` names the other axes. If `then` is
    given, it turns the whole trace into the value. A `pooled` trace keeps only the mean over the replicas and its
    error, in memory that does not grow with them.
    """

    quantity: Any
    then: Callable[[PyTree], PyTree] | None
    times: Sequence[int] = eqx.field(static=True)
    """The steps after 0 at which the quantity is recorded."""
    from_zero: bool = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)
    per_decade: int | None = eqx.field(static=True)
    dims: Any = eqx.field(static=True)
    is_resting: bool = eqx.field(static=True)
    """Whether it is known that none of the steps at hand is recorded."""

    def __init__(
        self,
        quantity: Quantity | str = _output,
        *,
        every: int = 1,
        at: Sequence[int] | None = None,
        per_decade: int | None = None,
        then: Callable[[PyTree], PyTree] | None = None,
        dims: Dims = (),
        start: int | None = None,
        pooled: bool = False,
    ) -> None:
        every = checks.integer("every", every)
        if (every != 1) + (at is not None) + (per_decade is not None) > 1:
            raise ValueError("a Trace takes only one of every=, at= and per_decade=")
        self.per_decade = None if per_decade is None else checks.integer("per_decade", per_decade, 1, 1000)
        self.from_zero, self.pooled = start is not None, checks.switch("pooled", pooled)
        if start is not None and checks.integer("start", start, 0) != 0:
            raise ValueError(f"a Trace's start can only be 0, not {start}; for later ones, use at= or a burn_in")
        if at is not None and len(at) > 1 and (at[0] == 0 if isinstance(at, range) else 0 in at):
            self.from_zero, at = True, at[1:] if isinstance(at, range) else [time for time in at if time != 0]
        if at is None:
            self.times = range(every, MAX_STEPS, every)
        else:
            self.times = at if isinstance(at, range) and at.step == at.start > 0 else _listed_times(at)
        if not isinstance(quantity, str):
            checks.observer("a Trace's first argument", quantity, "state", "output")
        self.quantity, self.then, self.dims = quantity, then, _axes(dims)
        self.is_resting = False

    def _with(self, **fields: Any) -> "Trace":
        twin = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(twin, name, value)
        return twin

    def _among(self, named: Mapping[str, Observable]) -> "Trace":
        if not isinstance(self.quantity, str):
            return self
        if (found := named[checks.choice("observable", self.quantity, named)]._at_a_step()) is None:
            raise ValueError(f"{self.quantity} has no value at a single step; js.Running gives its value so far")
        return self._with(quantity=found[0], dims=self.dims or found[1])

    def _at_a_step(self) -> tuple[Quantity, Any] | None:
        return (self.quantity, self.dims) if self.then is None and callable(self.quantity) else None

    def _opened(self, notes: PyTree, state: State, output: Output, is_blank: bool) -> PyTree:
        if not self.from_zero:
            return notes
        if is_blank and _reads_output(self.quantity, state, output):
            raise ValueError(
                "this model has no output before its first step, so a trace from 0 must be a function of the state"
            )
        return jax.tree.map(lambda rows, leaf: rows.at[0].set(leaf), notes, self.quantity(state, output))

    def for_run(self, steps: int) -> "Trace":
        times = self.times
        if self.per_decade is not None:
            powers = np.arange(0, self.per_decade * np.log10(steps)) / self.per_decade
            times = (*np.round(10**powers).astype(int).tolist(), steps)
        needed = times[0] if isinstance(times, range) and times.stop == MAX_STEPS else times[-1]
        if needed > steps:
            raise ValueError(f"a Trace asks for step {needed}, but only {steps} steps are measured")
        if isinstance(times, range):
            times = range(times.start, min(times.stop, steps + 1), times.step)
        return self._with(times=times if isinstance(times, range) else _listed_times(times), per_decade=None)

    def start(self, state: State, output: Output) -> PyTree:
        # One spare row takes the writes of the steps that are not recorded.
        rows = (1 if self.from_zero else 0) + len(self.times) + 1
        value = jax.tree.map(jnp.asarray, self.quantity(state, output))
        size = rows * sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(value))
        require_room(size, f"a trace of {rows - 1:.3g} steps", "steps, or record fewer of them with Trace(every=...)")
        if rows >= 2**31:
            raise ValueError(f"a trace holds fewer than 2^31 steps, not {rows - 1}; use Trace(every=...)")
        return jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape), leaf.dtype), value)

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        if self.is_resting:
            return notes
        row, due = self._row(clock.phase)
        blank = jax.tree.map(lambda rows: jnp.zeros(rows.shape[1:], rows.dtype), notes)

        def measure() -> PyTree:
            return jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), self.quantity(state, output), blank)

        is_dense = self.times[0] == 1 and isinstance(self.times, range)
        value = measure() if is_dense else lax.cond(due, measure, lambda: blank)
        row = jnp.where(due, row, len(self.times)) + int(self.from_zero)
        return jax.tree.map(lambda rows, leaf: lax.dynamic_update_index_in_dim(rows, leaf, row, 0), notes, value)

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return notes  # Every row is written again.

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        trace = jax.tree.map(lambda rows: rows[:-1], notes)
        return trace if self.then is None else self.then(trace)

    def axes(self) -> dict[str, Any]:
        times = np.concatenate([np.zeros(int(self.from_zero), int), self.times])
        return ({"time": times} if self.then is None else {}) | dict(self.dims)

    def attributes(self) -> dict[str, Any]:
        return {"pooled": 1} if self.pooled else {}

    def _row(self, now: Count) -> tuple[Int[Array, ""], Bool[Array, ""]]:
        """Return the row for this step, and whether it is recorded, in 32-bit arithmetic for any length of run."""
        times = self.times
        if isinstance(times, range) and times.step < EPOCH:
            rows, offsets = np.divmod(np.arange(times[-1] // EPOCH + 2, dtype=np.int64) * EPOCH, times.step)
            ticks = now.tick + jnp.asarray(offsets, jnp.int32).at[now.epoch].get(mode="clip")
            row = jnp.asarray(rows, jnp.int32).at[now.epoch].get(mode="clip") + ticks // times.step - 1
            return row, (ticks % times.step == 0) & (row < len(times))
        epochs, listed = (words.astype(np.int32) for words in np.divmod(np.array(times, np.int64), EPOCH))
        matches = (now.epoch == epochs) & (now.tick == listed)
        return jnp.argmax(matches), matches.any()


def resting(tree: PyTree) -> PyTree:
    """Return the observables for steps at which none of their traces records."""

    def is_trace(node: Any) -> bool:
        return isinstance(node, Trace)

    return jax.tree.map(lambda node: node._with(is_resting=True) if is_trace(node) else node, tree, is_leaf=is_trace)


def steps_of_rest(times: Sequence[int], measured: int) -> int:
    """Return how many steps can follow so many measured ones, before one of these times comes."""
    place = bisect.bisect_right(times, measured)
    return times[place] - measured - 1 if place < len(times) else MAX_STEPS


def _reads_output(quantity: Quantity, state: State, output: Output) -> bool:
    leaves, structure = jax.tree.flatten(output)

    def with_leaf(place: int) -> Callable[[Array, State], PyTree]:
        return lambda leaf, state: quantity(
            state, jax.tree.unflatten(structure, [*leaves[:place], leaf, *leaves[place + 1 :]])
        )

    return any(depends_on_first(with_leaf(place), leaf, state) for place, leaf in enumerate(leaves))


def _listed_times(at: Sequence[int]) -> tuple[int, ...]:
    if not len(at):
        raise ValueError("at must list at least one step")
    return tuple(sorted({checks.integer("each step in at", time) for time in at}))
