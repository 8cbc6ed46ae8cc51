"""Parameters that a run varies in vain, since only `init` reads them."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.contract import checked_step, uses_key
from jaxsim.engine.groups import Group
from jaxsim.engine.plan import Plan
from jaxsim.flows.driven import Driven
from jaxsim.model import Model, State
from jaxsim.numerics.precision import precision, with_array_parameters
from jaxsim.results.doubt import SETTINGS, Doubt


def idle_parameters(plan: Plan, group: Group) -> Iterator[Doubt]:
    model, names = (
        group.model,
        [*plan.past.changed, *(plan.sweep.values if plan.initial_states and not plan.leg else ())],
    )
    if isinstance(model, Driven):
        names, model = [*names, *dict(model.schedules)], model.model
    for name in dict.fromkeys(names):
        if isinstance(model.parameters().get(name), float) and _shapes_only_the_start(
            model, name, group.state, plan.dtype
        ):
            yield Doubt(
                SETTINGS, f"Only the model's init reads {name}, so its new values do not change these replicas."
            )


def _shapes_only_the_start(model: Model, name: str, state: State, dtype: str) -> bool:
    def at(value: Array) -> Model:
        return with_array_parameters(model._rebuild(model.parameters() | {name: value}))

    with precision(dtype):
        value, key = jnp.asarray(model.parameters()[name]), jax.random.key(0)
        try:
            stepped = uses_key(lambda value, state: checked_step(at(value), state, key), value, state)
            return not stepped and uses_key(lambda value, key: at(value).init(key), value, key)
        except (TypeError, ValueError):  # Its constructor looks at the value, or it has no `init`.
            return False
