"""Claims about the equilibria of random games, and about the formulas for one network."""

import numpy as np

import jaxsim as js
from experiments.matrix._games import B5, C5
from experiments.study import Study, average, log_slope
from jaxsim import theory


def dominance(study: Study) -> None:
    _, row, column, _ = js.equilibrium([[10, 2, 5], [3, -2, 1], [-5, 1, 4]])
    study.exactly("dominance", "chance of row 1 and column 2 in the 3 × 3 example", 1, row[0] * column[1])
    generator, shares = np.random.default_rng(0), []
    for moves in 2, 3, 4:
        best = generator.random((200_000, moves, moves)).argmax(1)
        shares.append(average((best == best[:, :1]).all(1)))
    means, errors = np.transpose(shares)
    bend = np.diff(np.log(means), 2).item(), np.linalg.norm([1, 2, 1] * errors / means)
    quantity = "second difference of ln P(a row dominates), K = 2 to 4; 0 is exponential, less is faster"
    study.between("dom-prob", quantity, -np.inf, 0, bend)


def run(study: Study) -> None:
    dominance(study)
    generator, sizes, squares = np.random.default_rng(0), [20, 40, 80], []
    for moves in sizes:
        games = np.sqrt(moves) * generator.normal(size=(study.size(600, 50), moves, moves))
        solution = js.equilibrium(games)
        squares.append(average(solution.value**2))
    study.value("support", "share of the moves in the support, K = 80", 0.5, average((solution.row > 0).mean(1)))
    study.value("value-var", "the power of K in ⟨ν²⟩, K = 20 to 80", -1, log_slope(np.log(sizes), *np.array(squares).T))
    gaps = np.ma.array(solution.value[:, None] - np.einsum("gij,gj->gi", games, solution.column), mask=solution.row > 0)
    shape = average(gaps.mean(1) / np.sqrt(np.mean(gaps**2, 1)))
    study.value("off-support", "mean over rms of ν − λ outside the support; half a Gaussian", np.sqrt(2 / np.pi), shape)
    weights = generator.random((len(games), 80))
    means = np.einsum("gij,gj->gi", games, weights / weights.sum(1, keepdims=True))
    study.between(
        "lambda-var",
        "variance of λ against a random strategy, said to be about 1",
        0.5,
        2,
        average(np.mean(means**2, 1)),
    )

    for norms, printed in ([1e-9, 1, 1, 1], "0.12500"), ([1e9, 1, 1, 1], "0.50000"):
        ours = theory.outputs_signed(np.array(norms))[0]
        study.value("bounds", f"a₁ of the signed decision at K = 4, w₁ = {norms[0]:g}", printed, (ours, 0))

    def drift_error(game: np.ndarray) -> float:
        given = game, generator.uniform(0.5, 1.5, len(game)), generator.dirichlet(np.ones(len(game)))
        exact, rough = (theory.network_drift(*given, large_k=large) for large in (False, True))
        return float(np.linalg.norm(rough - exact) / np.linalg.norm(exact))

    study.between(
        "wsq", "relative error of the large-K drift at K = 80", 0, 0.2, average(list(map(drift_error, games)))
    )
    ends = theory.network_learning(C5, np.array([1e7, 1e8]), B5).row_norms.max(1)
    study.between(
        "sqrt-growth",
        "the power of α in the best norm at α = 1e8, exact ODE",
        0.5,
        np.inf,
        (np.log10(ends[1] / ends[0]), 0),
    )
    correlated = np.abs(theory.hebb_learning(C5, 20, B5, 0.5).cosines[np.triu_indices(5, 1)]).max()
    study.between("hebb-orth", "largest |cosine| between Hebbian weights, taken to be 0", 0, 0.1, (correlated, 0))
