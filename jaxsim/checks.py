"""Checks of arguments. Each error names the parameter, the value given and the values allowed."""

import contextlib
import difflib
import inspect
import math
import numbers
from collections.abc import Collection
from typing import Any

import jax
import numpy as np


def integer(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as an int. A float is taken if it is whole, so that `steps=1e6` works."""
    single = isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 and isinstance(value.dtype, np.dtype)
    number = value.item() if single else value
    whole = isinstance(number, numbers.Real) and not isinstance(number, bool) and number % 1 == 0
    if not whole or number < minimum or (maximum is not None and number > maximum):
        allowed = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be a whole number {allowed}, not {_show(value)}")
    return int(number)


def real(name: str, value: Any, minimum: float = -math.inf, maximum: float = math.inf, *, vector: bool = False) -> Any:
    """Return `value` as a finite float or, with `vector`, an array of them. A traced value passes unchecked."""
    if isinstance(value, jax.core.Tracer):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or (array.ndim and not vector):
        hint = "; use sweep= for several values" if array.ndim and not vector else ""
        raise ValueError(f"{name} must be a real number, not {_show(value)}{hint}")
    bad = ~(np.isfinite(array) & (array >= minimum) & (array <= maximum))
    if bad.any():
        allowed = f" of at least {minimum:g}" if minimum > -math.inf else ""
        allowed = f" from {minimum:g} to {maximum:g}" if maximum < math.inf else allowed
        raise ValueError(f"{name} must be a finite number{allowed}, not {array[bad][0]}")
    return array.astype(float) if array.ndim else float(array)


def positive(name: str, value: Any) -> Any:
    """Return `value` as a finite float above zero."""
    value = real(name, value)
    if isinstance(value, float) and value <= 0:
        raise ValueError(f"{name} must be a finite number above 0, not {value:g}")
    return value


def switch(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text is refused, since "no" would count as true."""
    if not isinstance(value, bool | np.bool | int) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {_show(value)}")
    return bool(value)


def savable_name(name: Any) -> str:
    """Return the name of a variable or an axis, if a netCDF file can hold it."""
    if not isinstance(name, str) or name in ("", ".") or "/" in name or not name.isprintable():
        raise ValueError(f"{name!r} cannot name a result or its axis: use printable characters other than '/'")
    return name


def is_random(probability: Any) -> bool:
    """Tell whether an event of this probability needs a random number. A traced one may."""
    return isinstance(probability, jax.core.Tracer) or 0 < probability < 1


def choice(kind: str, value: Any, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the names `allowed`."""
    if isinstance(value, str) and value in allowed:
        return value
    raise ValueError(f"unknown {kind} {_show(value)}{alternatives(value, allowed)}")


def alternatives(value: Any, allowed: Collection[str]) -> str:
    """Return the end of a message about a name that is not allowed."""
    close = difflib.get_close_matches(str(value).lower(), allowed, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"{hint}; choose from {', '.join(allowed)}" if allowed else "; there are none"


def function(name: str, value: Any, /, *arguments: str, **keywords: Any) -> Any:
    """Return `value` if it can be called with so many `arguments`, and with these `keywords`."""
    wanted = f"{name} must be a function of ({', '.join(arguments)})"
    if not callable(value):
        raise TypeError(f"{wanted}, not {_show(value)}")
    try:
        with contextlib.suppress(ValueError):  # Some built-in functions have no signature.
            inspect.signature(value).bind(*arguments, **keywords)
    except TypeError as error:
        raise TypeError(f"{wanted}; this one cannot be called so: {error}") from None
    return value


def takes(value: Any, name: str, after: int = 1) -> bool:
    """Tell whether `value` is a function with a required argument of this name, after its first few."""
    with contextlib.suppress(TypeError, ValueError):
        later = list(inspect.signature(value).parameters.values())[after:]
        return any(parameter.name == name and parameter.default is parameter.empty for parameter in later)
    return False


def takes_model(value: Any) -> bool:
    return takes(value, "model")


def observer(name: str, value: Any, /, *arguments: str) -> Any:
    """Return `value` if an observable can call it with these `arguments`. It may take `model` and the time `t` too."""
    further = ["model"] if takes_model(value) else []
    if takes(value, "t", len(arguments)):
        further.append("t")
    return function(name, value, *arguments, **dict.fromkeys(further))


def _show(value: Any) -> str:
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= 60 else text[:57] + "..."
