"""A player together with his source of patterns."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxsim.core.model import Quenched, State
from jaxsim.models.matrix.patterns import PatternSource
from jaxsim.models.matrix.player import Player, Seat, Turn
from jaxsim.numerics import draws

SAMPLES = 4096
"""The patterns on which a current strategy is sampled."""

_BLOCK = 64


class SideState(NamedTuple):
    player: State
    source: State
    probe: Quenched
    """The key data for sampling his strategy."""


class Side(eqx.Module):
    player: Player
    source: PatternSource | None

    def init(self, key: Key[Array, ""], seat: Seat) -> SideState:
        player_key, source_key, probe_key = draws.forks(key, 3)
        source = () if self.source is None else self.source.init(source_key, seat, self._memory())
        return SideState(self.player.init(player_key, seat), source, Quenched(jax.random.key_data(probe_key)[:2]))

    def pattern(self, state: SideState, own_key: Key[Array, ""], common_key: Key[Array, ""]) -> PyTree:
        if self.source is None:
            return None
        return self.source.current(state.source, common_key if self.source.is_shared() else own_key, self._memory())

    def choose(self, state: SideState, pattern: PyTree, key: Key[Array, ""]) -> Int[Array, ""]:
        move = jnp.asarray(self.player.choose(state.player, pattern, key))
        if move.shape or move.dtype.kind not in "biu":
            label = self.player.label()
            raise ValueError(f"{label}.choose must return one integer, not {move.dtype} of shape {move.shape}")
        return move.astype(jnp.int32)

    def expected(self, seat: Seat, opponent: "Side", his_state: SideState) -> Float[Array, " moves"] | None:
        mixture = opponent.player.strategy(his_state.player) if self.player.sees_strategy else None
        return None if mixture is None else seat.payoff @ mixture

    def learn(self, state: SideState, turn: Turn, key: Key[Array, ""], source_key: Key[Array, ""]) -> SideState:
        source = () if self.source is None else self.source.advance(state.source, turn.reply, source_key)
        return SideState(self.player.learn(state.player, turn, key), source, state.probe)

    def strategy(self, state: SideState, moves: int) -> Float[Array, " moves"]:
        """His exact strategy if he knows it, and else how often his frozen state makes each move."""
        if (known := self.player.strategy(state.player)) is not None:
            return known
        probe = jax.random.wrap_key_data(state.probe.value, impl="threefry2x32")

        def trial(index: Int[Array, ""]) -> Float[Array, " moves"]:
            pattern_key, key = draws.forks(jax.random.fold_in(probe, index), 2)
            pattern = None if self.source is None else self.source.typical(state.source, pattern_key, self._memory())
            return (self.choose(state, pattern, key) == jnp.arange(moves)).astype(float)

        def add_block(block: Int[Array, ""], counts: Array) -> Array:
            return counts + jax.vmap(trial)(block * _BLOCK + jnp.arange(_BLOCK)).sum(0)

        return lax.fori_loop(0, SAMPLES // _BLOCK, add_block, jnp.zeros(moves)) / SAMPLES

    def _memory(self) -> int:
        return self.player.memory  # type: ignore[attr-defined]
