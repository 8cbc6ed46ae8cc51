"""Finds the model that MODEL names, in the catalogue or in a user's Python file; and any functions that flags name."""

import contextlib
import inspect
import sys
import types
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxsim.core.model import Model

MODULE = "jaxsim_user_model"


def find_model(name: str) -> "Model":
    """The model with its default parameters."""
    from jaxsim import checks
    from jaxsim.core.model import Model
    from jaxsim.models import CATALOGUE

    file, _, attribute = name.rpartition(":")
    if name.endswith(".py"):
        raise ValueError(f"name the model within the file, as in {name}:model")
    if not file:
        return CATALOGUE[checks.choice("model", name, CATALOGUE)]()
    with contextlib.redirect_stdout(sys.stderr):
        names = _execute(Path(file).expanduser())
        if attribute not in names:
            models = [key for key, item in names.items() if isinstance(item, Model) or _is_own_model(item, Model)]
            raise ValueError(f"{file} has no {attribute!r}; its models are: {', '.join(models) or 'none'}")
        found = names[attribute]
        if callable(found) and not isinstance(found, Model):
            try:
                inspect.signature(found).bind()
            except TypeError as error:
                hint = "give its parameters defaults" if isinstance(found, type) else "wrap a step in jaxsim.Map"
                raise TypeError(f"{name} is not a model, and cannot be called to build one ({error}); {hint}") from None
            found = found()
    if not isinstance(found, Model):
        raise TypeError(f"{name} must be a jaxsim.Model, or build one when called; it gives a {type(found).__name__}")
    return found


def find_quantity(name: str) -> Any:
    """The function that file.py:name stands for. Any other name is left for the model to look up."""
    file, _, attribute = name.rpartition(":")
    if not file:
        return name
    with contextlib.redirect_stdout(sys.stderr):
        names = _execute(Path(file).expanduser())
    if not callable(names.get(attribute)):
        raise ValueError(f"{file} has no function {attribute!r}")
    return names[attribute]


def find_score(name: str) -> Any:
    """The function of the state that a coordinate's number or file.py:name stands for."""
    import jax.numpy as jnp

    from jaxsim.core.model import moving_leaves

    def coordinate(state: Any) -> Any:
        entries = jnp.concatenate([leaf.ravel() for leaf in moving_leaves(state)])
        if int(name) >= len(entries):
            raise ValueError(f"--score is {name}, but the state's coordinates count from 0 to {len(entries) - 1}")
        return entries[int(name)]

    if not name.isdecimal() and ":" not in name:
        raise ValueError(f"--score must be a coordinate's number, such as 0, or file.py:name; not {name!r}")
    return coordinate if name.isdecimal() else find_quantity(name)


def _is_own_model(item: Any, base: type) -> bool:
    return isinstance(item, type) and issubclass(item, base) and item.__module__ == MODULE


def _execute(file: Path) -> dict[str, Any]:
    """Run a file as Python runs a script, but not as `__main__`, and leave no bytecode beside it."""
    if not file.is_file():
        raise FileNotFoundError(f"there is no file {str(file)!r}")
    source = file.read_bytes()
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):
        source = source.decode("utf-16").encode()
    if b"\0" in source:
        raise ValueError(f"{file} is not a Python text file")
    module = sys.modules[MODULE] = types.ModuleType(MODULE)
    module.__file__ = str(file)
    sys.path.append(str(file.resolve().parent))
    exec(compile(source, file, "exec"), vars(module))
    return vars(module)
