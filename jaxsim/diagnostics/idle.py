"""The tests for parameters whose changes do not act as one would think, as when only `init` reads them."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.core.contract import checked_step
from jaxsim.core.jaxprs import depends_on_first
from jaxsim.core.model import Model, State
from jaxsim.dynamics.driven import Driven
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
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


def ramped_frequencies(plan: Plan, group: Group) -> Iterator[Doubt]:
    if not isinstance(model := group.model, Driven) or model.model._period() is None:
        return
    with precision(plan.dtype):
        ramped = depends_on_first(lambda time, _: model._at(time)._period(), jnp.zeros(()), ())
    advice = (
        "A schedule changes the force's period. The phase is then ω(t) t, and not the integral of ω, so the force has "
        "another frequency than ω(t). Write the phase that you mean into a field with the argument t."
    )
    if ramped:
        yield Doubt(SETTINGS, advice)


def _shapes_only_the_start(model: Model, name: str, state: State, dtype: str) -> bool:
    def at(value: Array) -> Model:
        return with_array_parameters(model._rebuild(model.parameters() | {name: value}))

    with precision(dtype):
        value, key = jnp.asarray(model.parameters()[name]), jax.random.key(0)
        try:
            stepped = depends_on_first(lambda value, state: checked_step(at(value), state, key), value, state)
            return not stepped and depends_on_first(lambda value, key: at(value).init(key), value, key)
        except (TypeError, ValueError):  # Its constructor looks at the value, or it has no `init`.
            return False
