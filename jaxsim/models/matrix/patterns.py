"""Where the patterns come from that a network sees."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from jaxsim import checks
from jaxsim.core.model import Quenched, State
from jaxsim.models.matrix.player import Lottery, Seat
from jaxsim.numerics import draws


class PatternSource(eqx.Module):
    """Gives a player a pattern of length `memory` each round. The two players' keys are the same if it is `shared`."""

    gives: ClassVar[str]

    def is_shared(self) -> bool:
        """Whether both players see the same pattern."""
        return False

    def init(self, key: Key[Array, ""], seat: Seat, memory: int) -> State:
        """Draw the source's starting state."""
        return ()

    @abc.abstractmethod
    def current(self, state: State, key: Key[Array, ""], memory: int) -> Array:
        """This round's pattern."""

    def typical(self, state: State, key: Key[Array, ""], memory: int) -> Array:
        """A random pattern like this round's, on which to sample a player's current strategy."""
        return self.current(state, key, memory)

    def advance(self, state: State, reply: Int[Array, ""], key: Key[Array, ""]) -> State:
        """The state after a round in which the opponent played `reply`."""
        return state


class GaussianPatterns(PatternSource):
    """Fresh N(0, 1) numbers each round, plus a constant vector along (1, ..., 1).

    Args:
        bias: y, the length of that vector.
        shared: whether both players see the same numbers.
    """

    bias: float
    shared: bool = eqx.field(static=True)

    gives: ClassVar = "numbers"

    def __init__(self, bias: float = 0.0, shared: bool = False) -> None:
        self.bias, self.shared = checks.real("bias", bias, 0), checks.switch("shared", shared)

    def is_shared(self) -> bool:
        return self.shared

    def current(self, state: State, key: Key[Array, ""], memory: int) -> Float[Array, " memory"]:
        return draws.normal(key, (memory,)) + self.bias / memory**0.5


class Window(NamedTuple):
    moves: Int[Array, " memory"]
    """From the last one backwards."""
    lottery: Quenched = Quenched(None)

    def after(self, move: Int[Array, ""]) -> "Window":
        return self._replace(moves=jnp.concatenate([move[None], self.moves[:-1]]))


class OpponentMoves(PatternSource):
    """The opponent's last moves. The window starts uniformly at random."""

    gives: ClassVar = "moves"

    def init(self, key: Key[Array, ""], seat: Seat, memory: int) -> Window:
        return Window(draws.below(draws.words(key, (memory,)), seat.replies))

    def current(self, state: Window, key: Key[Array, ""], memory: int) -> Int[Array, " memory"]:
        return state.moves

    def typical(self, state: Window, key: Key[Array, ""], memory: int) -> Int[Array, " memory"]:
        """Independent moves with the window's own frequencies."""
        return state.moves[draws.below(draws.words(key, (memory,)), memory)]

    def advance(self, state: Window, reply: Int[Array, ""], key: Key[Array, ""]) -> Window:
        return state.after(reply)


class EquilibriumMoves(PatternSource):
    """An artificial series in place of the opponent's: the window slides by one draw from his optimal strategy."""

    gives: ClassVar = "moves"

    def init(self, key: Key[Array, ""], seat: Seat, memory: int) -> Window:
        lottery = Lottery.of(seat.equilibrium()[1])
        return Window(lottery.draw(key, (memory,)), Quenched(lottery))

    def current(self, state: Window, key: Key[Array, ""], memory: int) -> Int[Array, " memory"]:
        return state.moves

    def typical(self, state: Window, key: Key[Array, ""], memory: int) -> Int[Array, " memory"]:
        return state.lottery.value.draw(key, (memory,))

    def advance(self, state: Window, reply: Int[Array, ""], key: Key[Array, ""]) -> Window:
        return state.after(state.lottery.value.draw(key))


DEFAULT_SOURCES = {"numbers": GaussianPatterns, "moves": OpponentMoves}
