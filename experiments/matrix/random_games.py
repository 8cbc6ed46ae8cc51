"""Claims about the equilibria of random games, and about the formulas for one network."""

import numpy as np

import jaxsim as js
from experiments.claims import ROUGHLY, between, exactly, positive, value
from experiments.study import Study, average, less, log_slope
from jaxsim import theory


def dominance(study: Study) -> None:
    _, row, column, _ = js.equilibrium([[10, 2, 5], [3, -2, 1], [-5, 1, 4]])
    study.claim(
        "4.2",
        "In the 3 × 3 example, the players choose row 1 and column 2.",
        exactly("the chance of that in equilibrium", 1, row[0] * column[1]),
    )
    generator, shares = np.random.default_rng(0), []
    for moves in 2, 3, 4:
        best = generator.random((200_000, moves, moves)).argmax(1)
        shares.append(average((best == best[:, :1]).all(1)))
    means, errors = np.transpose(shares)
    bend = np.diff(np.log(means), 2).item(), np.linalg.norm([1, 2, 1] * errors / means)
    study.claim(
        "4.2",
        "The chance that one row dominates a random game falls exponentially with K. We read that as at least so fast.",
        between(
            "the second difference of its logarithm over K = 2, 3, 4, which is 0 for an exponential", -np.inf, 0, bend
        ),
    )


def run(study: Study) -> None:
    dominance(study)
    generator, sizes, squares = np.random.default_rng(0), [20, 40, 80], []
    for moves in sizes:
        games = np.sqrt(moves) * generator.normal(size=(study.size(600, 50), moves, moves))
        solution = js.equilibrium(games)
        squares.append(average(solution.value**2))
    study.claim(
        "4.4.4",
        "In a large random game, half of the moves are in the equilibrium's support.",
        value("their share at K = 80", 0.5, average((solution.row > 0).mean(1))),
    )
    power = log_slope(np.log(sizes), *np.array(squares).T)
    study.claim(
        "4.4.4", "The variance of the game's value falls as 1/K.", value("the power of K, from 20 to 80", -1, power)
    )
    gaps = np.ma.array(solution.value[:, None] - np.einsum("gij,gj->gi", games, solution.column), mask=solution.row > 0)
    shape = average(gaps.mean(1) / np.sqrt(np.mean(gaps**2, 1)))
    study.claim(
        "4.4.4",
        "The payoffs of the other moves lie below the value, with a Gaussian distribution.",
        value("the mean over the rms of ν − λ, at K = 80", np.sqrt(2 / np.pi), shape, source="half a Gaussian"),
        approximation="It is for large K.",
    )
    weights = generator.random((len(games), 80))
    means = np.einsum("gij,gj->gi", games, weights / weights.sum(1, keepdims=True))
    study.claim(
        "4.4.4",
        "Against a random strategy, the moves' mean payoffs have a variance of roughly 1.",
        between("that variance at K = 80", 0.5, 2, average(np.mean(means**2, 1))),
    )
    least, most = (theory.outputs_signed([norm, 1, 1, 1])[0] for norm in (1e-9, 1e9))
    study.claim(
        "4.4.1",
        "If the largest field decides, each move's probability lies between 2^(1−K) and 1/2.",
        value("a₁ at K = 4, for a tiny w₁", "0.12500", (least, 0), source="1/8, rounded"),
        value("the same for a huge w₁", "0.50000", (most, 0), source="1/2, rounded"),
    )

    def drift_error(game: np.ndarray) -> float:
        given = game, generator.uniform(0.5, 1.5, len(game)), generator.dirichlet(np.ones(len(game)))
        exact, rough = (theory.network_drift(*given, large_k=large) for large in (False, True))
        return float(np.linalg.norm(rough - exact) / np.linalg.norm(exact))

    large, small = (average(list(map(drift_error, own))) for own in (games, games[:, :20, :20] / 2))
    study.claim(
        "4.4.4",
        "The squared norms follow a differential equation with a drift and a random-walk term.",
        value("its relative distance from the exact drift, at K = 80", 0, large),
        approximation="It is for large K.",
        limit=[between("the same", 0, ROUGHLY, large), positive("its fall from K = 20 to 80", less(small, large))],
    )
