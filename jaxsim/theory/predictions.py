"""The theory that tables and plots show beside a simulation, looked up by the model's name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxsim.theory.confused_sequence import csg_mean_field


class Prediction(NamedTuple):
    """The name of a theory, and its value for some observables."""

    name: str
    values: dict[str, float]


def _csg(gamma: float, eta: float, **_: Any) -> Prediction:
    square, norm = csg_mean_field(min(gamma, 1e12))[1:]
    return Prediction("mean field", {"mean_square": float(square), "weight_norm_squared": float(norm) * eta**2})


_THEORIES: dict[str, Callable[..., Prediction]] = {"ConfusedSequenceGenerator": _csg}


def predict(model: str, parameters: Mapping[str, Any]) -> Prediction:
    return _THEORIES[model](**parameters) if model in _THEORIES else Prediction("", {})
