"""A model's parameters are its constructor's arguments: how they are read back, and whether that loses any."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

import equinox as eqx
import jax
import numpy as np


@runtime_checkable
class Deriving(Protocol):
    """A model with values that follow from its parameters, and which `replace` and a sweep can set too."""

    def _derived(self) -> dict[str, float]:
        """Return the derived values by name."""

    def _solved(self, parameters: Mapping[str, Any], name: str, value: float) -> dict[str, Any]:
        """Return the changes to these parameters that bring a derived value nearest to this one."""


def derived_of(model: object) -> dict[str, float]:
    return model._derived() if isinstance(model, Deriving) else {}


def argument_names(module: eqx.Module) -> list[str]:
    return list(inspect.signature(type(module).__init__).parameters)[1:]


def arguments_of(module: eqx.Module) -> dict[str, Any]:
    """Return the constructor's arguments by name, as far as the module keeps them."""
    return {name: getattr(module, name) for name in argument_names(module) if hasattr(module, name)}


def arguments_of_parts(parts: Mapping[str, eqx.Module]) -> dict[str, Any]:
    """Return the parameters that a composed model has from its parts, each with its part's name as a prefix."""
    pairs = [(f"{name}_{key}", value) for name, part in parts.items() for key, value in arguments_of(part).items()]
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"the parts {list(parts)} give two parameters one name; rename one of them")
    return dict(pairs)


def rebuilt_parts(parts: Mapping[str, eqx.Module], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parts, rebuilt with the values in `parameters`, which are named as by `arguments_of_parts`."""
    return {
        name: type(part)(**{key: parameters[f"{name}_{key}"] for key in arguments_of(part)})
        for name, part in parts.items()
    }


class ConstructorCall:
    """The arguments with which a constructor was called. All are equal, so that they decide no compilation."""

    def __init__(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        self.arguments, self.keywords = arguments, keywords

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConstructorCall)

    def __hash__(self) -> int:
        return 0

    def again(self, kind: type[Any], old: Mapping[str, Any], new: Mapping[str, Any]) -> Any:
        """Call the constructor again, with the new values for those arguments that had the old ones."""
        call = inspect.signature(kind.__init__).bind(None, *self.arguments, **self.keywords)
        call.apply_defaults()
        rest = (
            call.arguments[name]
            for name, parameter in call.signature.parameters.items()
            if parameter.kind == parameter.VAR_KEYWORD
        )
        for named in (call.arguments, *rest):
            named.update(
                {name: value for name, value in new.items() if name in named and is_same(named[name], old.get(name))}
            )
        return kind(*call.args[1:], **call.kwargs)


def is_same(one: Any, other: Any) -> bool:
    return one is other or (not any(map(is_traced, (one, other))) and np.array_equal(one, other))


def contents(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a node and all that it holds, each with its path. Unlike a pytree's leaves, that includes static fields."""
    yield path, node
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        node = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    inner = node.items() if isinstance(node, Mapping) else enumerate(node) if isinstance(node, list | tuple) else ()
    for name, item in inner:
        yield from contents(item, f"{path}.{name}")


def require_faithful(original: eqx.Module, copy: eqx.Module) -> None:
    """Refuse a model that differs from the copy which its own parameters build. A sweep would run the copy."""
    ours, theirs = (
        {path: item for path, item in contents(module) if eqx.is_array_like(item) or isinstance(item, str)}
        for module in (original, copy)
    )
    for path in ours | theirs:
        if not _equal(ours.get(path), theirs.get(path)):
            raise ValueError(
                f"a copy of this {type(original).__name__} with the same parameters has another {path[1:]}, so they "
                "cannot be changed; have the constructor keep each argument, unchanged, in a field of the same name, "
                "and draw any random numbers from a fixed key, with a fixed dtype"
            )


def is_traced(module: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(module))


def _equal(first: Any, second: Any) -> bool:
    """Tell whether two values are equal, or the second is a tracer.

    Floats may differ by rounding, as they do when a constructor normalises what is normalised already.
    """
    if isinstance(second, jax.core.Tracer) or first is second:
        return True
    first, second = _data(first), _data(second)
    if first.shape == second.shape and first.dtype.kind in "fc" and second.dtype.kind in "fc":
        return np.allclose(first, second, rtol=2e-6, atol=0, equal_nan=True)
    return np.array_equal(first, second)


def _data(array: Any) -> np.ndarray:
    """Return any array as a NumPy array, which compares at once even within a trace."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        with jax.ensure_compile_time_eval():
            array = jax.random.key_data(array)
    return np.asarray(array)
