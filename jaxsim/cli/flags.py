"""A model's parameters as flags."""

import dataclasses
import inspect
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import click

from jaxsim.cli.values import Values

if TYPE_CHECKING:
    from jaxsim.core.model import Model


class ModelFlag(click.Option):
    def __init__(self, parameter: str, kind: type, default: Any, description: str, taken: Collection[str]) -> None:
        flag = "--" + parameter.replace("_", "-")
        flag = f"--model-{flag[2:]}" if flag in taken else flag
        switch: dict[str, Any] = {"is_flag": False, "flag_value": "yes"} if kind is bool else {}
        name = "model_" + parameter.encode().hex()
        text = description if default is None else f"{description} [default: {default}]".strip()
        super().__init__([flag, name], type=Values(kind), help=text, multiple=True, **switch)
        self.parameter = parameter


def model_flags(model: "Model", taken: Collection[str] = ()) -> list[ModelFlag]:
    """A flag for each parameter that is a single value, described as in the Args of the model's docstring."""
    described = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(type(model)) or "", re.MULTILINE))
    defaults = {
        name: value.item() if getattr(value, "shape", None) == () else value
        for name, value in model.parameters().items()
    }
    hints: dict[str, Any] = inspect.get_annotations(type(model).__init__)
    hints |= {field.name: field.type for field in dataclasses.fields(model)}
    optional = {kind | None: kind for kind in Values.NAMES}
    kinds = {
        name: optional.get(hints.get(name, object)) if value is None else type(value)
        for name, value in defaults.items()
    }
    flags = [
        ModelFlag(name, kind, defaults[name], " ".join(described.get(name, "").split()), taken)
        for name, kind in kinds.items()
        if kind is not None and kind in Values.NAMES
    ]
    from jaxsim.core.parameters import derived_of  # JAX has been imported by now, and `--help` need not wait.

    derived = "It follows from the others, and sets the nearest size that there is."
    cut = "Into how many steps each dt is cut. [default: as many as the results need]"
    flags += [ModelFlag(name, int, None, cut, taken) for name in model._left_open()]
    return flags + [ModelFlag(name, float, None, derived, taken) for name in derived_of(model)]
