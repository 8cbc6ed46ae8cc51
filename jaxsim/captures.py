"""The values that a user's functions read from around them, and the faults that come of those.

JAX knows a traced function, and a NumPy array that it has met, by their identity. So it misses that a notebook has
changed a global or an array, and keeps an array in the precision in which it first saw it.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import itertools
import numbers
import os
import random
import re
import site
import sys
import sysconfig
import weakref
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

import jax
import numpy as np

from jaxsim.parameters import contents

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), *jax.__path__)
_OURS = os.path.dirname(__file__) + os.sep
_MOST = 10_000
"""Objects to visit."""

_seen: dict[int, Any] = {}
"""What each living function or array held when it was last traced, by its identity."""


@contextlib.contextmanager
def afresh(tree: Any, dtype: str) -> Iterator[None]:
    """Within it, a trace of the tree's code sees today's values. If one has changed, JAX must forget all its traces."""
    if any(_seen.get(id(holder), mark) != mark for holder, mark in _marks(tree, dtype)):
        jax.clear_caches()
        _seen.clear()
    yield
    for holder, mark in _marks(tree, dtype):  # Again, since tracing may itself have changed some.
        if id(holder) not in _seen:
            weakref.finalize(holder, _seen.pop, id(holder), None)
        _seen[id(holder)] = mark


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
    """The values that a function holds, or reads from around it."""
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
            if inspect.ismodule(value) and _is_users(getattr(value, "__file__", None)):
                yield from map(vars(value).get, _names(function.__code__, "LOAD_ATTR"))


def pythons_randomness(tree: Any) -> tuple[list[Any], set[CodeType]]:
    """The random generators that the tree's code can reach, and the functions that name a module of them."""
    found = [item for item, _ in _reached(tree)]
    generators = [own for own in found if isinstance(own, np.random.Generator | np.random.RandomState | random.Random)]
    functions = (own for own in found if inspect.isfunction(own) and _is_users(own.__code__.co_filename))
    return generators, {own.__code__ for own in functions if any(_is_random(item, own) for item in read_by(own))}


def _is_random(item: Any, reader: Any) -> bool:
    if item is np:
        return any(name == "random" and owner is np for name, owner in _attributes(reader))
    source = item.__name__ if inspect.ismodule(item) else getattr(getattr(item, "__self__", item), "__module__", None)
    return (inspect.ismodule(item) or callable(item)) and bool(re.match(r"(numpy\.)?random\b", str(source)))


def _attributes(function: Any) -> Iterator[tuple[str, Any]]:
    """Those that it takes of a global, each with that global."""
    for first, second in itertools.pairwise(dis.get_instructions(function)):
        if first.opname == "LOAD_GLOBAL" and second.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield second.argval, function.__globals__.get(first.argval)


def summary_of(function: Any) -> str:
    """A text that changes with any number, string or array that the function can reach."""
    return repr([_text(item) for item, _ in _reached(function, held=True)])


def _marks(tree: Any, dtype: str) -> Iterator[tuple[Any, Any]]:
    for item, held in _reached(tree):
        if isinstance(item, np.ndarray) and held:
            yield item, (_text(item), dtype)
        elif inspect.isfunction(item) and held:  # One that jaxsim calls itself is traced anew each time.
            yield item, summary_of(item)


def _reached(tree: Any, held: bool = False) -> Iterator[tuple[Any, bool]]:
    """All that a user's code in the tree can reach, and for each whether the way to it leads through a function."""
    waiting = [(item, held) for _, item in contents(tree) if callable(item) or dataclasses.is_dataclass(item)]
    visited: dict[tuple[int, bool], Any] = {}
    while waiting and len(visited) < _MOST:
        item, held = waiting.pop()
        if (new := (id(item), held) not in visited) or isinstance(item, numbers.Number | str):
            yield item, held
        if new:
            visited[id(item), held] = item
            waiting += [(own, True) for own in _inside(item, held)]


def _inside(item: Any, held: bool) -> Iterator[Any]:
    if isinstance(item, Mapping | list | tuple):
        yield from list(item.values() if isinstance(item, Mapping) else item)[:1000]
    elif inspect.ismethod(item):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, functools.partial) or (inspect.isfunction(item) and _is_users(item.__code__.co_filename)):
        yield from read_by(item)
    elif callable(item) and not isinstance(item, type) and hasattr(item, "__wrapped__"):
        yield item.__wrapped__
    elif not inspect.ismodule(item):
        kinds = [kind for kind in (item if isinstance(item, type) else type(item)).__mro__ if _is_users_class(kind)]
        yield from (own for kind in kinds for name, own in vars(kind).items() if not name.startswith(("__", "_abc")))
        if held and not isinstance(item, type) and (kinds or type(item).__name__.endswith("Namespace")):
            yield from getattr(item, "__dict__", {}).values()


def _text(item: Any) -> Any:
    if type(item).__module__.startswith(("pandas", "xarray")) and hasattr(item, "to_numpy"):
        item = item.to_numpy()
    if isinstance(item, np.ndarray):
        return item.shape, hashlib.sha1(item.tobytes(), usedforsecurity=False).hexdigest()
    if isinstance(item, jax.Array) or inspect.isfunction(item):
        return id(item) if isinstance(item, jax.Array) else hash(item.__code__)
    return item if isinstance(item, numbers.Number | str) else None


def _is_users(file: str | None) -> bool:
    return file is not None and not file.startswith((*_LIBRARIES, _OURS, "<frozen"))


@functools.cache
def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or kind.__module__ == "__main__" or _is_users(getattr(module, "__file__", None))


@functools.lru_cache(1024)
def _names(code: CodeType, operation: str) -> list[str]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname == operation]
    return own + [name for inner in filter(inspect.iscode, code.co_consts) for name in _names(inner, operation)]
