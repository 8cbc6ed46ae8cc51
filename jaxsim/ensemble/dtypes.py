"""The precision of a run that names none. It depends on the model alone, and never on the device."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxsim.core import captures
from jaxsim.core.contract import state_shapes
from jaxsim.core.model import Model
from jaxsim.core.tracing import holds_users_code
from jaxsim.dynamics.jumps import JumpProcess
from jaxsim.dynamics.wrapper import innermost
from jaxsim.ensemble.starts import Ends, Starts
from jaxsim.memory import NoRoomError
from jaxsim.numerics.precision import dtype_name, with_host_parameters

Made = TypeVar("Made")


def usual_dtype(model: Model, starts: Starts | None, steps: int) -> str:
    """Return float64, unless the state has no floats or the model declares float32 sound for so many steps.

    What one of jaxsim's models declares does not hold once a user's code is part of it.
    """
    if isinstance(starts, Ends) and starts.dtype == "float64":
        return "float64"
    is_inherited = type(model).default_dtype.__module__.startswith("jaxsim.") and holds_users_code(model)
    if not is_inherited and dtype_name(model.default_dtype()) == "float32" and steps <= model._float32_steps():
        return "float32"
    return "float64" if _has_floats(model, starts) else "float32"


def in_widest(make: Callable[[str], Made], dtype: str) -> Made:
    """Return what is made in this precision; or in float32, if the user's code cannot be traced in float64.

    That is so where it mixes float32 constants into an operation that wants equal types, such as `lax.cond`.
    """
    if dtype == "float64":
        try:
            return make(dtype)
        except NoRoomError:
            raise
        except (TypeError, ValueError):  # Any other fault of the code shows again in float32.
            pass
    return make("float32")


def _has_floats(model: Model, starts: Starts | None) -> bool:
    if isinstance(innermost(model), JumpProcess):  # Its rates are floats, and a rare event needs their digits.
        return True
    has_init = getattr(model, "start", True) is not None
    leaves = [] if starts is None or (has_init and isinstance(starts, Ends)) else jax.tree.leaves(starts.states)
    if has_init:
        try:
            with captures.with_present_arrays(model):
                leaves += jax.tree.leaves(state_shapes(with_host_parameters(model)))
        except Exception:  # The run itself meets this fault again, and explains it.
            return True
    return any(jax.dtypes.issubdtype(leaf.dtype, np.inexact) for leaf in leaves)
