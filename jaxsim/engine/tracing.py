"""What a trace tells before any work is done: a job's faults, its size, and whether code has changed."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jaxtyping import PyTree

from jaxsim.engine import kernel
from jaxsim.engine.devices import is_key
from jaxsim.engine.ensemble import Ensemble, Group
from jaxsim.engine.kernel import Carry, Job, Outcome
from jaxsim.engine.layout import Footprint, tree_bytes
from jaxsim.engine.precision import precision

PROBE = 61
"""The lanes of a traced tile. It is a prime, so that the arrays that grow with the lanes can be told by their size."""


def rehearse(ensemble: Ensemble, group: Group, job: Job, data: PyTree = None) -> tuple[Footprint, Carry, Outcome]:
    """Trace a run, which raises any fault of the model. The shapes are those of `PROBE` lanes."""
    rows = np.zeros(PROBE, int)
    given = jax.tree.map(lambda like: jax.ShapeDtypeStruct((PROBE, *like.shape), like.dtype), group.state)
    with precision(ensemble.dtype):
        task = kernel.task_of(ensemble, group, job, rows, jax.tree.map(lambda leaf: leaf[rows], data))
        trace = jax.make_jaxpr(lambda given: kernel.rehearse(task, given), return_shape=True)
        program, (carry, outcome) = trace(None if ensemble.initial_states is None else given)
    arrays = [out.aval for part in _programs(program) for step in _jaxpr(part).eqns for out in step.outvars]
    own = [array for array in arrays if hasattr(array, "shape") and math.prod(array.shape) % PROBE == 0]
    size = math.ceil(tree_bytes(carry) / PROBE)
    return Footprint(size, max(map(tree_bytes, own), default=0) // PROBE, size), carry, outcome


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


def code_digest(function: Callable[..., Any], *arguments: PyTree) -> str:
    """A hash of what a function computes, its constants included. It holds for one version of JAX."""
    return digest([list(_terms(part)) for part in _programs(jax.make_jaxpr(function)(*arguments))])


def _jaxpr(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def _programs(program: Any) -> Iterator[Any]:
    """A traced program, and all that it calls."""
    yield program
    for step in _jaxpr(program).eqns:
        for value in step.params.values():
            for item in value if isinstance(value, tuple) else [value]:
                if hasattr(_jaxpr(item), "eqns"):
                    yield from _programs(item)


def _terms(program: Any) -> Iterator[Any]:
    """A program's operations, without the names and addresses that vary from one process to the next."""
    jaxpr, places = _jaxpr(program), dict[int, int]()

    def named(variables: list[Any]) -> list[Any]:
        return [v.val if isinstance(v, Literal) else places.setdefault(id(v), len(places)) for v in variables]

    yield getattr(program, "consts", []), named([*jaxpr.constvars, *jaxpr.invars])
    for step in jaxpr.eqns:
        settings = {name: value for name, value in step.params.items() if name != "name"}
        plain = [leaf for leaf in jax.tree.leaves(settings) if isinstance(leaf, int | float | str)]
        yield step.primitive.name, named(step.invars), named(step.outvars), plain, [str(v.aval) for v in step.outvars]
    yield named(jaxpr.outvars)
