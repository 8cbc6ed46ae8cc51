"""What all players know before a round: the real history of winners, or an invented one."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, UInt32

from jaxsim import checks
from jaxsim.numerics import draws

MAX_PATTERNS = 2**26


def checked_patterns(patterns: int) -> int:
    if checks.integer("patterns", patterns) > MAX_PATTERNS:
        raise ValueError(f"a table of {patterns} patterns is too large for memory; the limit is {MAX_PATTERNS}")
    return int(patterns)


def rounds_in(patterns: int, options: int) -> int:
    """The M for which Q^M is this number of patterns."""
    rounds = round(math.log(patterns, options))
    if options**rounds != patterns:
        lower = options ** math.floor(math.log(patterns, options))
        raise ValueError(
            f"with a real history, patterns must be a power of options = {options}, such as {lower} or "
            f"{lower * options}, not {patterns}; a random history takes any number"
        )
    return rounds


class News(eqx.Module):
    """The history, of which each population reads as much as it needs. Equal memories see the same."""

    options: int = eqx.field(static=True)
    winners: Int[Array, " memory"]
    """The real winners, from the last one backwards."""
    rumour: UInt32[Array, " 2"] | None
    """The key data of this round's random history, or None for the real one."""
    used: UInt32[ArrayLike, ""] | None = None
    """How many of a random history's patterns occur, if the tables have room for more."""

    @property
    def last_winner(self) -> Int[Array, ""]:
        """The room that really won the last round, whatever the kind of history."""
        return self.winners[0]

    def window(self, memory: int) -> Int[Array, " memory"]:
        """The last winners in the history, from the last one backwards."""
        if self.rumour is None:
            if memory > len(self.winners):
                raise ValueError(f"a population reads {memory} winners, so its `rounds_read` must return that many")
            return self.winners[:memory]
        # A word gives its leading digits in base Q; few enough that they are uniform to one part in a million.
        exact = 32 % math.log2(self.options) == 0
        digits = int((32 if exact else 12) / math.log2(self.options))
        word, digit = np.divmod(np.arange(memory, dtype=np.uint32), digits)
        return draws.below(draws.words_at(self.rumour, word) * self.options**digit, self.options)

    def pattern(self, patterns: int) -> Int[Array, ""]:
        """The history as a number μ below `patterns`, with the last winner as its leading digit."""
        if self.rumour is not None:
            return _invented(self.rumour, patterns if self.used is None or patterns == 1 else self.used)
        rounds = rounds_in(patterns, self.options)
        return jnp.sum(self.window(rounds) * self.options ** np.arange(rounds, dtype=np.int32)[::-1], dtype=jnp.int32)


def _invented(rumour: UInt32[Array, " 2"], patterns: Any) -> Int[Array, ""]:
    return draws.below(draws.words_at(rumour, np.uint32(0)), patterns)
