"""Claims about the angles between a network's weights, and about a sampled payoff's variance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key

import jaxsim as js
from experiments.claims import ROUGHLY, Measured, between, positive, value
from experiments.matrix._games import C5
from experiments.study import Study, average, less
from jaxsim import models, theory

MOVES, COSINE = 20, 0.3


class Slanted(models.Network):
    """A network whose weights start at length 1, each two with the same cosine."""

    def init(self, key: Key[Array, ""], seat: models.Seat) -> Float[Array, "moves memory"]:
        overlaps = COSINE + (1 - COSINE) * np.eye(seat.moves)
        return jnp.asarray(np.linalg.cholesky(overlaps)) @ super().init(key, seat)


def first_order(study: Study, moves: int) -> Measured:
    """At so small an η the weights stay put, and only the first order in η moves their overlaps."""
    game = models.MatrixGame(models.RandomPayoff(moves), Slanted(moves, eta=1e-10), models.FixedStrategy("random"))
    steps = study.size(400_000, 100_000)
    observe = {
        "overlaps": js.Trace(
            lambda state, play: state.row.player @ state.row.player.T, at=[1, steps + 1, 2 * steps + 1]
        )
    }
    runs = js.simulate(game, replicas=study.size(32, 8), steps=2 * steps + 1, observe=observe, dtype="float64")
    overlaps = runs["overlaps"].values
    norms = np.sqrt(np.einsum("rtll->rtl", overlaps))

    def drift(matrices: Float[np.ndarray, "replicas 3 moves moves"]) -> Float[np.ndarray, " replicas"]:
        """The rms over the pairs. The product of two independent halves holds no square of the noise."""
        return np.sqrt(np.diff(matrices[..., *np.triu_indices(moves, 1)], axis=1).prod(1).mean(1))

    return average(drift(overlaps / norms[..., :, None] / norms[..., None, :]) / drift(overlaps))


def angles(study: Study) -> None:
    few, many = first_order(study, 5), first_order(study, MOVES)
    quantity = f"the drift of cos θ over that of w_l·w_m, to first order in η, at K = {MOVES}, cos θ = {COSINE}"
    study.claim(
        "4.4.4",
        "In the drift of the angles between the weights, all terms in η cancel.",
        value(quantity, 0, many),
        approximation="The thesis ignores, for large K, that a step depends on the move that was played.",
        limit=[between("the same", 0, ROUGHLY, many), positive(f"its fall from K = 5 to {MOVES}", less(few, many))],
    )

    memory, eta, alpha = 200, 0.02, 2
    game = models.MatrixGame(models.RandomPayoff(MOVES), Slanted(memory, eta), models.FixedStrategy())
    runs = js.simulate(game, replicas=study.size(2048, 64), steps=alpha * memory, observe="row_angles")
    turned = np.cos(runs["row_angles"].values[:, *np.triu_indices(MOVES, 1)]).mean(1) - COSINE
    start, uniform = COSINE + (1 - COSINE) * np.eye(MOVES), np.full(MOVES, 1 / MOVES)
    _, formula = theory.network_overlap_drift(np.zeros((MOVES, MOVES)), start, uniform, eta)
    study.claim(
        "4.4.4",
        "The terms in η² turn the weights towards right angles, at a rate that a differential equation gives.",
        value(
            f"d cos θ/dα at K = {MOVES}, cos θ = {COSINE}, η = {eta}", formula[0, 1], average(turned / alpha), ROUGHLY
        ),
        approximation="It is for large K.",
    )


def sampled_payoffs(study: Study) -> None:
    """Fictitious play judges each move by its mean payoff against the opponent's past moves."""
    steps, sizes = 1000, {"replicas": study.size(16_384, 1024), "burn_in": 0}
    strategy, payoffs = np.array([0.4, 0.3, 0.1, 0.1, 0.1]), C5[:, 0]
    game = models.MatrixGame(C5, models.FixedStrategy(strategy), models.FixedStrategy())
    errors = (js.simulate(game, steps=steps, observe="row_histogram", **sizes)["row_histogram"] - strategy).values
    printed = payoffs**2 @ (strategy * (1 - strategy))
    single = value(
        "t times the variance in one 5 × 5 game, where the cross terms count",
        printed,
        average(steps * (errors @ payoffs) ** 2),
    )

    game = models.MatrixGame(models.RandomPayoff(MOVES), models.FixedStrategy(), models.FixedStrategy())
    runs = js.simulate(
        game,
        steps=steps,
        observe=["row_histogram", {"matrix": js.Final(lambda state, play, model: model.matrix(state))}],
        **sizes,
    )
    errors = np.einsum("ri,rij->rj", runs["row_histogram"].values - 1 / MOVES, runs["matrix"].values)
    quantity = f"t/K times the variance, in random games with K = {MOVES} and uniform play"
    study.claim(
        "4.4.4",
        "With random payoffs, a payoff that is sampled over t rounds has the variance Σ c² a(1 − a)/t, of order K/t.",
        value(quantity, 1 - 1 / MOVES, average(steps * np.mean(errors**2, 1) / MOVES)),
        beside=[single],
    )


def run(study: Study) -> None:
    angles(study)
    sampled_payoffs(study)
