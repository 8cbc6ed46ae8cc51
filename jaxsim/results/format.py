"""What every result shares: the number of its format, the statuses, and parameters as plain values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

FORMAT = 1

STATUSES = ("ok", "absorbed", "diverged", "unfinished")
"""The last is for searches alone, which can reach their limit."""

OK, ABSORBED, DIVERGED, UNFINISHED = range(4)


def plain(value: Any) -> Any:
    """A parameter value in JSON's types."""
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | fields
    if isinstance(value, np.ndarray | np.generic | jax.Array) and getattr(value.dtype, "kind", "O") in "biufU":
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return getattr(value, "__qualname__", None) or str(value)
