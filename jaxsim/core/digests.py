"""Hashes of data and of code, by which a compiled program or a checkpoint is known to be out of date."""

import dataclasses
import enum
import functools
import hashlib
import inspect
import itertools
import numbers
import re
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jaxsim.core.jaxprs import CALLS, Equation, Trace, called_by, interpret, is_trace, jaxpr_of
from jaxsim.core.ownership import is_users_function
from jaxsim.numerics.keys import is_key


def digest(*values: Any) -> str:
    """Return a short hash of arrays, and of anything else by its text."""
    summary = hashlib.sha256()
    for leaf in jax.tree.leaves(values):
        if hasattr(leaf, "dtype") and hasattr(leaf, "shape"):
            array = np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)
            summary.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        else:
            summary.update(f"{leaf!r},".encode())
    return summary.hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Fingerprint:
    """Two traces or functions with equal fingerprints compute the same, with one version of JAX."""

    text: str
    """This hash is the same in every process. Of functions and other `objects` it knows only the names."""
    objects: tuple[Any, ...] = dataclasses.field(hash=False, repr=False)
    """What cannot be looked into, such as a callback's code, is compared as JAX would compare it."""


def fingerprint(*values: Any) -> Fingerprint:
    """Return the fingerprint of traces, functions or settings. Nothing is left out but the rules for derivatives."""
    reader = _Reader()
    reader.read(values)
    return Fingerprint(reader.text(), tuple(reader.objects))


class _Itself:
    """It is equal only to a wrapper of the very same object."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value


class _Reader:
    def __init__(self, open_functions: tuple[Any, ...] = ()) -> None:
        self.terms: list[Any] = []
        self.objects: list[Any] = []
        self.open_functions = open_functions

    def read(self, value: Any) -> None:
        self.terms.append(type(value).__name__)
        if isinstance(value, jax.core.Tracer):  # A closure can keep one, whose value then comes as an operand.
            self.terms.append(str(value.aval))
        elif value is None or isinstance(value, numbers.Number | str | bytes | enum.Enum | np.dtype):
            self.terms.append(repr(value))
        elif isinstance(value, jax.Array) or (hasattr(value, "__array__") and not isinstance(value, type)):
            self.terms.append(digest(value if isinstance(value, jax.Array) else np.asarray(value)))
        elif is_trace(value):
            self._trace(value)
            self.read(jax.tree.structure(getattr(value, "shapes", None)))  # The names in a dict of results count too.
        elif inspect.isfunction(value):
            self._function(value)
        elif (parts := self._parts(value)) is not None:
            self.terms.append(len(parts))
            for part in parts:
                self.read(part)
        else:
            mutable = not isinstance(value, Hashable)
            self.terms.append(None if mutable else _lasting_text(value))
            self.objects.append(_Itself(value) if mutable else value)

    def _parts(self, value: Any) -> list[Any] | None:
        """A user's function may write to a list or a dict that it holds, so there an equal one would not do."""
        is_held = any(map(is_users_function, self.open_functions))
        if isinstance(value, tuple) or (isinstance(value, list | dict) and not is_held):
            return list(value.items() if isinstance(value, dict) else value)
        if isinstance(value, functools.partial):
            return [value.func, value.args, tuple(value.keywords.items())]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
        return None

    def _function(self, function: Any) -> None:
        """What a function holds can change as it runs, so that is no part of the lasting text."""
        self.terms.append(function.__qualname__)
        if function not in self.open_functions:
            inner = _Reader((*self.open_functions, function))
            inner.read((function.__defaults__, tuple((function.__kwdefaults__ or {}).items())))
            inner.read(tuple(map(_contents, function.__closure__ or ())))
            self.objects += [function.__code__, _Itself(function.__globals__), inner.text(), *inner.objects]

    def text(self) -> str:
        return hashlib.sha256(repr(self.terms).encode()).hexdigest()[:32]

    def _trace(self, trace: Trace) -> None:
        numbering = itertools.count()

        def numbered(variables: list[Any]) -> list[int]:
            self.terms.append([str(variable.aval) for variable in variables])
            return [next(numbering) for _ in variables]

        def constant(like: Any, value: Any) -> int:
            self.read((str(like), value if isinstance(value, jax.Array | None) else np.asarray(value, like.dtype)))
            return next(numbering)

        def apply(equation: Equation, operands: list[int]) -> list[int]:
            self.terms.append((equation.primitive.name, operands, _lasting_text(equation.ctx)))
            is_transparent = equation.primitive.name in (*CALLS, "custom_vmap_call")
            self.read(tuple(called_by(equation) if is_transparent else sorted(equation.params.items())))
            return numbered(equation.outvars)

        self.terms.append(interpret(trace, numbered(jaxpr_of(trace).invars), apply, constant))


def _lasting_text(value: Any) -> str:
    """Return a value's text without the addresses, which differ from one process to the next."""
    return re.sub(r"0x[0-9a-fA-F]+", "", repr(value))


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None
