"""The search for what a user's functions read from around them: NumPy's arrays and generators, tracers and models."""

import contextlib
import dataclasses
import dis
import functools
import gc
import inspect
import itertools
import random
import re
import weakref
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, MethodType
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxsim import calls
from jaxsim.core.digests import digest
from jaxsim.core.ownership import is_users_class, is_users_file, is_users_function
from jaxsim.core.parameters import contents

_WRAPPERS = MethodType, property, classmethod, staticmethod, functools.cached_property
_MOST = 10_000
"""The most objects that one search visits."""

_seen: dict[int, str] = {}
"""The hash of each living array when it was last traced, by the array's identity."""


@contextlib.contextmanager
def with_present_arrays(tree: Any) -> Iterator[None]:
    """Within this context, a trace of the tree's code sees the present values of the NumPy arrays that it reads.

    JAX converts such an array once, and keeps the copy for as long as any trace holds it, whatever its settings. So if
    an array has been written to, or is wanted in another precision, all of JAX's traces must go.
    """
    marks = [(array, digest(array)) for array in _arrays(tree)]
    if any(_seen.get(id(array), mark) != mark or _has_wrong_copy(array) for array, mark in marks):
        _forget_traces()
    yield
    for array in _arrays(tree):  # Again, since tracing may itself have changed some.
        if id(array) not in _seen:
            weakref.finalize(array, _seen.pop, id(array), None)
        _seen[id(array)] = digest(array)


def releasing_arrays(function: Callable[calls.Arguments, calls.Value]) -> Callable[calls.Arguments, calls.Value]:
    """Have a function leave no copy of a NumPy array with JAX that would break the caller's own use of that array.

    A copy in another precision outlives the call if the array is read under one of the user's own `jit`s.
    """

    @functools.wraps(function)
    def released(*arguments: calls.Arguments.args, **keywords: calls.Arguments.kwargs) -> calls.Value:
        try:
            return function(*arguments, **keywords)
        finally:
            if any(map(_has_wrong_copy, _arrays((arguments, keywords)))):
                _forget_traces()

    return released


def _has_wrong_copy(array: np.ndarray) -> bool:
    """Tell whether a trace in the present precision would get other numbers than the array's, or another type."""
    if type(array) is not np.ndarray or array.dtype not in (np.float64, np.complex128, np.int64, np.uint64):
        return False
    trace = jax.make_jaxpr(lambda: jax.lax.reshape(array, (1, *array.shape)))()
    copied = np.asarray(trace.consts[0] if trace.consts else trace.eqns[0].invars[0].val)  # type: ignore[union-attr]
    with np.errstate(all="ignore"):
        return copied.tobytes() != array.astype(jax.dtypes.canonicalize_dtype(array.dtype)).tobytes()


def _forget_traces() -> None:
    jax.clear_caches()
    gc.collect()


def require_concrete(tree: Any) -> None:
    """Refuse a driver's call under one of JAX's transformations."""
    staged = jax.device_put(np.float32(0))  # Under `jit`, even this gives a tracer.
    values = staged, *jax.tree.leaves(tree), *(item for item, _ in _reached(tree))
    if any(isinstance(value, jax.core.Tracer) for value in values):
        raise TypeError(
            "this function manages a whole ensemble from Python, so it cannot run under jit, grad or vmap. It compiles "
            "by itself, and takes sweep= for many values. Use jaxsim.tuning.gradient for an ensemble's gradient, or "
            "the pure functions rollout and lyapunov_exponents"
        )


def read_by(function: Any) -> Iterator[Any]:
    """Yield the values that a function holds, or reads from around it."""
    if isinstance(function, functools.partial):
        yield from (
            function.func,
            *function.args,
            *function.keywords.values(),
            getattr(function.func, "__self__", None),
        )
    elif inspect.isfunction(function):
        yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It has no value yet.
                yield cell.cell_contents
        for value in map(function.__globals__.get, _names(function.__code__, "LOAD_GLOBAL")):
            yield value
            if inspect.ismodule(value) and is_users_file(getattr(value, "__file__", None)):
                yield from map(vars(value).get, _names(function.__code__, "LOAD_ATTR"))


def pythons_randomness(tree: Any) -> tuple[list[Any], set[CodeType]]:
    """Return the random generators that the tree's code can reach, and the functions that name a module of them."""
    found = [item for item, _ in _reached(tree)]
    generators = [
        item for item in found if isinstance(item, np.random.Generator | np.random.RandomState | random.Random)
    ]
    functions = filter(is_users_function, found)
    return generators, {
        function.__code__ for function in functions if any(_is_random(item, function) for item in read_by(function))
    }


def _is_random(item: Any, reader: Any) -> bool:
    if item is np:
        return any(name == "random" and owner is np for name, owner in _attributes(reader))
    source = item.__name__ if inspect.ismodule(item) else getattr(getattr(item, "__self__", item), "__module__", None)
    return (inspect.ismodule(item) or callable(item)) and bool(re.match(r"(numpy\.)?random\b", str(source)))


def _attributes(function: Any) -> Iterator[tuple[str, Any]]:
    """Yield the name of each attribute that the function reads from a global, with that global's value."""
    for first, second in itertools.pairwise(dis.get_instructions(function)):
        if first.opname == "LOAD_GLOBAL" and second.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield second.argval, function.__globals__.get(first.argval)


def _arrays(tree: Any) -> Iterator[np.ndarray]:
    return (item for item, held in _reached(tree) if held and isinstance(item, np.ndarray))


def _reached(tree: Any) -> Iterator[tuple[Any, bool]]:
    """Yield all that a user's code in the tree can reach, each with whether the way to it leads through a function."""
    waiting = [(item, False) for _, item in contents(tree) if callable(item) or dataclasses.is_dataclass(item)]
    visited: dict[tuple[int, bool], Any] = {}
    while waiting and len(visited) < _MOST:
        item, held = waiting.pop()
        if (id(item), held) not in visited:
            yield item, held
            visited[id(item), held] = item
            waiting += [(inner, True) for inner in _inside(item, held)]


def _inside(item: Any, held: bool) -> Iterator[Any]:
    if isinstance(item, Mapping | list | tuple):
        yield from list(item.values() if isinstance(item, Mapping) else item)[:1000]
    elif isinstance(item, functools.partial) or is_users_function(item):
        yield from read_by(item)
    elif isinstance(item, _WRAPPERS):
        yield from gc.get_referents(item)
    elif not inspect.ismodule(item):
        kinds = [kind for kind in (item if isinstance(item, type) else type(item)).__mro__ if is_users_class(kind)]
        yield from (member for kind in kinds for member in vars(kind).values())
        attributes = () if isinstance(item, type) else getattr(item, "__dict__", {}).values()
        if kinds or type(item).__name__.endswith("Namespace"):
            # The arrays in a model's own fields are its parameters, which are copied at each call.
            yield from attributes if held or not isinstance(item, eqx.Module) else ()
        elif callable(item):  # Such as a jitted function, or one with a rule for its derivative.
            yield from filter(callable, attributes)


@functools.lru_cache(1024)
def _names(code: CodeType, operation: str) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname == operation]
    return names + [name for inner in filter(inspect.iscode, code.co_consts) for name in _names(inner, operation)]
