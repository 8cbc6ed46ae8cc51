"""A description of a call, by which a checkpoint or another process can tell that it is the same one."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import jax

from jaxsim import __version__
from jaxsim.engine.contract import checked_step, is_absorbed, is_diverged
from jaxsim.engine.ensemble import Ensemble
from jaxsim.engine.precision import precision, with_array_parameters
from jaxsim.engine.results import plain
from jaxsim.engine.tracing import code_digest, digest
from jaxsim.model import State
from jaxsim.process import loops_are_fused

Description: TypeAlias = dict[str, str]


def describe(ensemble: Ensemble, analysis: str, settings: Mapping[str, Any]) -> Description:
    """All that decides the result, but for the steps and the code. Each value is JSON, or the hash of a long one."""
    given = ensemble.initial_states
    values = {
        "the analysis": analysis,
        "the model": ensemble.model.label(),
        **{f"the parameter {name}": value for name, value in (ensemble.model.parameters() | ensemble.sweep).items()},
        "the sweep": list(ensemble.sweep),
        "initial_states": None if given is None else f"hash {digest(given)}",
        **{name: getattr(ensemble, name) for name in ("replicas", "seed", "dtype", "burn_in")},
        **settings,
    }
    texts = {name: json.dumps(plain(value)) for name, value in values.items()}
    return {name: text if len(text) <= 100 else f"{text[:60]}... (hash {digest(text)})" for name, text in texts.items()}


def difference(theirs: Description, ours: Description) -> str | None:
    """The first thing that differs, as in "seed 0, not 1"."""
    for name in {**ours, **theirs}:
        if name in ours and name in theirs and ours[name] != theirs[name]:
            return f"{name} {theirs[name]}, not {ours[name]}"
    return next(
        (f"{name} {theirs.get(name, 'unset')}, not {ours.get(name, 'unset')}" for name in ours.keys() ^ theirs.keys()),
        None,
    )


@functools.cache
def versions() -> str:
    """Hashes of code can be compared only where this is the same. It notices any edit of jaxsim itself."""
    source = digest([file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))])
    return f"jaxsim {__version__} ({source[:8]}) and JAX {jax.__version__}" + " after fuse_loops" * loops_are_fused()


def model_code(ensemble: Ensemble) -> str:
    """A hash of what the models compute, so that an edited step is noticed."""
    digests = []
    for group in ensemble.groups:

        def behaviour(state: State, model: Any = group.model) -> Any:
            model, key = with_array_parameters(model), jax.random.key(0)
            start = model.init(key) if ensemble.initial_states is None else None
            return start, checked_step(model, state, key), is_absorbed(model, state), is_diverged(model, state)

        with precision(ensemble.dtype):
            digests.append(code_digest(behaviour, group.state))
    return digest(digests)
