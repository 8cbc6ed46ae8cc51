"""The tests of whether the replicas that enter a mean are a fair sample: none is lost, and none carries the rest."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim.core.model import Map, Model
from jaxsim.dynamics.wrapper import innermost
from jaxsim.ensemble.collect import Column
from jaxsim.results.allowances import errors_of
from jaxsim.results.doubt import DIVERGING, HEAVY_TAIL, WITHHELD, Doubt

LOST = 1 / 300
"""With noise, the replicas that remain are those that avoided some states. Past this share, their mean is withheld."""

CARRIED = 0.2
"""A heavy tail matters if one replica has this share of the sum."""

FEWEST = 64
"""Fewer replicas cannot show a heavy tail."""


def expects_escapes(model: Model) -> bool:
    """Tell whether the model has a test of its own for divergence, which is then an outcome and no fault."""
    inner = innermost(model)
    has_function = isinstance(inner, Map) and inner.is_diverged is not None
    return has_function or type(inner).diverged not in (Model.diverged, Map.diverged)


def lost_replicas(lost: Bool[np.ndarray, "points replicas"], noisy: bool) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point at which some states have ceased to be finite."""
    counts, replicas = lost.sum(1), lost.shape[1]
    for point in np.flatnonzero(counts).tolist():
        advice = (
            f"In {counts[point]} of {replicas} replicas the state ceased to be finite, and those enter no mean. "
            "A step may have left the domain of a root or a logarithm, which sqrt(maximum(x, 0)) prevents. "
            "If orbits are meant to escape, give the model a test `diverged`."
        )
        is_unfair = noisy and LOST * replicas < counts[point] < replicas
        yield point, Doubt(DIVERGING, advice, errors=WITHHELD if is_unfair else {})


def stopped_replicas(
    model: Model, faults: Int[np.ndarray, " lanes"] | None, replicas: int
) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point and each reason for which the model has stopped some of its replicas."""
    for number, reason in enumerate(model._faults if faults is not None else (), 1):
        counts = np.sum(np.reshape(faults, (-1, replicas)) == number, 1)  # type: ignore[arg-type]
        for point in np.flatnonzero(counts).tolist():
            advice = f"In {counts[point]} of {replicas} replicas {reason}. They were stopped, and enter no mean."
            yield point, Doubt(DIVERGING, advice, errors=WITHHELD if counts[point] > LOST * replicas else {})


def heavy_tails(
    columns: Mapping[str, Column], ordinary: Bool[np.ndarray, "points replicas"]
) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each variable and point whose largest values fall off too slowly to have a mean.

    The mean of such a sample is that of its largest value, and the true one lies with values that no replica reached.
    Only points at which all replicas are `ordinary` are tested, since an absorbed one stands apart in any case.
    """
    if ordinary.shape[1] < FEWEST:
        return
    for name, column in columns.items():
        if column.values.dtype.kind != "f" or column.by_point or column.attributes.keys() & {"summary", "censored"}:
            continue
        entries = math.prod(column.values.shape[1:])
        for point in np.flatnonzero(ordinary.all(1)).tolist():
            values = column.values[point * ordinary.shape[1] :][: ordinary.shape[1]].reshape(-1, entries)
            largest = np.maximum(values.max(0), -values.min(0))
            shares = largest / np.sqrt(np.einsum("re,re->e", values, values, dtype=float))
            suspects = np.flatnonzero(shares > CARRIED**0.5)
            if not suspects.size or not (heavy := suspects[_is_heavy(abs(values[:, suspects]))]).size:
                continue
            share = largest[heavy[0]] / abs(values[:, heavy[0]]).sum()
            advice = (
                f"One replica of {len(values)} carries {share:.0%} of the sum, and the next ones fall off as slowly. "
                "The mean depends on values that no replica reached. Average the logarithm, or take a median."
            )
            yield (
                point,
                Doubt(HEAVY_TAIL, advice, name, errors=errors_of(np.full(len(heavy), np.inf), column.labels(heavy))),
            )


def _is_heavy(sizes: Float[np.ndarray, "replicas entries"]) -> Bool[np.ndarray, " entries"]:
    """Tell whether the tail falls off more slowly than 1/x, by the ratios among its largest values."""
    count = 4 * round(len(sizes) ** 0.5 / 4)
    top = -np.sort(-sizes, 0)[: count + 1]
    logarithms = np.log(top / top[-1])
    # Hill's estimate of 1/α must pass 1 beyond doubt. One event that stands apart from all others is no tail.
    is_broad = (logarithms[:-1].mean(0) > 1 + 2 / count**0.5) & (logarithms[count // 4] > 1)
    return (top[-1] > 0) & is_broad & (top[0] > CARRIED * sizes.sum(0))
