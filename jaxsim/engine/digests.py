"""Hashes of data and of traced code, by which a checkpoint or a compiled kernel is known to be out of date."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Literal
from jaxtyping import PyTree

from jaxsim.compiler.jaxprs import jaxpr_of, programs
from jaxsim.contract import checked_step, is_absorbed, is_diverged
from jaxsim.model import Model, State
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.precision import is_real_parameter, with_array_parameters
from jaxsim.numerics.steering import steered
from jaxsim.parameters import contents


def digest(*values: Any) -> str:
    """A short hash of arrays, and of anything else by its text."""
    summary = hashlib.sha256()
    for leaf in jax.tree.leaves(values):
        if hasattr(leaf, "dtype") and hasattr(leaf, "shape"):
            array = np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)
            summary.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        else:
            summary.update(f"{leaf!r},".encode())
    return summary.hexdigest()[:16]


def code_digest(function: Callable[..., Any], model: Model, *arguments: PyTree) -> str:
    """A hash of what `function(model, *arguments)` computes. It holds for one version of JAX.

    It covers the constants that the code finds, such as global variables, but not the model's real parameters.
    """
    reals, rest = eqx.partition(with_array_parameters(model), is_real_parameter)
    with steered(for_cpu=False):  # So that it is the same on any device.
        program = jax.make_jaxpr(lambda reals, *own: function(eqx.combine(reals, rest), *own))(reals, *arguments)
    return program_digest(program)


def program_digest(program: Any) -> str:
    return digest([list(_terms(part)) for part in programs(program)])


def model_digest(model: Model, state: PyTree[jax.ShapeDtypeStruct], with_init: bool) -> str:
    def behaviour(model: Model, state: State) -> PyTree:
        key = jax.random.key(0)
        start = model.init(key) if with_init else None
        return start, checked_step(model, state, key), is_absorbed(model, state), is_diverged(model, state)

    return code_digest(behaviour, model, state)


def holds_users_code(tree: Any) -> bool:
    """Whether a class or function in it is not ours.

    JAX knows compiled code by the identity of its functions, and would not notice that a notebook has changed a
    variable which one of them reads. So the kernels of such code carry its hash too.
    """
    code = (item for _, item in contents(tree) if callable(item) or isinstance(item, eqx.Module))
    return not all(str(getattr(item, "__module__", "")).startswith("jaxsim.") for item in code)


def _terms(program: Any) -> Iterator[Any]:
    """A program's operations, without the names and addresses that vary from one process to the next."""
    jaxpr, places = jaxpr_of(program), dict[int, int]()

    def named(variables: list[Any]) -> list[Any]:
        return [v.val if isinstance(v, Literal) else places.setdefault(id(v), len(places)) for v in variables]

    # In JAX 0.12 a closure that Equinox has converted keeps its old tracers, whose values come as operands.
    constants = [str(own.aval) if isinstance(own, jax.core.Tracer) else own for own in getattr(program, "consts", [])]
    yield constants, named([*jaxpr.constvars, *jaxpr.invars])
    for step in jaxpr.eqns:
        settings = {name: value for name, value in step.params.items() if name != "name"}
        plain = [leaf for leaf in jax.tree.leaves(settings) if isinstance(leaf, int | float | str)]
        yield step.primitive.name, named(step.invars), named(step.outvars), plain, [str(v.aval) for v in step.outvars]
    yield named(jaxpr.outvars)
