"""A description of a call, by which a checkpoint or another process can tell that it is the same one."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import equinox as eqx
import jax

from jaxsim import __version__, model
from jaxsim.engine.digests import digest, model_digest
from jaxsim.engine.plan import Plan
from jaxsim.engine.starts import Ends
from jaxsim.numerics.precision import is_real_parameter, precision
from jaxsim.process import loops_are_fused
from jaxsim.results.format import plain

Description: TypeAlias = dict[str, str]


def describe_call(plan: Plan, analysis: str, settings: Mapping[str, Any]) -> Description:
    """All that decides the result, but for the steps and the code. Each value is JSON, or the hash of a long one."""
    given = plan.initial_states
    unusual: dict[str, Any] = {"the first replica": plan.numbers.start, "repeats": plan.repeats * (plan.repeats > 1)}
    unusual |= {"listed points": plan.sweep.listed, "the leg": plan.leg, "the steps of earlier legs": plan.elapsed}
    unusual |= {"the sources of initial_states": isinstance(given, Ends) and digest(given.sources, given.numbers)}
    values = {
        "the analysis": analysis,
        "the model": plan.model.label(),
        **{f"the parameter {name}": value for name, value in (plan.model.parameters() | plan.sweep.values).items()},
        "the sweep": list(plan.sweep.values),
        "initial_states": None if given is None else f"hash {digest(given.states)}",
        "replicas": len(plan.numbers),
        **{name: getattr(plan, name) for name in ("seed", "dtype", "burn_in")},
        **{name: value for name, value in unusual.items() if value},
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
    source = digest([file.read_bytes() for file in sorted(Path(model.__file__).parent.rglob("*.py"))])
    return f"jaxsim {__version__} ({source[:8]}) and JAX {jax.__version__}" + " after fuse_loops" * loops_are_fused()


def model_code(plan: Plan) -> str:
    """A hash of what the models compute, so that an edited step is noticed."""
    with precision(plan.dtype):
        codes = [model_digest(group.model, group.state, plan.initial_states is None) for group in plan.groups]
    return digest(codes, [eqx.filter(group.model, is_real_parameter) for group in plan.groups])
