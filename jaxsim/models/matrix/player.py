"""The contract between a matrix game and a player."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxsim.core.model import State
from jaxsim.models.matrix.equilibrium import traced_equilibrium
from jaxsim.numerics import draws


class Seat(eqx.Module):
    """One side of a game. Each player sees himself as the row player, who wants large payoffs."""

    matrix: Float[Array, "*players rows columns"]
    """C; or the pair (A, B), if the game is not zero-sum."""
    is_row: bool = eqx.field(static=True)

    @property
    def payoff(self) -> Float[Array, "moves replies"]:
        """His own payoffs: C or A for the row player, and -Cᵀ or Bᵀ for the column player."""
        if self.matrix.ndim > 2:
            return self.matrix[0] if self.is_row else self.matrix[1].T
        return self.matrix if self.is_row else -self.matrix.T

    @property
    def moves(self) -> int:
        """How many moves he has."""
        return self.matrix.shape[-2 if self.is_row else -1]

    @property
    def replies(self) -> int:
        """How many moves the opponent has."""
        return self.matrix.shape[-1 if self.is_row else -2]

    def equilibrium(self) -> tuple[Float[Array, " moves"], Float[Array, " replies"]]:
        """His optimal strategy and the opponent's. It is solved on the host, so ask for it in `init` alone."""
        row, column = traced_equilibrium(self.matrix)
        return (row, column) if self.is_row else (column, row)


class Turn(NamedTuple):
    """A round as one player sees it."""

    pattern: PyTree
    move: Int[Array, ""]
    reply: Int[Array, ""]
    """The opponent's move."""
    payoffs: Float[Array, " moves"]
    """What each of his moves would have earned against it: c_lj."""
    earned: Float[Array, ""]
    """c_ij."""
    expected: Float[Array, " moves"] | None = None
    """For a player who `sees_strategy`: `payoffs` averaged over the opponent's mixed strategy, if that is known."""


class Player(eqx.Module):
    """One side's rule. Subclass it and write `choose`, and `init` and `learn` if it remembers anything.

    All three are pure. As in a `Model`, fields that hold floats are real parameters, and ints are sizes.
    """

    reads: ClassVar[str | None] = None
    """The pattern that it needs: None, "numbers" or "moves". If it reads one, its field `memory` is the length."""

    sees_strategy: ClassVar[bool] = False
    """Whether it needs `Turn.expected`."""

    def init(self, key: Key[Array, ""], seat: Seat) -> State:
        """Draw the player's starting state."""
        return ()

    @abc.abstractmethod
    def choose(self, state: State, pattern: PyTree, key: Key[Array, ""]) -> Int[Array, ""]:
        """The move, from 0."""

    def learn(self, state: State, turn: Turn, key: Key[Array, ""]) -> State:
        """The state after a round. The key is the one that `choose` had, so that it can repeat its draws."""
        return state

    def strategy(self, state: State) -> Float[Array, " moves"] | None:
        """The current probability of each move, if it is known exactly. If not, the game samples `choose`."""
        return None

    def observables(self, axis: Mapping[str, Any]) -> Mapping[str, Any]:
        """Its own observables by name, which see its state and its `Turn`. `axis` is the `dims` of its moves."""
        return {}

    def label(self) -> str:
        """Its name in messages."""
        return type(self).__name__


class Lottery(NamedTuple):
    """A fixed mixed strategy, ready for drawing."""

    probabilities: Float[Array, " moves"]
    edges: Float[Array, " moves"]
    """The running sum, which is above 1 from the last possible move on, so that rounding adds no other."""

    @classmethod
    def of(cls, probabilities: Float[Array, " moves"]) -> "Lottery":
        later = jnp.cumsum((probabilities > 0)[::-1])[::-1] - (probabilities > 0)
        edges = lax.cummax(jnp.where(probabilities > 0, jnp.cumsum(probabilities), 0))
        return cls(probabilities, jnp.where(later > 0, edges, 2))

    def draw(self, key: Key[Array, ""], shape: tuple[int, ...] = ()) -> Int[Array, "..."]:
        u = draws.uniform(draws.words(key, shape))
        return jnp.sum(u[..., None] > self.edges[(None,) * len(shape)], -1, dtype=jnp.int32)
