"""A call with its analyses. It describes itself, so that a checkpoint or another process can recognise it."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import equinox as eqx
import jax

from jaxsim import __version__
from jaxsim.core.digests import digest, fingerprint
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.ensemble.starts import Ends
from jaxsim.execute.processes import Cluster
from jaxsim.numerics.precision import is_real_parameter
from jaxsim.results.format import plain
from jaxsim.run.checkpoints.behaviour import MODEL, OBSERVED, Behaviour, behaviour_of

if TYPE_CHECKING:
    from jaxsim.run.analysis import Analysis

Description: TypeAlias = dict[str, str]


class Call:
    """A plan, with the analysis of each of its groups."""

    def __init__(self, plan: Plan, name: str, analyse: Callable[[Plan, Group], "Analysis"]) -> None:
        self.plan, self.name, self._analyse = plan, name, analyse
        self.analyses = [analyse(plan, group) for group in plan.groups]

    def with_plan(self, plan: Plan) -> "Call":
        return Call(plan, self.name, self._analyse)

    def description(self) -> Description:
        """Return all that decides the result, but for the steps and the code. A value is JSON, or a long one's hash."""
        plan, given = self.plan, self.plan.initial_states
        unusual: dict[str, Any] = {
            "the first replica": plan.numbers.start,
            "repeats": plan.repeats if plan.repeats > 1 else None,
            "listed points": plan.sweep.listed,
            "the leg": plan.leg,
            "the steps of earlier legs": plan.elapsed,
            "the sources of initial_states": isinstance(given, Ends) and digest(given.sources, given.numbers),
        }
        values = {
            "the analysis": self.name,
            "the model": plan.model.label(),
            **{f"the parameter {name}": value for name, value in (plan.model.parameters() | plan.sweep.values).items()},
            "the sweep": list(plan.sweep.values),
            "initial_states": None if given is None else f"hash {digest(given.states)}",
            "replicas": len(plan.numbers),
            **{name: getattr(plan, name) for name in ("seed", "dtype", "burn_in")},
            **{name: value for name, value in unusual.items() if value},
            **{name: value for analysis in self.analyses for name, value in analysis.settings().items()},
        }
        return {name: _shortened(json.dumps(plain(value))) for name, value in values.items()}

    @functools.cached_property
    def code(self) -> dict[str, str]:
        """Hashes of what the call computes. They notice any edit of a trace, but hold only for these `versions`."""
        models = [(group.traced.code.text, eqx.filter(group.model, is_real_parameter)) for group in self.plan.groups]
        probes = [analysis.task.probe() for analysis in self.analyses]
        return {MODEL: digest(models), OBSERVED: fingerprint(probes).text}

    @functools.cached_property
    def behaviour(self) -> Behaviour:
        """What the code gives on a few states. That holds for any versions, and sees into callbacks."""
        each = [behaviour_of(analysis.task, analysis.coordinates()) for analysis in self.analyses]
        return {part: [entry for behaviour in each for entry in behaviour[part]] for part in (MODEL, OBSERVED)}


def _shortened(text: str) -> str:
    return text if len(text) <= 100 else f"{text[:60]}... (hash {digest(text)})"


def difference(theirs: Description, ours: Description) -> str | None:
    """Return the first thing that differs, as in "seed 0, not 1"."""
    differing = [name for name in ours if name in theirs and ours[name] != theirs[name]]
    for name in differing + sorted(ours.keys() ^ theirs.keys()):
        return f"{name} {theirs.get(name, 'unset')}, not {ours.get(name, 'unset')}"
    return None


def require_agreement(cluster: Cluster, call: Call) -> None:
    """Refuse a call that another process of the cluster does not make too."""
    if cluster.size > 1:
        plan = call.plan
        ours = call.description() | {"steps": str(plan.steps), "target": str(plan.target)}
        ours["checkpoint"] = str(plan.checkpoint is not None)
        for process, theirs in enumerate(cluster.exchange(ours)):
            if other := difference(theirs, ours):
                raise ValueError(f"all processes must make the same call, but process {process} has {other}")


@functools.cache
def versions() -> str:
    """Return the versions of jaxsim and of JAX. The text changes with any edit of jaxsim's source."""
    source = digest([file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))])
    return f"jaxsim {__version__} ({source[:8]}) and JAX {jax.__version__}"
