"""The exponents of one replica, as a pure function."""

from typing import Any

from jaxtyping import Array, Bool, Key

from jaxsim import checks
from jaxsim.analyses import tangent
from jaxsim.analyses.lyapunov.benettin import METHODS, Benettin
from jaxsim.analyses.lyapunov.resolution import Estimate, in_order, within_tolerance
from jaxsim.core.model import CHUNK, Model, State
from jaxsim.execute.alone import run_alone
from jaxsim.numerics.precision import precision_if_given


def lyapunov_exponents(
    model: Model,
    key: Key[Array, ""],
    *,
    steps: int,
    burn_in: int = 1000,
    state: State | None = None,
    exponents: int | None = None,
    interval: int = 1,
    method: str = "forward",
    dtype: Any = None,
) -> Estimate:
    """Return the exponents of one replica, as a pure function for use under `jit`, `vmap` and `grad`.

    It computes the leading `exponents`, by default all, in JAX's default float type or in `dtype`. Unlike
    `lyapunov_spectrum`, it neither chooses the interval nor looks at the replica's status. No exponent is `resolved`
    if rounding has made the orbit collapse onto an unstable cycle.

    >>> import jax, jaxsim as js
    >>> estimate = js.lyapunov_exponents(js.models.Cat(), jax.random.key(0), steps=100)
    >>> [round(value, 4) for value in estimate.exponents.tolist()]
    [0.9624, -0.9624]
    """
    with precision_if_given(dtype):
        return exponents_and_collapse(model, key, steps, burn_in, state, exponents, interval, method)[0]


def exponents_and_collapse(
    model: Model,
    key: Key[Array, ""],
    steps: int,
    burn_in: int,
    state: State | None,
    exponents: int | None,
    interval: int = 1,
    method: str = "forward",
) -> tuple[Estimate, Bool[Array, ""]]:
    interval = checks.integer("interval", interval, 1, CHUNK)

    def program(model: Model, state: State) -> Benettin:
        dimension = tangent.dimension_of(state)
        vectors = checks.integer("exponents", dimension if exponents is None else exponents, 1, dimension)
        return Benettin(vectors, interval, checks.choice("method", method, METHODS), frames=2)

    _, (measured, collapsed, *_) = run_alone(program, model, key, state, burn_in, steps)
    (rates, resolved), _ = in_order(measured, within_tolerance(measured))
    return Estimate(rates / tangent.time_unit(model), resolved & ~collapsed), collapsed
