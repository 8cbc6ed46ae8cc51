"""A model's step as a trace, so that a run calls the user's function once, however many programs it compiles."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Key, PyTree

from jaxsim.core import tracing
from jaxsim.core.contract import checked_step, is_absorbed, is_diverged
from jaxsim.core.digests import Fingerprint, fingerprint
from jaxsim.core.jaxprs import Trace, called_by, dependence, equations, jaxpr_of
from jaxsim.core.model import Model, Output, State
from jaxsim.core.tracing import Form, Traced
from jaxsim.memory import require_room, tree_bytes
from jaxsim.numerics.keys import key_type
from jaxsim.numerics.precision import as_state
from jaxsim.numerics.wide import Count


@dataclasses.dataclass(frozen=True)
class TracedModel:
    """It holds for any values of the model's real parameters. Two are equal if they compute the same."""

    step: Traced = dataclasses.field(compare=False)
    init: Traced | None = dataclasses.field(compare=False)
    """It is None if the starts are given."""
    code: Fingerprint
    """It covers the step, `init`, the time step, and the tests for absorption and divergence."""

    def take_step(self, model: Model, state: State, key: Key[Array, ""], now: Count) -> tuple[State, Output]:
        return self.step(tracing.data_of(model), state, key, now)

    def is_random(self) -> bool:
        """Tell whether the next state depends on the step's key."""
        inputs, states = len(self.step.jaxpr.invars), len(jax.tree.leaves(self.step.shapes[0]))
        key = inputs - len(Count._fields) - 1
        return any(dependence(self.step, [place == key for place in range(inputs)]).results[:states])

    def operations(self) -> float:
        """Return roughly how many numbers a step computes, which is infinite if it has a loop of unknown length."""
        return _operations(self.step)

    def rounds_to_float32(self) -> bool:
        """Tell whether the step, as it was traced in float64, itself cuts some of its values to float32."""
        casts = (step for step in equations(self.step) if step.primitive.name == "convert_element_type")
        return any(
            step.params["new_dtype"] == jnp.float32 and given.dtype == jnp.float64 and not given.weak_type
            for step in casts
            for given in [step.invars[0].aval]
        )

    def blank_output(self) -> Output:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), self.step.shapes[1])


def traced_model(model: Model, state: PyTree[jax.ShapeDtypeStruct] | None) -> TracedModel:
    """Trace a model whose real parameters are arrays. The shape of the `state` is given if `init` is not to be used."""
    if not tracing.holds_users_code(model):
        return _traced_once(Form.of(model), Form.of(state))
    with tracing.afresh():
        return _traced(Form.of(model), Form.of(state))


def derivatives(trace: Traced) -> Fingerprint | None:
    """Return the fingerprint of a trace's derivatives, if it has rules of its own for them."""
    names = {equation.primitive.name for equation in equations(trace)}
    like = [tracing.shape_of(variable.aval) for variable in trace.jaxpr.invars]

    def derivative(*inputs: Array) -> PyTree:
        floats, rest = eqx.partition(inputs, eqx.is_inexact_array)

        def function(floats: PyTree) -> PyTree:
            return eqx.filter(trace(eqx.combine(floats, rest)), eqx.is_inexact_array)

        if "custom_vjp_call" not in names:
            return jax.jvp(function, (floats,), (floats,))
        results, pull_back = jax.vjp(function, floats)
        return pull_back(results)

    try:
        with tracing.afresh():
            return fingerprint(Traced(derivative, *like)) if names & {"custom_jvp_call", "custom_vjp_call"} else None
    except (TypeError, ValueError, NotImplementedError):  # Whoever needs the derivative meets this fault again.
        return None


def _operations(trace: Trace) -> float:
    total = 0.0
    for equation in jaxpr_of(trace).eqns:
        if equation.primitive.name == "while" or "callback" in equation.primitive.name:
            return math.inf
        inner = sum(map(_operations, called_by(equation))) * equation.params.get("length", 1)
        total += inner or max((math.prod(it.aval.shape) for it in (*equation.invars, *equation.outvars)), default=0)
    return total


def _traced(form: Form, given: Form) -> TracedModel:
    key, init, state = jax.ShapeDtypeStruct((), key_type()), None, given.filled(given.shapes)
    if state is None:
        init = Traced(lambda arrays, key: as_state(form.filled(arrays).init(key)), form.shapes, key)
        state = init.shapes
    require_room(tree_bytes(state), "the state", "the model's size")
    step = Traced(lambda arrays, *rest: checked_step(form.filled(arrays), *rest), form.shapes, state, key, Count.of(0))

    def verdicts(arrays: list[Array], state: State) -> PyTree:
        model = form.filled(arrays)
        return is_absorbed(model, state), is_diverged(model, state), model.time_step()

    return TracedModel(step, init, fingerprint(init, step, Traced(verdicts, form.shapes, state)))


_traced_once = tracing.cached_as_by_jax(_traced)
