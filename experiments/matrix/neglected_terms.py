"""Terms that are said to vanish: in the drift of a network's angles, and in a sampled payoff's variance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key

import jaxsim as js
from experiments.matrix._games import C5
from experiments.study import Study, average
from jaxsim import models

MOVES, COSINE = 20, 0.3


class Slanted(models.Network):
    """A network whose weights start at length 1, each two with the same cosine."""

    def init(self, key: Key[Array, ""], seat: models.Seat) -> Float[Array, "moves memory"]:
        overlaps = COSINE + (1 - COSINE) * np.eye(seat.moves)
        return jnp.asarray(np.linalg.cholesky(overlaps)) @ super().init(key, seat)


def angles(study: Study) -> None:
    """At so small an η the weights stay put, and only the first order in η moves their overlaps."""
    game = models.MatrixGame(models.RandomPayoff(MOVES), Slanted(MOVES, eta=1e-10), models.FixedStrategy("random"))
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
        return np.sqrt(np.diff(matrices[..., *np.triu_indices(MOVES, 1)], axis=1).prod(1).mean(1))

    left = drift(overlaps / norms[..., :, None] / norms[..., None, :]) / drift(overlaps)
    quantity = f"drift of cos θ over that of w_l·w_m, to first order in η; K = {MOVES}, cos θ = {COSINE}"
    study.between("angles", quantity, 0, 0, average(left))


def sampled_payoffs(study: Study) -> None:
    """Fictitious play judges each move by its mean payoff against the opponent's past moves."""
    steps, sizes = 1000, {"replicas": study.size(16_384, 1024), "burn_in": 0}
    strategy, payoffs = np.array([0.4, 0.3, 0.1, 0.1, 0.1]), C5[:, 0]
    game = models.MatrixGame(C5, models.FixedStrategy(strategy), models.FixedStrategy())
    errors = (js.simulate(game, steps=steps, observe="row_histogram", **sizes)["row_histogram"] - strategy).values
    printed = payoffs**2 @ (strategy * (1 - strategy))
    quantity = "t times the variance of a payoff sampled over t rounds, in a 5 × 5 game"
    study.value("fp-variance", quantity, printed, average(steps * (errors @ payoffs) ** 2))

    game = models.MatrixGame(models.RandomPayoff(MOVES), models.FixedStrategy(), models.FixedStrategy())
    runs = js.simulate(
        game,
        steps=steps,
        observe=["row_histogram", {"matrix": js.Final(lambda state, play, model: model.matrix(state))}],
        **sizes,
    )
    errors = np.einsum("ri,rij->rj", runs["row_histogram"].values - 1 / MOVES, runs["matrix"].values)
    quantity = f"the same over K, in random games with K = {MOVES}; said to be of order 1"
    study.between("fp-variance", quantity, 0.5, 2, average(steps * np.mean(errors**2, 1) / MOVES))


def run(study: Study) -> None:
    angles(study)
    sampled_payoffs(study)
