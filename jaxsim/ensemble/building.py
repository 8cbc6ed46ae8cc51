"""The models of a sweep's points. Those of a long sweep come from one call of the constructor, under `vmap`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from jaxsim import calls
from jaxsim.core.model import Model
from jaxsim.core.parameters import derived_of
from jaxsim.ensemble.sweeps import Sweep
from jaxsim.numerics.precision import is_real_parameter, precision
from jaxsim.results.format import ACTUAL

FEW, MOST = 1024, 100_000
"""Of points whose models are built one by one: up to the first they always are, and past the second never."""

SAMPLES = 16

MANY_SIZES = 300

WASTE = 2e10
"""Unused room, times the steps for which it is carried, that costs about as much as a compilation."""


class Built(NamedTuple):
    """Points whose models differ in real parameters alone."""

    points: Int[np.ndarray, " points"]
    models: list[Model]
    """That of the first point, and of some others."""
    varying: Mapping[int, Shaped[np.ndarray, "points ..."]] = {}
    """The leaves that differ, by their place."""


@runtime_checkable
class Paddable(Protocol):
    """A model with a size that can be data, so that a sweep over that size compiles once."""

    def _size_as_data(self) -> int:
        """Return that size, or 0 if it cannot be data at these parameters."""

    def _with_room(self, size: int) -> Model:
        """Return a model that takes the same steps, in arrays that would serve any size up to this one."""


def form_of(model: Model) -> Any:
    """Models of one form compile as one."""
    leaves, structure = jax.tree.flatten(model)
    return structure, tuple(np.shape(leaf) if is_real_parameter(leaf) else (type(leaf), leaf) for leaf in leaves)


def build(model: Model, sweep: Sweep) -> list[Built]:
    if not sweep.values:
        return [Built(np.zeros(1, int), [model])]
    _announce_compilations(model, sweep)
    # A user's burn-in may peak anywhere, so some of the models would not tell the longest.
    exact = not type(model).default_burn_in.__module__.startswith("jaxsim.")
    built, rest = [], np.arange(sweep.size)
    if sweep.size > (MOST if exact else FEW):
        columns = sweep.columns()
        for points in _alike(columns, model):
            if len(points) > SAMPLES and (together := _together(model, sweep, columns, points)):
                built.append(together)
        rest = np.setdiff1d(rest, np.concatenate([rest[:0], *(own.points for own in built)]))
    if len(rest) > MOST:
        raise ValueError(
            f"the sweep has {len(rest)} points whose models must be built one by one, and the limit is {MOST}. More "
            "need a sweep over real parameters, and a constructor that does not branch on their values"
        )
    return built + [Built(np.array([point]), [model.replace(**sweep.point(point))]) for point in rest.tolist()]


def _announce_compilations(model: Model, sweep: Sweep) -> None:
    """Before the models are built, since even that takes long."""
    sizes = [name for name in sweep.values if not is_real_parameter(model.parameters().get(name, 0))]
    if sizes and sweep.size > MANY_SIZES:
        count = len(pd.DataFrame(sweep.columns())[sizes].drop_duplicates())
        if MANY_SIZES < count <= MOST:
            span = f"{count / 3600:.0f} hours" if count >= 7200 else f"{count / 60:.0f} minutes"
            calls.warn(
                f"the sweep has {count:,} values of {' and '.join(sizes)}, and each may need a compilation of its own: "
                f"{span} at a second each, before any step. Fewer values, spaced by equal factors, are much quicker"
            )


def _alike(columns: Mapping[str, np.ndarray], model: Model) -> Iterator[Int[np.ndarray, " points"]]:
    """The ends of a range go apart, since a value such as 0 may switch a part of the model off."""
    keys = {
        name: (own == own.min()) + 2 * (own == own.max())
        if own.dtype.kind == "f" and name in model.parameters()
        else own
        for name, own in columns.items()
    }
    yield from pd.DataFrame(keys).groupby(list(keys)).indices.values()  # type: ignore[misc]


def _together(model: Model, sweep: Sweep, columns: Mapping[str, np.ndarray], points: np.ndarray) -> Built | None:
    """None unless the constructor can be traced, and gives a sample of the points what it gives them one by one."""
    moving = {name: own[points] for name, own in columns.items() if np.any(own[points] != own[points[0]])}
    ends = [end for own in moving.values() for end in (own.argmin(), own.argmax())]
    rows = np.unique([*np.linspace(0, len(points) - 1, SAMPLES).astype(int), *ends])
    models, forms = [model.replace(**sweep.point(point)) for point in points[rows]], []

    def varying(values: dict[str, Any]) -> dict[int, Any]:
        forms.append(form_of(traced := model.replace(**sweep.point(points[0]) | values)))
        return {place: own for place, own in enumerate(jax.tree.leaves(traced)) if isinstance(own, jax.core.Tracer)}

    try:
        with precision("float64"):
            leaves = jax.device_get(jax.vmap(varying)(moving))
    except Exception:  # It looks at the values.
        return None
    first = jax.tree.leaves(models[0])
    for row, own in zip(rows, models, strict=True):
        if form_of(own) != forms[0]:
            return None
        for place, leaf in enumerate(jax.tree.leaves(own)):
            if place in leaves:
                if not np.allclose(leaves[place][row], leaf, rtol=1e-5, atol=0):
                    return None
            elif leaf is not first[place] and not np.array_equal(leaf, first[place]):
                return None
    return Built(points, models, leaves)


def padded(built: list[Built], steps: int) -> list[Built]:
    """Models that differ in a size which can be data get room for a larger one, so that they compile as one.

    A point's lanes take so many `steps` together.
    """
    models = [model for part in built if isinstance(model := part.models[0], Paddable) and not part.varying]
    sizes = [model._size_as_data() for model in models]
    if len(models) < len(built) or len(set(sizes)) < 2 or not all(sizes):
        return built
    roomy, rooms = [], dict[Any, tuple[int, float]]()
    for size, model, part in sorted(zip(sizes, models, built, strict=True), key=lambda entry: -entry[0]):
        room, waste = rooms.get(form := form_of(model._with_room(1)), (size, 0))
        waste += (room - size) * steps * len(part.points)
        rooms[form] = (room, waste) if waste < WASTE else (size, 0)
        roomy.append(part._replace(models=[model._with_room(rooms[form][0])]))
    return roomy


def dependent_values(sweep: Sweep, built: list[Built]) -> dict[str, Shaped[np.ndarray, " points"]]:
    """The swept derived parameters as each point really has them, and the parameters which those have set."""
    models: list[Any] = [own.models[0] for own in built]
    columns = {}
    for name in sweep.values.keys() & derived_of(models[0]):
        owners = np.empty(sweep.size, int)
        for place, own in enumerate(built):
            owners[own.points] = place
        for setting in models[0]._solved(models[0].parameters(), name, sweep.values[name][0]):
            columns[setting] = np.array([own.parameters()[setting] for own in models])[owners]
        columns[ACTUAL + name] = np.array([derived_of(own)[name] for own in models])[owners]
    return columns
