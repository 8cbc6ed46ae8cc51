"""The theory that tables and plots show beside a simulation, looked up by the model's name."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxsim.theory.confused_bits import cbg_norm
from jaxsim.theory.confused_sequence import csg_mean_field
from jaxsim.theory.minority_perceptrons import (
    perceptron_agreement,
    perceptron_center_norm,
    perceptron_overlap,
    perceptron_volatility,
)
from jaxsim.theory.minority_stochastic import stochastic_chain
from jaxsim.theory.minority_tables import mg_critical_alpha, mg_replica_solution
from jaxsim.theory.tables import antipersistent_period, observer_success, static_table_period


class Prediction(NamedTuple):
    """The name of a theory, and its value for some observables."""

    name: str
    values: dict[str, float]
    remarks: Mapping[str, str] = {}
    """Where the theory is known to miss."""
    transitions: Mapping[str, float] = {}
    """The value of a parameter at which there is a phase transition."""
    costly: bool = False
    """Whether a figure should ask only for the points of its sweep."""
    applies: bool = True
    """If not, it is the theory of a related model. A figure may show it as that, and a table does not."""


MANY = 20
"""The fewest players or inputs for which a theory of many counts as a prediction."""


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


def _standard_game(
    players: int,
    options: int,
    patterns: int,
    tables: int,
    opposite: bool,
    payoff: str,
    history: str,
    alpha: float | None = None,
    **_: Any,
) -> Prediction:
    window = {
        "frozen_fraction": "A frozen player kept one table for all the measured steps, so a longer run finds fewer."
    }
    if (options, tables, opposite) != (2, 2, False):
        return Prediction("", {}, window)
    values = {name: float(value) for name, value in mg_replica_solution(alpha or patterns / players)._asdict().items()}
    limits = "The replica theory is for many players, the linear payoff and a random history, from P/N = 0.3374 on."
    critical = mg_critical_alpha()
    transitions = {"alpha": critical, "patterns": critical * players, "players": patterns / critical}
    applies = (payoff, history) == ("linear", "random") and players >= MANY
    return Prediction("replica theory", values, dict.fromkeys(values, limits) | window, transitions, applies=applies)


def _perceptron_game(
    players: int, options: int, eta: float, start_overlap: float | None, memory: int, history: str, **_: Any
) -> Prediction:
    norm = float(perceptron_center_norm(eta, players, options))
    if eta == 0 and start_overlap is not None:
        norm = math.sqrt(max(start_overlap + 1 / (players - 1), 0) / (1 - start_overlap))
    volatility = float(perceptron_volatility(perceptron_overlap(norm, players), players, options))
    values = {"volatility": volatility, "center_norm": norm, "center_norm_squared": norm**2}
    limits = "The theory is for a long, random history."
    if options == 2:
        values["agreement"] = float(perceptron_agreement(norm, players))
    else:
        limits += " With more than two options it is rough, needs M ≫ NQ, and lacks a floor of C near 0.55/√M."
    applies = history == "random" and memory >= (MANY if options == 2 else players * options)
    return Prediction("theory", values, dict.fromkeys(values, limits), applies=applies)


def _evolutionary_game(**_: Any) -> Prediction:
    ageing = "This game keeps ageing: compare results only at equal burn-in and steps."
    return Prediction("", {}, dict.fromkeys(["volatility", "self_overlap", "probability_histogram"], ageing))


@functools.lru_cache(1024)
def _chain(players: int, switch_probability: float, guessers: int) -> dict[str, float]:
    if not (0 < players <= 2001 and switch_probability >= 1e-200):
        return dict.fromkeys(["volatility", "mean_square", "antipersistence"], math.nan)
    chain = stochastic_chain(players, switch_probability, guessers)
    changes = (1 - chain.correlation) / 2
    return {"volatility": chain.volatility, "mean_square": chain.mean_square, "antipersistence": changes}


def _stochastic_game(players: int, options: int, switch_probability: float, guessers: int, **_: Any) -> Prediction:
    return Prediction("exact chain", _chain(players, switch_probability, guessers) if options == 2 else {}, costly=True)


_THEORIES: dict[str, Callable[..., Prediction]] = {
    "ConfusedSequenceGenerator": _csg,
    "ConfusedBitGenerator": _cbg,
    "DecisionTable": _table,
    "StandardMinorityGame": _standard_game,
    "PerceptronMinorityGame": _perceptron_game,
    "EvolutionaryMinorityGame": _evolutionary_game,
    "StochasticMinorityGame": _stochastic_game,
}


def predict(model: str, parameters: Mapping[str, Any]) -> Prediction:
    """No theory is offered for a rate at each lag, nor for a user's model that merely shares a name with ours."""
    theory = _THEORIES.get(model)
    if theory is None:
        return Prediction("", {})
    for name, own in list(inspect.signature(theory).parameters.items())[:-1]:
        value = parameters.get(name, [])
        if own.default is own.empty and (
            isinstance(value, list) or (own.annotation is int and not isinstance(value, int))
        ):
            return Prediction("", {})
    try:
        return theory(**parameters)
    except ValueError:  # Its coordinates were given values that the model cannot have.
        return Prediction("", {})
