"""The theory that tables and plots show beside a simulation, looked up by the model's name."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxsim.theory.confused_bits import cbg_norm
from jaxsim.theory.confused_sequence import csg_mean_field
from jaxsim.theory.tables import antipersistent_period, observer_success, static_table_period


class Prediction(NamedTuple):
    """The name of a theory, and its value for some observables."""

    name: str
    values: dict[str, float]
    remarks: Mapping[str, str] = {}
    """Where the theory is known to miss."""


_TOO_LONG = dict.fromkeys(
    ["weight_norm", "weight_norm_squared"],
    "The theory takes the windows to be random; real ones give about 0.82 of its |w|².",
)


def _csg(gamma: float, eta: float, **_: Any) -> Prediction:
    square, norm = csg_mean_field(min(gamma, 1e12))[1:]
    return Prediction(
        "mean field", {"mean_square": float(square), "weight_norm_squared": float(norm) * eta**2}, _TOO_LONG
    )


def _cbg(eta: float, flip_probability: float, frozen: dict[str, float], **_: Any) -> Prediction:
    norm = float(cbg_norm(eta, flip_probability))
    values = {"weight_norm": norm, "weight_norm_squared": norm**2}
    if flip_probability >= 0.5:
        remark = "From a flip probability of 1/2 on, the weights grow without bound: their norm depends on the steps."
        return Prediction("theory", {} if frozen else values, dict.fromkeys(values, remark))
    return Prediction("theory", {} if frozen else values, {} if flip_probability or frozen else _TOO_LONG)


def _table(memory: int, flip_probability: float, observer_memory: int | None, **_: Any) -> Prediction:
    periods = {0.0: static_table_period, 1.0: antipersistent_period}
    period = periods[flip_probability](memory) if flip_probability in periods else math.nan
    success = math.nan
    if flip_probability == 0.5 or observer_memory in (None, memory):
        success = 1 - flip_probability
    elif flip_probability == 1 and observer_memory is not None:
        success = float(observer_success(memory, observer_memory))
    return Prediction("large-M theory", {"period": float(period), "observer_success": success})


_THEORIES: dict[str, Callable[..., Prediction]] = {
    "ConfusedSequenceGenerator": _csg,
    "ConfusedBitGenerator": _cbg,
    "DecisionTable": _table,
}


def predict(model: str, parameters: Mapping[str, Any]) -> Prediction:
    """No theory is offered for a rate at each lag, nor for a user's model that merely shares a name with ours."""
    theory = _THEORIES.get(model)
    needed = list(inspect.signature(theory).parameters)[:-1] if theory else []
    if theory is None or any(isinstance(parameters.get(name, []), list) for name in needed):
        return Prediction("", {})
    return theory(**parameters)
