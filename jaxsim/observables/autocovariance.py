"""The autocovariance of a quantity, from sums that are kept as the run goes."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt32

from jaxsim import checks
from jaxsim.core.model import Output, State
from jaxsim.memory import require_room
from jaxsim.numerics import draws
from jaxsim.numerics.wide import Clock, Count, Wide
from jaxsim.observables.reductions import Dims, Quantity, _output
from jaxsim.observables.series import SPANS, OfASeries, along_first

MOST_LAGS, LONGEST = 2**16, 10**9
"""The most lags that can all be kept, and the longest one with `per_decade`."""


class Pairs(NamedTuple):
    """The notes of one leaf. All values are taken less the first, which spares the products from cancelling."""

    first: Float[Array, "..."]
    earlier: Float[Array, "lags ..."]
    """The value with which the present one is paired at each lag."""
    recent: tuple[Float[Array, "lags ..."], Float[Array, "lags ..."]]
    """The products of the pairs, and the sums of their members."""
    totals: tuple[Wide, Wide]


class Notes(NamedTuple):
    waits: Int[Array, " lags"]
    """The steps until each lag has its next pair."""
    has_begun: Array
    recent: Float[Array, " lags"]
    """The number of pairs."""
    total: Wide
    pairs: PyTree[Pairs]


class Autocovariance(OfASeries):
    """The mean of (x(t) - m) (x(t + lag) - m) over all pairs of measured steps, at the lags from 0 to `lags`.

    x is each entry of `quantity(state, output)`, or of the mean of that name, and m is the replica's own mean. The
    first axis is `lag`, in steps; `dims` names the others. With `per_decade`, there are only so many lags for each
    factor of ten, and the memory is of the order log(lags). Each lag then takes pairs that do not overlap,
    with random gaps between them, so that they meet a periodic quantity at all its phases.

    >>> import jaxsim as js
    >>> noise = js.Map(lambda x, key: 0.6 * x + 0.8 * jax.random.normal(key), jax.random.normal)
    >>> js.summarize(js.simulate(noise, observe={"c": Autocovariance(lags=2)}))["c"].values.round(2)
    array([1.  , 0.6 , 0.36])
    """

    lags: tuple[int, ...] | range = eqx.field(static=True)
    seeds: UInt32[Array, " 2"] | None
    """The engine sets this to the replica's own random words, from which the gaps are drawn."""

    def __init__(
        self, quantity: Quantity | str = _output, *, lags: int = 200, per_decade: int | None = None, dims: Dims = ()
    ) -> None:
        super().__init__(quantity, dims)
        self.seeds = None
        if (lags := checks.integer("lags", lags, 1, LONGEST)) > MOST_LAGS and per_decade is None:
            raise ValueError(f"at most {MOST_LAGS} lags can all be kept; for {lags}, give per_decade, such as 8")
        if per_decade is None:
            self.lags = range(lags + 1)
        else:
            per_decade = checks.integer("per_decade", per_decade, 1, 1000)
            powers = np.arange(per_decade * np.log10(lags)) / per_decade
            self.lags = tuple(sorted({0, *np.round(10**powers).astype(int).tolist(), lags}))

    def _span(self) -> int:
        return self.lags[-1] + 1 if isinstance(self.lags, range) else 2 * self.lags[-1]

    def _least_steps(self) -> int:
        return SPANS * self.lags[-1]

    def _waits(self, now: Count) -> Int[Array, " lags"]:
        """Return the steps until the pairs that begin now or after a gap will end."""
        lags = jnp.asarray(self.lags, jnp.int32)
        if isinstance(self.lags, range):
            return lags
        seeds = (jnp.zeros(2, jnp.uint32) if self.seeds is None else self.seeds) ^ jnp.asarray(now.epoch, jnp.uint32)
        return lags + draws.below(draws.words_at(seeds, jnp.asarray(now.tick, jnp.uint32)), lags.astype(jnp.uint32))

    def start(self, state: State, output: Output) -> Notes:
        def blank(value: Array) -> Pairs:
            require_room(56 * len(self.lags) * value.size, f"an autocovariance of {value.size} numbers", "lags")
            zeros = jnp.zeros((len(self.lags), *value.shape))
            return Pairs(jnp.zeros_like(value), zeros, (zeros, zeros), (Wide.zeros_like(zeros),) * 2)

        none, pairs = jnp.zeros(len(self.lags)), jax.tree.map(blank, self._values(state, output))
        return Notes(self._waits(Count.of(0)), jnp.array(False), none, Wide.zeros_like(none), pairs)

    def update(self, notes: Notes, state: State, output: Output, clock: Clock) -> Notes:
        is_due, is_dense = notes.waits <= 0, isinstance(self.lags, range)
        waits = jnp.where(is_due, 0 if is_dense else self._waits(clock.total), notes.waits)

        def paired(value: Array, old: Pairs) -> Pairs:
            first = jnp.where(notes.has_begun, old.first, value)
            now, due = (value - first)[None], along_first(is_due, old.earlier)
            if is_dense:
                partners = earlier = jnp.concatenate([now, old.earlier[:-1]])
            else:
                begins = along_first(waits == jnp.asarray(self.lags, jnp.int32), old.earlier)
                partners, earlier = jnp.concatenate([now, old.earlier[1:]]), jnp.where(begins, now, old.earlier)
            recent = (jnp.where(due, term, 0) for term in (now * partners, now + partners))
            return Pairs(first, earlier, tuple(map(jnp.add, old.recent, recent)), old.totals)  # type: ignore[arg-type]

        pairs = jax.tree.map(paired, self._values(state, output), notes.pairs)
        return Notes(waits - 1, jnp.array(True), notes.recent + is_due, notes.total, pairs)

    def settle(self, notes: Notes) -> Notes:
        def settled(old: Pairs) -> Pairs:
            totals: Any = tuple(map(Wide.plus, old.totals, old.recent))
            return old._replace(recent=jax.tree.map(jnp.zeros_like, old.recent), totals=totals)

        pairs = jax.tree.map(settled, notes.pairs, is_leaf=_is_pairs)
        return notes._replace(recent=jnp.zeros_like(notes.recent), total=notes.total.plus(notes.recent), pairs=pairs)

    def finish(self, notes: Notes, state: State, steps: Float[Array, ""]) -> PyTree:
        def centred(pairs: Pairs) -> Float[Array, "lags ..."]:
            products, sums = (it.value() / along_first(notes.total.value(), pairs.earlier) for it in pairs.totals)
            mean = sums[:1] / 2
            return products - mean * sums + mean**2

        return jax.tree.map(centred, notes.pairs, is_leaf=_is_pairs)

    def axes(self) -> dict[str, Any]:
        return {"lag": np.array(self.lags)} | dict(self.dims)

    def attributes(self) -> dict[str, Any]:
        return {"curve": "lag"}


def _is_pairs(node: Any) -> bool:
    return isinstance(node, Pairs)
