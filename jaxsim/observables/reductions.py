"""Observables: reductions that watch one replica as it runs, in memory that does not grow with the steps."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxsim import checks
from jaxsim.core.model import Output, State
from jaxsim.memory import require_room
from jaxsim.numerics.loops import add_by_entries
from jaxsim.numerics.wide import Clock, Count, Wide

Quantity = Callable[..., PyTree]
"""A function of `(state, output)`, or of `(state, output, model)`."""

Dims = str | Sequence[Any] | Mapping[str, Sequence[Any] | None]


def _output(state: State, output: Output) -> Output:
    return output


def _no_stray(state: State, clock: Clock) -> None:
    return None


def _unchanged(value: PyTree) -> PyTree:
    return value


def _floats(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, complex if jnp.iscomplexobj(leaf) else float), tree)


def _is_wide(node: Any) -> bool:
    return isinstance(node, Wide)


def _axes(dims: Dims) -> tuple[tuple[str, tuple[Any, ...] | None], ...]:
    """Return each axis's name with its coordinates or None, in a form that has a hash."""
    items = dims.items() if isinstance(dims, Mapping) else [dims] if isinstance(dims, str) else dims
    pairs = [(item, None) if isinstance(item, str) else item for item in items]
    return tuple(
        (checks.savable_name(name), None if labels is None else _labels(name, labels)) for name, labels in pairs
    )


def _labels(name: str, given: Any) -> tuple[Any, ...]:
    if (
        labels := np.asarray(given if hasattr(given, "shape") else list(given))
    ).ndim != 1 or labels.dtype.kind not in "biufU":
        raise ValueError(f"the coordinates of {name} must be a list of real numbers or of names, not {given!r:.60}")
    return tuple(labels.tolist())


class Observable(eqx.Module):
    """A streaming reduction over the measured steps of one replica. Subclass it for a new kind of reduction."""

    def _among(self, named: Mapping[str, "Observable"]) -> "Observable":
        """Return this observable, with any names in it looked up among a model's."""
        return self

    def _settles(self) -> bool:
        """Tell whether both halves of a run should give the same. All that it averages must then be in `Wide` sums."""
        return False

    def _drifts(self) -> bool:
        """Tell whether the value settles too slowly for its halves to be compared. Its replicas still are."""
        return False

    def _is_stationary(self) -> bool:
        """Tell whether a longer, later run measures the same thing better. If not, it counts time from the start."""
        return self._settles() and not self._drifts()

    def _least_steps(self) -> int:
        """Return the fewest steps with which a run should begin, if its caller has left them open."""
        return 1

    def _is_decided(self, notes: PyTree) -> Bool[Array, ""] | bool:
        """Tell whether no further step can change the value."""
        return False

    def _gauge(self, notes: PyTree, state: State) -> PyTree:
        """Return what a test of its value needs beside that value, as a class that names the test; or None."""
        return None

    def _at_a_step(self) -> tuple[Quantity, Any] | None:
        """Return the quantity that it averages or records, and its `dims`, if a trace of those would mean the same."""
        return None

    def _opened(self, notes: PyTree, state: State, output: Output, is_blank: bool) -> PyTree:
        """Return the notes after a look at the state where measurement begins. Not all models have an output there."""
        return notes

    def for_run(self, steps: int) -> "Observable":
        """Return this observable, sized for a run of `steps` measured steps."""
        return self

    @abc.abstractmethod
    def start(self, state: State, output: Output) -> PyTree:
        """Return the empty notes. `output` has the right shape, but is zero."""

    @abc.abstractmethod
    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        """Take note of a step, given the state after it and its output. `clock` is only for passing on to another."""

    def settle(self, notes: PyTree) -> PyTree:
        """Return the notes after any work that is needed only every few dozen steps, and before `finish`."""
        return notes

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        """Return the notes with which measurement begins, after the burn-in."""
        return self.start(state, output)

    @abc.abstractmethod
    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        """Return the value: an array, or a pytree of them."""

    def axes(self) -> dict[str, Any]:
        """Return names for the value's first axes, each with its coordinates or None."""
        return {}

    def attributes(self) -> dict[str, Any]:
        """Return the attributes of the value in a result."""
        return {}


class Mean(Observable):
    """The time average of `quantity(state, output)`, by default of the output.

    The quantity can be a pytree, and `then` turns the averages into the value. `dims` names the value's axes; as a
    dict, it gives their coordinates too. `stationary=False` declares a quantity that drifts by design, such as a
    learner's weights, so that neither its halves nor its replicas are compared.

    >>> variance = Mean(lambda state, s: (s, s**2), then=lambda means: means[1] - means[0] ** 2)
    """

    quantity: Quantity = _output
    then: Callable[[PyTree], PyTree] = _unchanged
    dims: Any = eqx.field(default=(), static=True, converter=_axes)
    stationary: bool = eqx.field(default=True, static=True, kw_only=True)

    def __check_init__(self) -> None:
        checks.observer("quantity", self.quantity, "state", "output")
        checks.switch("stationary", self.stationary)

    def _settles(self) -> bool:
        return self.stationary and type(self).start.__module__ == __name__  # A subclass may keep other notes.

    def _at_a_step(self) -> tuple[Quantity, Any] | None:
        return (self.quantity, self.dims) if type(self) is Mean and self.then is _unchanged else None

    def start(self, state: State, output: Output) -> PyTree:
        recent = jax.tree.map(jnp.zeros_like, _floats(self.quantity(state, output)))
        return recent, jax.tree.map(Wide.zeros_like, recent)

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        return self._add(notes[0], _floats(self.quantity(state, output))), notes[1]

    def _add(self, recent: PyTree, value: PyTree) -> PyTree:
        return jax.tree.map(add_by_entries, recent, value)

    def settle(self, notes: PyTree) -> PyTree:
        recent, total = notes
        return jax.tree.map(jnp.zeros_like, recent), jax.tree.map(Wide.plus, total, recent, is_leaf=_is_wide)

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return self.then(jax.tree.map(lambda total: total.value() / steps, notes[1], is_leaf=_is_wide))

    def axes(self) -> dict[str, Any]:
        return dict(self.dims)


class Histogram(Mean):
    """The share of the values of `quantity(state, output)` in each of `bins` equal bins over `range`.

    The last bin includes its upper edge. Values outside are in no bin, so the shares then add to less than 1.
    """

    bins: int = eqx.field(static=True, default=0)
    range: tuple[float, float] = eqx.field(static=True, default=(0.0, 1.0))

    def __init__(
        self,
        quantity: Quantity = _output,
        *,
        bins: int,
        range: tuple[float, float],
        dims: str = "bin",
        stationary: bool = True,
    ) -> None:
        if np.shape(range) != (2,) or checks.real("range", range[0]) >= checks.real("range", range[1]):
            raise ValueError(f"range must be (low, high) with low < high, not {range}")
        low, high = map(float, range)
        self.quantity, self.then, self.dims, self.stationary = quantity, _unchanged, dims, stationary
        self.bins, self.range = checks.integer("bins", bins), (low, high)
        require_room(24 * self.bins, "the histogram", "bins")
        checks.integer("bins", bins, 1, 2**30)

    def start(self, state: State, output: Output) -> PyTree:
        return jnp.zeros(self.bins), Wide.zeros_like(jnp.zeros(self.bins))

    def _add(self, recent: PyTree, value: PyTree) -> PyTree:
        values, (low, high) = jnp.ravel(value), self.range
        # The nearest edge is safe from rounding, and comparing with it settles the side.
        nearest = jnp.clip(jnp.round((values - low) * (self.bins / (high - low))).astype(jnp.int32), 0, self.bins)
        edge = jnp.asarray(np.linspace(low, high, self.bins + 1), values.dtype)[nearest]
        index = jnp.clip(nearest - (values < edge), 0, self.bins - 1)
        inside = (values >= low) & (values <= high)
        if values.size == 1:
            return recent.at[index].add(inside.astype(recent.dtype))
        counts = jnp.zeros(self.bins, jnp.int32).at[index].add(inside.astype(jnp.int32))
        return recent + counts.astype(recent.dtype) / values.size

    def axes(self) -> dict[str, Any]:
        edges = np.linspace(*self.range, self.bins + 1)
        return {self.dims[0][0]: (edges[1:] + edges[:-1]) / 2}


class Final(Observable):
    """The value of `quantity(state, output)` at the last step; by default the output."""

    quantity: Quantity = _output
    dims: Any = eqx.field(default=(), static=True, converter=_axes)

    def __check_init__(self) -> None:
        checks.observer("quantity", self.quantity, "state", "output")

    def _at_a_step(self) -> tuple[Quantity, Any] | None:
        return self.quantity, self.dims

    def start(self, state: State, output: Output) -> PyTree:
        return output

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        return output

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return self.quantity(state, notes)

    def axes(self) -> dict[str, Any]:
        return dict(self.dims)


class Blur(NamedTuple):
    """This marks a time that is known only to within a part of a step."""


class FirstPassage(Observable):
    """The first step, burn-in included, after which `reached(state)` holds; NaN if there is none.

    `summarize` allows for the replicas that never get there. The path of a `Flow` with noise can also get there and
    back between two steps. Such passages are drawn with their right chance, and count from the middle of their
    step. A `JumpProcess` gives the exact time of the event. `between_steps=False` looks at the steps alone.
    """

    reached: Callable[..., Bool[Array, ""]]
    between_steps: bool = eqx.field(default=True, static=True, kw_only=True)
    stray: Callable[[State, Clock], State | None] = eqx.field(default=_no_stray, kw_only=True, repr=False)
    """The engine sets this to give a state that stands for the path before a step, if the model has such."""

    def __check_init__(self) -> None:
        checks.observer("reached", self.reached, "state")
        checks.switch("between_steps", self.between_steps)

    def _is_decided(self, notes: PyTree) -> Bool[Array, ""]:
        return notes[0]

    def _strays(self, state: State) -> bool:
        return self.between_steps and self.stray(state, Clock.of(0, 0)) is not None

    def _gauge(self, notes: PyTree, state: State) -> "Blur | None":
        return Blur() if self._strays(state) else None

    def start(self, state: State, output: Output) -> PyTree:
        return jnp.asarray(self.reached(state), bool), Count(jnp.int32(0), jnp.int32(0))

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        passed, time = notes
        time = jax.tree.map(lambda old, now: jnp.where(passed, old, now), time, clock.total)
        if self.between_steps and (stray := self.stray(state, clock)) is not None:
            passed |= self.reached(stray)
        return passed | self.reached(state), time

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return notes

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Wide:
        passed, time = notes
        earlier = 0.5 * self._strays(state) * (time.wide().value() > 0)
        return Wide(jnp.where(passed, time.wide().high, jnp.nan), time.wide().low - earlier)

    def attributes(self) -> dict[str, Any]:
        return {"censored": 1}
