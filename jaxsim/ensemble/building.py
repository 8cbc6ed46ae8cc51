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
"""Models are always built one by one for up to `FEW` points, and never for more than `MOST`."""

SAMPLES = 16

MANY_SIZES = 300

WASTE = 2e10
"""The padding, times the steps for which it is carried, that costs about as much as a compilation."""


class Built(NamedTuple):
    """Points whose models differ in real parameters alone."""

    points: Int[np.ndarray, " points"]
    models: list[Model]
    """The model of the first point, followed by those of a sample of the others."""
    varying: Mapping[int, Shaped[np.ndarray, "points ..."]] = {}
    """The values of the leaves that differ between the points, by each leaf's index in the flattened model."""


@runtime_checkable
class Paddable(Protocol):
    """A model with a size that can be data, so that a sweep over that size compiles once."""

    def _size_as_data(self) -> int:
        """Return the size that can be data, or 0 if it cannot be at these parameters."""

    def _with_room(self, size: int) -> Model:
        """Return a model that takes the same steps, in arrays that would serve any size up to this one."""


def form_of(model: Model) -> Any:
    """Return the model's structure, shapes and static values. Models that agree in these compile as one."""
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
        rest = np.setdiff1d(rest, np.concatenate([rest[:0], *(part.points for part in built)]))
    if len(rest) > MOST:
        raise ValueError(
            f"the sweep has {len(rest)} points whose models must be built one by one, and the limit is {MOST}. More "
            "need a sweep over real parameters, and a constructor that does not branch on their values"
        )
    return built + [Built(np.array([point]), [model.replace(**sweep.point(point))]) for point in rest.tolist()]


def _announce_compilations(model: Model, sweep: Sweep) -> None:
    """Warn of a sweep that may need many compilations. Call it before building the models, which takes long too."""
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
    """Yield the sets of points that differ in real parameters alone.

    The ends of a range go apart, since a value such as 0 may switch a part of the model off.
    """
    keys = {
        name: (column == column.min()) + 2 * (column == column.max())
        if column.dtype.kind == "f" and name in model.parameters()
        else column
        for name, column in columns.items()
    }
    yield from pd.DataFrame(keys).groupby(list(keys)).indices.values()  # type: ignore[misc]


def _together(model: Model, sweep: Sweep, columns: Mapping[str, np.ndarray], points: np.ndarray) -> Built | None:
    """Build the models of these points in one call of the constructor, under `vmap`.

    Return None if it cannot be traced, or if a sample of the points gets other models when built one by one.
    """
    moving = {name: column[points] for name, column in columns.items() if np.any(column[points] != column[points[0]])}
    ends = [end for column in moving.values() for end in (column.argmin(), column.argmax())]
    rows = np.unique([*np.linspace(0, len(points) - 1, SAMPLES).astype(int), *ends])
    models, forms = [model.replace(**sweep.point(point)) for point in points[rows]], []

    def varying(values: dict[str, Any]) -> dict[int, Any]:
        forms.append(form_of(traced := model.replace(**sweep.point(points[0]) | values)))
        return {place: leaf for place, leaf in enumerate(jax.tree.leaves(traced)) if isinstance(leaf, jax.core.Tracer)}

    try:
        with precision("float64"):
            leaves = jax.device_get(jax.vmap(varying)(moving))
    except Exception:  # The constructor looks at the values.
        return None
    first = jax.tree.leaves(models[0])
    for row, sample in zip(rows, models, strict=True):
        if form_of(sample) != forms[0]:
            return None
        for place, leaf in enumerate(jax.tree.leaves(sample)):
            if place in leaves:
                if not np.allclose(leaves[place][row], leaf, rtol=1e-5, atol=0):
                    return None
            elif leaf is not first[place] and not np.array_equal(leaf, first[place]):
                return None
    return Built(points, models, leaves)


def padded(built: list[Built], steps: int) -> list[Built]:
    """Pad models that differ in a size which can be data to a larger size, so that they compile as one.

    `steps` counts the steps of all of a point's lanes together.
    """
    models = [model for part in built if isinstance(model := part.models[0], Paddable) and not part.varying]
    sizes = [model._size_as_data() for model in models]
    if len(models) < len(built) or len(set(sizes)) < 2 or not all(sizes):
        return built
    enlarged, capacities = [], dict[Any, tuple[int, float]]()
    for size, model, part in sorted(zip(sizes, models, built, strict=True), key=lambda entry: -entry[0]):
        capacity, waste = capacities.get(form := form_of(model._with_room(1)), (size, 0))
        waste += (capacity - size) * steps * len(part.points)
        capacities[form] = (capacity, waste) if waste < WASTE else (size, 0)
        enlarged.append(part._replace(models=[model._with_room(capacities[form][0])]))
    return enlarged


def dependent_values(sweep: Sweep, built: list[Built]) -> dict[str, Shaped[np.ndarray, " points"]]:
    """Return the swept derived parameters as each point really has them, and the parameters which those have set."""
    models: list[Any] = [part.models[0] for part in built]
    columns = {}
    for name in sweep.values.keys() & derived_of(models[0]):
        owners = np.empty(sweep.size, int)
        for place, part in enumerate(built):
            owners[part.points] = place
        for setting in models[0]._solved(models[0].parameters(), name, sweep.values[name][0]):
            columns[setting] = np.array([model.parameters()[setting] for model in models])[owners]
        columns[ACTUAL + name] = np.array([derived_of(model)[name] for model in models])[owners]
    return columns
