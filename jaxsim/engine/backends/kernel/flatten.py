"""A trace as a plain list of operations: no calls, only the small primitives, and nothing twice or in vain."""

import collections
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from jaxsim.engine.backends.kernel.rewrites import REWRITES
from jaxsim.engine.jaxprs import CALLS, called_by, jaxpr_of, scope_of
from jaxsim.numerics.keys import is_key, key_type

UNCHANGED = ("copy", "copy_p", "optimization_barrier", "stop_gradient", "device_put", "reshard", "name", "pvary")
_BODIES = {"while": ("cond_jaxpr", "body_jaxpr"), "scan": ("jaxpr",), "cond": ()}


class Uncovered(Exception):
    """No kernel can be made. Its text completes "since ..."."""


@dataclasses.dataclass(eq=False)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    """A random key counts as one uint64."""
    constant: np.ndarray | None = None


class Operation(NamedTuple):
    name: str
    settings: dict[str, Any]
    inputs: list[Variable]
    outputs: list[Variable]
    bodies: Sequence["Program"] = ()


@dataclasses.dataclass(eq=False)
class Program:
    inputs: list[Variable]
    operations: list[Operation]
    outputs: list[Variable]

    def size(self) -> int:
        """The entries that all of its operations compute, with each loop's body counted once."""
        own = (
            math.prod(each.outputs[0].shape)
            for each in self.operations
            if each.name in ("add", "sub", "mul", "select_n")
        )
        return sum(own) + sum(body.size() for each in self.operations for body in each.bodies)

    def uses(self) -> collections.Counter[Variable]:
        return collections.Counter([*(own for each in self.operations for own in each.inputs), *self.outputs])


def variable_like(array: Any, constant: Any = None) -> Variable:
    if is_key(array):
        if array.dtype != key_type():
            raise Uncovered(f"kernels know only Threefry's random keys, not {array.dtype}")
        words = None if constant is None else np.array(jax.random.key_data(constant)).view(np.uint64)[..., 0]
        return Variable(array.shape, np.dtype(np.uint64), words)
    if array.dtype.kind not in "biuf" or array.dtype == np.float16:
        raise Uncovered(f"kernels have no numbers of the type {array.dtype}")
    return Variable(array.shape, array.dtype, None if constant is None else np.array(constant, array.dtype))


def flattened(trace: Any, fixed: Sequence[Variable] = ()) -> Program:
    """A loop's body gets the `fixed` variables as its first inputs. Of those that are the same, it reads the first."""
    inputs = [variable_like(own.aval) for own in jaxpr_of(trace).invars]
    lister = _Lister()
    outputs = lister.add(trace, [*(inputs[fixed.index(own)] for own in fixed), *inputs[len(fixed) :]])
    needed, kept = set(outputs), []
    for operation in reversed(lister.operations):
        if needed.intersection(operation.outputs):
            needed.update(operation.inputs)
            kept.append(operation)
    return Program(inputs, kept[::-1], outputs)


class _Lister:
    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.known: dict[Any, Any] = {}

    def add(self, trace: Any, inputs: Sequence[Variable]) -> list[Variable]:
        jaxpr = jaxpr_of(trace)
        constants = zip(jaxpr.constvars, getattr(trace, "consts", ()), strict=True)
        variables = dict(zip(jaxpr.invars, inputs, strict=True)) | {
            own: self._constant(own, value) for own, value in constants
        }

        def read(atoms: Sequence[Any]) -> list[Variable]:
            return [self._constant(own, own.val) if isinstance(own, Literal) else variables[own] for own in atoms]

        for equation in jaxpr.eqns:
            variables.update(zip(equation.outvars, self._results(equation, read(equation.invars)), strict=True))
        return read(jaxpr.outvars)

    def _constant(self, atom: Any, value: Any) -> Variable:
        new = variable_like(atom.aval, value)
        return self.known.setdefault((new.shape, new.dtype, np.asarray(new.constant).tobytes()), new)

    def _results(self, equation: Any, inputs: list[Variable]) -> list[Variable]:
        name, settings, called = equation.primitive.name, equation.params, called_by(equation)
        if name in UNCHANGED:
            return inputs
        if name in (*CALLS, "custom_vmap_call"):
            return self.add(called[0], inputs)
        if name in REWRITES:
            like = tuple(
                jax.ShapeDtypeStruct(own.aval.shape, own.aval.dtype)
                for own in (*equation.invars, *equation.outvars[:1])
            )
            return self.add(_rewritten(name, like, tuple(settings.items())), inputs)
        if name == "platform_index":  # The branch for any other platform is the last.
            return [Variable((), np.dtype(np.int32), np.array(len(settings["platforms"]) - 1, np.int32))]
        if name == "cond" and inputs[0].constant is not None:
            return self.add(called[int(inputs[0].constant)], inputs[1:])
        if equation.effects and name not in _BODIES:
            raise Uncovered(f"kernels have no primitive {name}")
        if name == "take" and (written := self.known.get((*inputs,))):
            return [written]
        outputs = [variable_like(own.aval) for own in equation.outvars]
        if name == "put" and settings["how"] is None and len(inputs) == 3 and math.prod(inputs[1].shape) == 1:
            self.known[outputs[0], inputs[1]] = inputs[2]
        if name in _BODIES:
            fixed = {"body_jaxpr": inputs[settings.get("cond_nconsts", 0) :][: settings.get("body_nconsts", 0)]}
            bodies = [flattened(settings[key], fixed.get(key, ())) for key in _BODIES[name]] or [
                *map(flattened, called)
            ]
            self.operations.append(Operation(name, settings | {"scope": scope_of(equation)}, inputs, outputs, bodies))
        elif (earlier := self.known.setdefault((name, repr(settings), *inputs), outputs)) is not outputs:
            return earlier
        else:
            self.operations.append(Operation(name, settings, inputs, outputs))
        return outputs


def _rewritten(name: str, like: tuple[jax.ShapeDtypeStruct, ...], settings: tuple[tuple[str, Any], ...]) -> Any:
    try:
        with jax.numpy_rank_promotion("allow"):
            return jax.make_jaxpr(functools.partial(REWRITES[name], result=like[-1], **dict(settings)))(*like[:-1])
    except NotImplementedError:
        raise Uncovered(f"kernels have no primitive {name} of this form or size") from None
