"""JumpProcess, which makes a model of a Markov chain in continuous time, and simulates it exactly."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Key, PyTree, UInt32

from jaxsim import calls, checks
from jaxsim.core.model import Map, Output, State, is_quenched, moving_leaves
from jaxsim.numerics import draws
from jaxsim.numerics.precision import as_state

MOST_EVENTS = 2**20
"""A replica that needs more events for one step is stopped."""

NEGATIVE, NOT_FINITE, ENDLESS = 1, 2, 3
"""The numbers of the faults, which count from 1 along `JumpProcess._faults`."""

Watch = Callable[[PyTree, State, Float[Array, ""]], PyTree]
"""A function that returns new notes from the old ones, the state after an event, and the share of the step until it."""


class _Event(NamedTuple):
    number: UInt32[Array, ""]
    """It counts from 0 within a step."""
    time: Float[Array, ""]
    sums: Float[Array, " events"]
    """The cumulative sums of the rates."""
    fault: Int[Array, ""]


class JumpProcess(Map):
    """A Markov chain in continuous time, whose state is observed every `dt`. Means are thus weighted by time.

    A step takes all events within `dt` by Gillespie's direct method, so no result depends on a time step. A replica
    is absorbed once all its rates are zero, or `absorbed` holds; it then has no further events.
    The other arguments are those of `Map`.

    Args:
        rates: `rates(state, **parameters)`, which gives one rate for each row of `changes`.
        changes: what each event adds to the state. A row has a number for each of the state's, but for `Quenched`
            parts. If the state is a dict, each row is a dict of the entries that change.

    A rate that is negative or not finite stops its replica, as do over a million events in one step. It then counts
    as diverged, and a doubt gives the reason.

    >>> import jaxsim as js
    >>> queue = JumpProcess(lambda n, birth: [birth, n], [1, -1], lambda key: 0, {"birth": 3.0}, dt=0.5)
    >>> round(float(js.summarize(js.simulate(queue))["mean"]), 1)
    3.0
    """

    rows: tuple[Any, ...] = eqx.field(static=True)
    """The changes, each as a tuple of numbers, or of names and such tuples."""

    _faults: ClassVar = (
        "a rate was negative",
        "a rate was not finite",
        f"one step held over {MOST_EVENTS:,} events; unless the process explodes, lower dt",
    )

    @calls.explains_keywords(Map.__init__)
    def __init__(
        self,
        rates: Callable[..., Any],
        changes: Any,
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        dt: float,
        name: str = "JumpProcess",
        **rest: Any,
    ) -> None:
        if not callable(rates):
            raise TypeError(f"rates must be a function of the state, not {type(rates).__name__}")
        self.rows = _rows(changes)
        super().__init__(rates, init, parameters, dt=checks.positive("dt", dt), name=name, **rest)
        if "key" in self._step_arguments(None) or self._reads_time(rates):
            raise ValueError("the rates of a JumpProcess take neither a key nor the time t: they follow from the state")

    def step(self, state: State, key: Key[Array, ""], t: Any = None) -> tuple[State, Output]:
        state, _ = self._watched(state, key, None, lambda notes, state, share: notes)
        return state, state

    def absorbed(self, state: State) -> Bool[Array, ""]:
        return jnp.all(self._rates(state) == 0)

    def diverged(self, state: State) -> Bool[Array, ""]:
        return super().diverged(state) | (self._fault(state) > 0)

    def _follows_dt(self) -> bool:
        return False

    def _fault(self, state: State) -> Int[Array, ""]:
        first = jnp.ravel(moving_leaves(state)[0])[0]
        numbers = range(1, len(self._faults) + 1)
        return sum(jnp.where(first == _mark(number, first.dtype), number, 0) for number in numbers)  # type: ignore[return-value]

    def _watched(self, state: State, key: Key[Array, ""], notes: PyTree, watch: Watch) -> tuple[State, PyTree]:
        """Return the state after a step, and the notes that `watch` has taken of its events.

        A wait that reaches past the step is dropped. That is exact, since a wait has no memory.
        """
        state, dt = as_state(state), self.values["dt"]
        tables, seeds = self._tables(state), jax.random.key_data(key)[:2]

        def waited(count: UInt32[Array, ""], time: Float[Array, ""], state: State, fault: Int[Array, ""]) -> _Event:
            """Return the next event. Seven digits of a random wait are plenty, and halve the cost of its logarithm."""
            sums = jnp.cumsum(rates := self._rates(state))
            found = jnp.where(jnp.isfinite(sums[-1]), jnp.where(count >= MOST_EVENTS, ENDLESS, 0), NOT_FINITE)
            fault = jnp.where(fault > 0, fault, jnp.where((rates < 0).any(), NEGATIVE, found)).astype(jnp.int32)
            wait = -jnp.log(draws.uniform(draws.words_at(seeds, 2 * count), jnp.float32)).astype(float)
            return _Event(count, time + wait / abs(sums[-1]), sums, fault)

        def taken(loop: tuple[_Event, State, PyTree]) -> tuple[_Event, State, PyTree]:
            (count, time, sums, fault), state, notes = loop
            row = jnp.sum(sums <= draws.uniform(draws.words_at(seeds, 2 * count + 1)) * sums[-1])
            pairs = zip(moving_leaves(state), tables, strict=True)
            state = _with_moving(state, [leaf + _row_of(table, row) for leaf, table in pairs])
            return waited(count + 1, time, state, fault), state, watch(notes, state, time / dt)

        loop = waited(jnp.uint32(0), jnp.zeros(()), state, self._fault(state)), state, notes
        (*_, fault), state, notes = lax.while_loop(lambda it: (it[0].time < dt) & (it[0].fault == 0), taken, loop)
        first, *others = moving_leaves(state)
        return _with_moving(state, [jnp.where(fault > 0, _mark(fault, first.dtype), first), *others]), notes

    def _rates(self, state: State) -> Float[Array, " events"]:
        rates = jnp.atleast_1d(jnp.asarray(self.rule(state, **self._step_arguments(None)), float))
        if rates.shape != (len(self.rows),):
            raise ValueError(f"rates gives the shape {rates.shape}, but changes has {len(self.rows)} rows")
        return jnp.where(super().absorbed(state), 0, rates) if self.is_absorbed else rates

    def _tables(self, state: State) -> list[np.ndarray]:
        """Return for each moving leaf of the state its change at each event."""
        leaves = moving_leaves(state)
        if not leaves or any(leaf.dtype.kind not in "if" for leaf in leaves):
            raise ValueError("the state of a JumpProcess must hold signed integers or real numbers, such as 0")
        sizes = [leaf.size for leaf in leaves]
        flat = [_flat(row, state) for row in self.rows]
        if wrong := {len(row) for row in flat} - {sum(sizes)}:
            raise ValueError(f"a row of changes has {min(wrong)} numbers, but the state has {sum(sizes)}")
        parts = np.split(np.array(flat, float), np.cumsum(sizes)[:-1], 1)
        if any(leaf.dtype.kind == "i" and np.any(part % 1) for leaf, part in zip(leaves, parts, strict=True)):
            raise ValueError("changes has fractions, but the state has integers; start from floats, such as 0.0")
        return [part.reshape(-1, *leaf.shape).astype(leaf.dtype) for leaf, part in zip(leaves, parts, strict=True)]


def _rows(changes: Any) -> tuple[Any, ...]:
    def numbers(values: Any) -> tuple[float, ...]:
        return tuple(np.ravel(checks.real("changes", values, vector=np.ndim(values) > 0)).tolist())

    if isinstance(changes, str | Mapping) or not hasattr(changes, "__len__") or not len(changes):
        raise ValueError("changes must be a list with a row for each event, such as [[1, 0], [-1, 1]]")
    return tuple(
        tuple((name, numbers(value)) for name, value in row.items()) if isinstance(row, Mapping) else numbers(row)
        for row in changes
    )


def _flat(row: tuple[Any, ...], state: State) -> Sequence[float]:
    """Return a row's numbers in the order of the state's. JAX sorts a dict, so its entries must be named."""
    if isinstance(state, Mapping) != all(isinstance(entry, tuple) for entry in row):
        raise ValueError("the rows of changes must be dicts by name if the state is a dict, and else numbers")
    if not isinstance(state, Mapping):
        return row
    sizes = {name: sum(leaf.size for leaf in moving_leaves(part)) for name, part in state.items()}
    named = {checks.choice("entry of the state", name, sizes): values for name, values in row}
    if wrong := [name for name, values in named.items() if len(values) != sizes[name]]:
        raise ValueError(
            f"a row of changes has {len(named[wrong[0]])} numbers for {wrong[0]}, which holds {sizes[wrong[0]]}"
        )
    return list(itertools.chain.from_iterable(named.get(name, [0] * size) for name, size in sizes.items()))


def _row_of(table: np.ndarray, row: Int[Array, ""]) -> Array:
    """Return `table[row]`. The few changes of one number are selected, which is faster than looking them up."""
    if table.ndim > 1 and table[0].size > 8:
        return jnp.asarray(table)[row]
    if table.ndim > 1:
        return jnp.stack([_row_of(column, row) for column in np.moveaxis(table, 1, 0)])
    return sum((jnp.where(row == at, table[at], 0) for at in np.flatnonzero(table)), jnp.zeros((), table.dtype))


def _with_moving(state: State, leaves: list[Array]) -> State:
    new = iter(leaves)
    return jax.tree.map(lambda old: old if is_quenched(old) else next(new), state, is_leaf=is_quenched)


def _mark(fault: Any, dtype: np.dtype) -> Array:
    """Return the value, far below any count, that stands in the state of a replica which this fault has stopped."""
    fault = jnp.asarray(fault, dtype)
    return np.iinfo(dtype).min + fault if dtype.kind == "i" else -(2.0**100) * fault
