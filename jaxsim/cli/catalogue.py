"""The output of `jaxsim models`."""

import inspect
import textwrap
from typing import Any

from jaxsim.cli.flags import model_flags
from jaxsim.core.model import Model
from jaxsim.models import CATALOGUE
from jaxsim.observables.selection import named_observables
from jaxsim.results.json import JSON_FORMAT, strict_json
from jaxsim.results.points import show


def listing(as_json: bool) -> str:
    entries = {name: _entry(build()) for name, build in CATALOGUE.items()}
    if as_json:
        return strict_json({"format": JSON_FORMAT, "models": entries})
    return "\n\n".join(_paragraph(name, entry) for name, entry in entries.items())


def _entry(model: Model) -> dict[str, Any]:
    return {
        "description": (inspect.getdoc(type(model)) or "").split("\n")[0],
        "flags": {flag.opts[0]: model.parameters().get(flag.parameter) for flag in model_flags(model)},
        "observables": list(named_observables(model)),
        "default_observables": list(model.default_observables),
    }


def _paragraph(name: str, entry: dict[str, Any]) -> str:
    flags = (
        " ".join(flag if default is None else f"{flag}={show(default)}" for flag, default in entry["flags"].items())
        or "none"
    )
    rows = {name: entry["description"], "  flags": flags, "  observables": ", ".join(entry["observables"])}
    return "\n".join(
        textwrap.fill(text, 110, initial_indent=f"{label:<16}", subsequent_indent=" " * 16, break_on_hyphens=False)
        for label, text in rows.items()
    )
