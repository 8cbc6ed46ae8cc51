"""The check that a model leaves the `Quenched` parts of its state alone."""

import jax
import numpy as np

from jaxsim.core.contract import checked_step
from jaxsim.core.model import Model, State, is_quenched
from jaxsim.core.traced_model import TracedModel
from jaxsim.core.tracing import data_of
from jaxsim.dynamics.driven import Driven
from jaxsim.dynamics.field import Flow
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.precision import as_state, with_array_parameters


def require_quenched_at_rest(model: Model, traced: TracedModel, given: State | None) -> None:
    """Refuse a step that changes a quenched part, and a vector field that gives it a velocity.

    A field may return zero there, or the part itself. Unless the trace shows that the step just hands the parts on,
    it is tried on a start: the given one, or else one from `init`.
    """
    parts = jax.tree.leaves(traced.step.shapes[0], is_leaf=is_quenched)
    places = np.flatnonzero([is_quenched(part) for part in parts for _ in jax.tree.leaves(part)])
    inner, jaxpr = model.model if isinstance(model, Driven) else model, traced.step.jaxpr
    handed_on = all(jaxpr.outvars[place] is jaxpr.invars[len(data_of(model)) + place] for place in places)
    if not places.size or (handed_on and not isinstance(inner, Flow)):
        return
    key, inner = jax.random.key(0), with_array_parameters(inner)
    state = as_state(inner.init(key) if given is None else given)
    after = inner._field_from(0.0)(state, 0) if isinstance(inner, Flow) else checked_step(inner, state, key)[0]
    before, after = jax.tree.leaves_with_path(state), jax.tree.leaves(after)
    for (path, old), new in ((before[place], after[place]) for place in places if not is_key(before[place][1])):
        if not np.array_equal(old, new, equal_nan=True) and (not isinstance(inner, Flow) or np.any(new)):
            raise ValueError(
                f"the model changes state{jax.tree_util.keystr(path)}, which is Quenched. Return that part as it is, "
                "or take it out of Quenched"
            )
