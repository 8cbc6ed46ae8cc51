"""Tempering: replica exchange along a ladder of temperatures (Hukushima and Nemoto, 1996)."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key

from jaxsim import checks
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, Now, Output, State, named_by
from jaxsim.coupled.members import taken
from jaxsim.coupled.mixing import RoundTrips
from jaxsim.coupled.several import Several
from jaxsim.numerics.hints import rarely
from jaxsim.numerics.wide import Count
from jaxsim.observables.reductions import Mean


class Exchange(NamedTuple):
    """The output of a tempered step. All but the first field are zero after a step at which no exchange was tried."""

    output: Output
    """The model's output at each rung, before the exchange."""
    is_tried: Bool[Array, ""]
    energy: Float[Array, " rungs"]
    """The energy at each rung, before the exchange."""
    chance: Float[Array, " pairs"]
    """The chance with which each pair of neighbours was exchanged."""
    shift: Int[Array, " rungs"]
    """From how many rungs further on each rung has its state."""
    heat: Float[Array, " rungs"]
    """The energy that each rung has gained by that."""


_BETAS = {"T": lambda T: 1 / T, "temperature": lambda temperature: 1 / temperature, "beta": lambda beta: beta}


class Tempering(Several):
    """A model at each rung of a ladder of temperatures, whose neighbours exchange their states by Metropolis's rule.

    The model's step must leave exp(-beta · energy) unchanged. All rungs have the same disorder, as in `Copies`. Each
    leaf of the state that is not `Quenched` gains a first axis, in the ladder's order, and so do the model's own
    observables. The output is an `Exchange`. The parameters are those of the model that the ladder does not set.

    `energy` is each rung's mean, `acceptance` the chance of each pair's exchange, and `round_trips` how often a state
    has gone from one end of the ladder to the other and back. `simulate` always observes the last two. If the ladder
    does not mix, or the step does not fit the energy, its means are NaN and a doubt says why.

    Args:
        energy: a function of one rung's state. It also gets any other parameters that it names.
        ladder: a list of values by parameter name, such as `{"T": [1.0, 1.5, 2.0]}`. Several lists run side by side.
        beta: a function of the parameters that gives the inverse temperature. It can be left out if the ladder is of
            `T`, `temperature` or `beta`.
        every: the steps from one round of exchanges to the next. A round tries the even pairs, and then the odd ones.
    """

    energy: Callable[..., Any] = eqx.field(static=True)
    ladder: tuple[tuple[str, tuple[float, ...]], ...] = eqx.field(static=True)
    beta: Callable[..., Any] = eqx.field(static=True)
    every: int = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        energy: Callable[..., Any],
        ladder: Mapping[str, Sequence[float]],
        beta: Callable[..., Any] | None = None,
        every: int = 1,
    ) -> None:
        require_model(model)
        self.model, self.ladder, self.every = model, _checked_ladder(model, ladder), checks.integer("every", every)
        if beta is None and (beta := _BETAS.get(self.ladder[0][0])) is None:
            raise TypeError(f"give beta, a function of {' and '.join(ladder)} that is the inverse temperature")
        self.beta = checks.function("beta", beta, **named_by(beta, model.parameters(), 0) if callable(beta) else {})
        if callable(energy) and (varied := [name for name in ladder if checks.takes(energy, name)]):
            raise ValueError(f"the energy must be the same function at each rung, so it cannot take {varied[0]}")
        self.energy = checks.function("energy", energy, "state", **self._named_by(energy))

    @property
    def default_observables(self) -> tuple[str, ...]:  # type: ignore[override]
        """The energy, beside the default observables of the model within."""
        return *self.model.default_observables, "energy"

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self.model.parameters().items() if name not in dict(self.ladder)}

    def label(self) -> str:
        return f"tempered {self.model.label()}"

    def observables(self) -> Mapping[str, Any]:
        def when_tried(field: str, dims: Any) -> Mean:
            return Mean(lambda state, it: (getattr(it, field), it.is_tried), lambda means: means[0] / means[1], dims)

        name, values = self._axis()
        pairs = [f"{one:.6g} to {other:.6g}" for one, other in itertools.pairwise(values)]
        return {
            "energy": when_tried("energy", {name: values}),
            **super().observables(),
            "acceptance": when_tried("chance", {"pair": pairs}),
            "round_trips": RoundTrips(len(values)),
        }

    def _always_observed(self) -> tuple[str, ...]:
        return "acceptance", "round_trips"

    def _around(self, model: Model) -> Self:
        return type(self)(model, self.energy, dict(self.ladder), self.beta, self.every)

    def _axis(self) -> tuple[str, list[Any]]:
        return self.ladder[0][0], list(self.ladder[0][1])

    def _member(self, place: Int[Array, ""]) -> Model:
        values = {name: jnp.asarray(values, float)[place] for name, values in self.ladder}
        return self.model._rebuild(self.model.parameters() | values)

    def _outputs(self, output: Exchange) -> Output:
        return output.output

    def _named_by(self, function: Any) -> dict[str, Any]:
        return named_by(function, self.parameters()) if callable(function) else {}

    def _step_at(self, state: State, key: Key[Array, ""], now: Now) -> tuple[State, Exchange]:
        state, output = super()._step_at(state, key, now)
        zeros = jnp.zeros(rungs := len(self._axis()[1]))
        nothing = Exchange(None, jnp.array(False), zeros, zeros[1:], zeros.astype(jnp.int32), zeros)

        def exchanged(before: tuple[State, Exchange]) -> tuple[State, Exchange]:
            exchange = self._exchange(before[0], jax.random.fold_in(key, rungs))
            return taken(before[0], jnp.arange(rungs) + exchange.shift), exchange

        if self.every > 1 and isinstance(now, Count):
            state, exchange = rarely((now.tick + 1) % self.every == 0, exchanged, (state, nothing))
        else:
            state, exchange = exchanged((state, nothing))
        return state, exchange._replace(output=output)

    def _exchange(self, state: State, key: Key[Array, ""]) -> Exchange:
        def of_one(model: Model, place: Int[Array, ""], state: State) -> tuple[Float[Array, ""], ...]:
            if jnp.shape(energy := self.energy(state, **self._named_by(self.energy))):
                raise ValueError(f"energy(state) must return one number, not an array of shape {jnp.shape(energy)}")
            return jnp.asarray(energy, float), jnp.asarray(
                self.beta(**named_by(self.beta, model.parameters(), 0)), float
            )

        before, betas = self._each(of_one, state)
        pairs, luck = jnp.arange(len(betas) - 1), jax.random.uniform(key, (len(betas) - 1,))
        energy, origins, chances = before, jnp.arange(len(betas), dtype=jnp.int32), jnp.zeros(len(pairs))
        for parity in 0, 1:
            chance = jnp.exp(jnp.minimum(jnp.diff(betas) * jnp.diff(energy), 0)) * (pairs % 2 == parity)
            energy, origins = (_swapped(values, luck < chance) for values in (energy, origins))
            chances += chance
        shift = origins - jnp.arange(len(betas), dtype=jnp.int32)
        return Exchange(None, jnp.array(True), before, chances, shift, energy - before)


def _swapped(values: Array, swaps: Bool[Array, " pairs"]) -> Array:
    from_above, from_below = jnp.pad(swaps, (0, 1)), jnp.pad(swaps, (1, 0))
    return jnp.where(from_above, jnp.roll(values, -1), jnp.where(from_below, jnp.roll(values, 1), values))


def _checked_ladder(model: Model, ladder: Any) -> tuple[tuple[str, tuple[float, ...]], ...]:
    if not isinstance(ladder, Mapping) or not ladder:
        raise TypeError(f"ladder must be a dict of lists, such as {{'T': [1.0, 1.5, 2.0]}}, not {ladder!r:.60}")
    rungs = {}
    for name, values in ladder.items():
        if type(model.parameters()[checks.choice("parameter", name, model.parameters())]) in (int, bool, str):
            raise TypeError(f"{name} is no real parameter; to give it a ladder, write it as a float")
        if np.ndim(values) != 1 or len(values) < 2:
            raise ValueError(f"the ladder of {name} must be a list of two or more numbers, not {values!r:.60}")
        rungs[name] = tuple(checks.real(name, value) for value in np.asarray(values).tolist())
    first, *others = rungs.values()
    if any(len(other) != len(first) for other in others):
        raise ValueError(f"the lists of a ladder must have one length, not {[*map(len, rungs.values())]}")
    if abs(np.sign(np.diff(first)).sum()) != len(first) - 1:
        raise ValueError(f"the ladder of {next(iter(rungs))} must rise or fall throughout, not {list(first)}")
    return tuple(rungs.items())
