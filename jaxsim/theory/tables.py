"""Theory of decision tables: static ones, antipersistent ones, and their observers."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxsim.theory.arguments import whole, within

Values = Float[ArrayLike, "*batch"]
Result = Float[np.ndarray, "*batch"]


def de_bruijn_cycles(order: int) -> int:
    """The number of cycles that hold each word of this many bits once, 2^(2^(n-1) - n).

    An antipersistent table of memory M has those of order M + 1.
    """
    order = int(whole("order", within("order", order, 1, 30)))
    return 1 << (2 ** (order - 1) - order)


def static_table_closing(steps: Values, memory: int) -> Result:
    """The chance that a static table first meets an earlier history at step t, on a random graph of 2^M nodes."""
    steps, entrances = whole("steps", steps).astype(int), 2 * 2 ** whole("memory", memory)
    hazard = np.minimum(np.arange(steps.max() + 1) / entrances, 1)
    return np.cumprod(1 - hazard)[steps - 1] * hazard[steps]


def static_table_period(memory: Values) -> Result:
    """The mean period (√π/2) 2^(M/2) of a static table, for large M."""
    return np.sqrt(np.pi) / 2 * 2 ** (whole("memory", memory) / 2)


def antipersistent_period(memory: Values) -> Result:
    """2^(M+1), the period of every antipersistent table."""
    return 2 ** (whole("memory", memory) + 1)


def antipersistent_cycle_share(memory: Values) -> Result:
    """2^-M, the share of an antipersistent table's states that lie on a cycle."""
    return 2 ** -whole("memory", memory)


def observer_success(memory: Values, observer_memory: Values) -> Result:
    """An observer's success on an antipersistent cycle: 1 with a longer memory, else (2^d - 1)/(2^(d+1) - 1).

    Here d = M - M_obs. Each of the observer's patterns is followed by 2^d zeros and 2^d ones in a cycle, and the
    formula takes their order to be random, which holds for large M. The thesis gives d = 1 and 2.

    >>> observer_success(16, [17, 16, 15, 14]).round(4).tolist()
    [1.0, 0.0, 0.3333, 0.4286]
    """
    shortfall = whole("memory", memory) - whole("observer_memory", observer_memory, 0)
    share = 2 ** -np.maximum(shortfall, 0)
    return np.where(shortfall < 0, 1, (1 - share) / (2 - share))[()]


def observer_success_near_guessing(flip_probability: Values, memory: Values, observer_memory: Values) -> Result:
    """1/2 - 2^-|M - M_obs| (p - 1/2), for p near 1/2. It is exact for equal memories. The thesis misprints the sign."""
    distance = abs(whole("memory", memory) - whole("observer_memory", observer_memory, 0))
    return 0.5 - 2**-distance * (within("flip_probability", flip_probability, 0, 1) - 0.5)


def observer_success_from_visits(flip_probability: float, visits: Float[ArrayLike, " count"] | None = None) -> float:
    """Σ_l π_l (1 + (1 - 2p)^(l+1))/2, for M_obs = M + 1.

    `visits[l]` is proportional to π_l, the chance of l visits to a pattern's companion between two of its own. By
    default it is 2^-(l+1), which is exact at p = 1/2.
    """
    weights = 0.5 ** np.arange(64) if visits is None else within("visits", visits)
    memory = (1 - 2 * within("flip_probability", flip_probability, 0, 1)) ** np.arange(1, len(weights) + 1)
    return float(np.average((1 + memory) / 2, weights=weights))
