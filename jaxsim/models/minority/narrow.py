"""The standard game's tile for a GPU, whose speed is set by the bytes that a step moves."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int, Key, PyTree

from jaxsim.model import CHUNK, Tile
from jaxsim.models.minority.game import GameState, MinorityGame
from jaxsim.models.minority.population import MAX_SCORE, Round

FAR = 2 * CHUNK - 1
"""A gap moves by at most 2 a round, so from here it cannot reach 0 before a chunk's last choice."""


class NarrowScores(Tile):
    """Takes the game's own steps, for players with two tables and the sign payoff, with each gap in two bytes.

    One byte holds the gap at the chunk's start, cut off at `FAR`, and the other the points gained since.
    """

    game: MinorityGame

    def pack(self, states: GameState) -> PyTree:
        near = jnp.clip(_gaps(states), -FAR, FAR).astype(jnp.int8)
        return states, near, jnp.zeros_like(near)

    def step(self, packed: PyTree, taken: Int[Array, ""], keys: Key[Array, " lanes"]) -> tuple[PyTree, Round]:
        return eqx.filter_vmap(_step)(self.game, packed, keys)

    def unpack(self, packed: PyTree, taken: Int[Array, ""]) -> GameState:
        states, _, gained = packed
        return _with_gaps(states, jnp.clip(_gaps(states) + 2 * gained.astype(jnp.int32), -MAX_SCORE, MAX_SCORE))


def _step(game: MinorityGame, packed: PyTree, key: Key[Array, ""]) -> tuple[PyTree, Round]:
    """Players choose by their whole gaps. What they gain does not depend on those, so it joins the gains alone."""
    state, near, gained = packed
    (players,), moved = game.populations, 2 * gained.astype(jnp.int32)
    after, played = game.step(_with_gaps(state, near + moved), key)
    moved = players.learn(_with_gaps(state, moved).populations["tables"], played.of("tables"), key).gaps
    return (_with_gaps(after, _gaps(state)), near, (moved >> 1).astype(jnp.int8)), played


def _gaps(states: GameState) -> Int[Array, "*lanes 1 players"]:
    return states.populations["tables"].gaps


def _with_gaps(states: GameState, gaps: Int[Array, "*lanes 1 players"]) -> GameState:
    return states._replace(populations={"tables": states.populations["tables"]._replace(gaps=gaps)})
