"""The checks that hold a model to its contract by tracing it, before any work is done."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxsim.core.model import Map, Model, Now, Output, State
from jaxsim.numerics.precision import as_state
from jaxsim.numerics.wide import Count

START = Count.of(0)

NARROWER = {"float64": "float32", "complex128": "complex64", "int64": "int32", "uint64": "uint32"}


def require_model(model: object) -> None:
    if isinstance(model, Model):
        return
    if isinstance(model, type):
        raise TypeError(f"model must be a jaxsim.Model, not a class; call it to build one, as in {model.__name__}()")
    if callable(model):
        hint = "wrap a step function in jaxsim.Map"
    elif isinstance(model, eqx.Module):
        hint = "a part of a model, such as a player, goes into its game"
    else:
        hint = "build one from jaxsim.models, or with jaxsim.Map"
    raise TypeError(f"model must be a jaxsim.Model, not {type(model).__name__}; {hint}")


def require_shapes(name: str, given: State, expected: State) -> None:
    shapes = [jax.tree.map(lambda leaf: list(leaf.shape), tree) for tree in (given, expected)]
    if shapes[0] != shapes[1]:
        raise ValueError(f"{name} has the shape {shapes[0]}, but the model's state has {shapes[1]}")


def checked_state(model: Model, state: State) -> State:
    """Return a user's state as arrays. A `Map` takes any shape, but the state must fit the sizes of other models."""
    state = as_state(state)
    if not isinstance(model, Map) and getattr(model, "start", True) is not None:
        require_shapes("state", state, state_shapes(model))
    return state


def checked_step(model: Model, state: State, key: Array, now: Now = START) -> tuple[State, Output]:
    """Call `model.step`, and raise an error that says how, if it changes the state's structure, shape or type."""
    try:
        result = model._step_at(state, key, now)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        message = "step must be traceable: use jax.numpy for numpy and math, and jnp.where for `if`"
        raise TypeError(f"{message}\n{error}").with_traceback(error.__traceback__) from None
    if not isinstance(result, tuple) or len(result) != 2:
        raise TypeError(f"{model.label()}.step must return (state, output)")
    before, after = jax.tree.structure(state), jax.tree.structure(result[0])
    if before != after:  # type: ignore[operator]
        hint = "; the function of a Map returns the new state alone" if isinstance(model, Map) else ""
        raise ValueError(f"step changes the state's structure from {before} to {after}; it must stay the same{hint}")
    leaves = []
    for (path, old), new in zip(jax.tree.leaves_with_path(state), jax.tree.leaves(result[0]), strict=True):
        name, new = f"state{jax.tree_util.keystr(path)}", jnp.asarray(new)
        if new.shape != old.shape:
            raise ValueError(f"step changes the shape of {name} from {old.shape} to {new.shape}; it must stay the same")
        fits = _in_32_bits(new) == _in_32_bits(old) or (new.weak_type and jnp.result_type(old, new) == old.dtype)
        if not fits:
            raise ValueError(
                f"step changes the type of {name} from {old.dtype} to {new.dtype}; start from the type that step "
                "returns, and leave the width of floats to dtype="
            )
        leaves.append(new if new.dtype == old.dtype else new.astype(old.dtype))
    return jax.tree.unflatten(before, leaves), jax.tree.map(jnp.asarray, result[1])


def _in_32_bits(array: Array) -> str:
    """Return the type that an array has in a run in float32. A step may return such a one in either precision."""
    return NARROWER.get(str(array.dtype), str(array.dtype))


def state_shapes(model: Model) -> PyTree[jax.ShapeDtypeStruct]:
    return eqx.filter_eval_shape(lambda model: as_state(model.init(jax.random.key(0))), model)


def is_absorbed(model: Model, state: State) -> Bool[Array, ""]:
    return _verdict("absorbed", model.absorbed(state))


def is_diverged(model: Model, state: State) -> Bool[Array, ""]:
    diverged = _verdict("diverged", model.diverged(state))
    for leaf in jax.tree.leaves(state):
        if jnp.issubdtype(leaf.dtype, jnp.inexact):
            diverged |= ~jnp.isfinite(leaf).all()
    return diverged


def _verdict(name: str, value: Array) -> Bool[Array, ""]:
    if jnp.shape(value) != ():
        raise ValueError(f"{name}(state) must return one truth value, not an array of shape {jnp.shape(value)}")
    return jnp.asarray(value, bool)
