"""Warnings and errors that point at the user's own call."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable
from inspect import Parameter
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest line outside this package, however deep the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def explains_keywords(
    *passes_to: Callable[..., Any], but: str = ""
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Have a function of a model, or a model's constructor, say what to write instead of a keyword that it lacks.

    `passes_to` are the functions that get its `**keywords`, `but` for one that it sets itself.
    """

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        title = function.__qualname__.removesuffix(".__init__")
        leading = _names(function, Parameter.POSITIONAL_OR_KEYWORD)
        by_name = [name for other in (function, *passes_to) for name in _names(other, Parameter.KEYWORD_ONLY)]
        by_name = [name for name in dict.fromkeys(by_name) if name != but]
        known = [name for name in leading + by_name if name != "self"]
        if _names(function, Parameter.VAR_KEYWORD) and not passes_to:
            return function

        @functools.wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
            model = dict(zip(leading, arguments, strict=False), **keywords).get("model")
            if leading[:1] == ["model"] and len(arguments) > len(leading):
                raise TypeError(f"{title} takes all but {', '.join(leading)} by name: {', '.join(by_name)}")
            if unknown := keywords.keys() - known:
                raise TypeError(f"{title} has no keyword {min(unknown)!r}{_advice(min(unknown), model, known)}")
            return function(*arguments, **keywords)

        return checked

    return decorate


def _names(function: Callable[..., Any], kind: Any) -> list[str]:
    return [name for name, parameter in inspect.signature(function).parameters.items() if parameter.kind is kind]


def _advice(name: str, model: Any, known: list[str]) -> str:
    from jaxsim.checks import alternatives  # It imports JAX, which the command line's help must not wait for.

    if callable(getattr(type(model), "parameters", None)) and name in model.parameters():
        sweep = f", or sweep={{{name!r}: [...]}}" if "sweep" in known else ""
        return f"; it is the model's parameter, so pass model.replace({name}=...){sweep}"
    return alternatives(name, known)
