"""The pure rollout of one replica, for use under `jit`, `vmap` and `grad`."""

from typing import Any, NamedTuple

from jaxtyping import Array, Key, PyTree

from jaxsim.analyses.averages.observation import Observation
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, State
from jaxsim.execute.alone import run_alone
from jaxsim.numerics.precision import precision_if_given
from jaxsim.numerics.wide import Wide
from jaxsim.observables.selection import Observe, parse_request


class Rollout(NamedTuple):
    """The last state, and the value of each observable by name."""

    state: State
    observed: dict[str, PyTree]


def rollout(
    model: Model,
    key: Key[Array, ""],
    *,
    steps: int,
    burn_in: int = 0,
    state: State | None = None,
    observe: Observe = "trace",
    dtype: Any = None,
) -> Rollout:
    """Run one replica, from `state` or else from `model.init`.

    `observe` is as in `simulate`; by default it keeps every output. The `dtype` is by default JAX's own.

    >>> import jax, jaxsim as js
    >>> halve = js.Map(lambda x: x / 2)
    >>> js.rollout(halve, jax.random.key(0), steps=3, state=8.0).observed["trace"].tolist()
    [4.0, 2.0, 1.0]
    """
    require_model(model)
    request = parse_request(model, observe)
    with precision_if_given(dtype):
        end, observed = run_alone(lambda model, _: Observation(request, steps), model, key, state, burn_in, steps)
        values = [value.value() if isinstance(value, Wide) else value for value in observed.values]
    return Rollout(end, {name: value for (name, _), value in zip(request, values, strict=True)})
