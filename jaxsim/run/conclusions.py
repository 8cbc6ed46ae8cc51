"""A result, put together from the rounds at which the courses of its points have ended."""

import collections
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.ensemble.collect import Piece, build_dataset
from jaxsim.results.allowances import with_resolved
from jaxsim.results.chosen import Choice, as_attributes
from jaxsim.results.doubt import UNCHECKED, Doubt, as_attribute
from jaxsim.results.own_time import in_own_time
from jaxsim.run.course import Conclusion
from jaxsim.run.rounds import Round


def collected(first: Round, conclusions: Mapping[int, Conclusion], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Return the result of all points. Those without a conclusion keep what the first round has found."""
    plan, revised = (
        first.call.plan,
        {point: it for point, it in sorted(conclusions.items()) if it.last.round is not first},
    )
    longer = [it.last.asked.columns for it in revised.values() if it.last is not it.base]
    again = set(first.asked[0].columns).intersection(*longer)
    """These variables come from each point's last round, and the others from that with the first guess's lengths."""

    choices = [Choice(plan.sweep.point(point), *it.last.setting[:3]) for point, it in revised.items()]
    choices = [choice for choice in choices if choice[1:] != first.setting[:3]]
    guess, is_mixed = {"burn_in": plan.burn_in, "steps": plan.steps}, len(again) < len(first.asked[0].columns)
    doubts = list(_doubts(first, conclusions))
    described = {**attributes, **as_attributes(guess, choices, plan.sweep.size, is_mixed)}
    if plan.check and first.asked[0].verdict.evidence.closed is not None:
        described["closed_orbits"] = sum(tested.verdict.closed for tested in first.asked)
    described["doubts"] = as_attribute(doubts)
    result = build_dataset(plan, first.call.name, list(_pieces(first, revised, again)), described)
    return with_resolved(result if plan.model.time_step() is None else in_own_time(result), doubts)


def _pieces(first: Round, revised: Mapping[int, Conclusion], again: set[str]) -> Iterator[Piece]:
    as_base, as_last = collections.defaultdict(list), collections.defaultdict(list)
    for point, conclusion in revised.items():
        as_base[conclusion.base.round].append(point)
        as_last[conclusion.last.round].append(point)
    for this_round in dict.fromkeys([first, *as_base, *as_last]):
        for columns, verdict in this_round.asked:
            points = verdict.group.points
            untouched = ~np.isin(points, list(revised)) & (this_round is first)
            masks = [untouched | np.isin(points, chosen.get(this_round, [])) for chosen in (as_base, as_last)]
            for name, column in columns.items():
                kept = masks[name in again]
                yield points[kept], {name: column if kept.all() else column.of_points(kept, len(points))}


def _doubts(first: Round, conclusions: Mapping[int, Conclusion]) -> Iterator[Doubt]:
    """Yield the doubts that hold for all points, and then those of each point, one of a kind for each variable."""
    if not (plan := first.call.plan).check:
        yield Doubt(UNCHECKED, "The call had check=False.")
    rounds = dict.fromkeys([first, *(conclusion.last.round for conclusion in conclusions.values())])
    shared = (doubt for it in rounds for tested in it.asked for doubt in tested.verdict.doubts.get(None, []))
    yield from {doubt[:3]: doubt for doubt in shared}.values()
    for point, conclusion in sorted(conclusions.items()):
        seen = set()
        for doubt in conclusion.doubts():
            if doubt.errors or (doubt.kind, doubt.variable) not in seen:
                seen.add((doubt.kind, doubt.variable))
                errors = doubt.errors and {**doubt.errors, "place": [point, plan.sweep.size]}
                yield doubt._replace(point=plan.sweep.point(point), errors=errors)
