"""Claims about a network that learns by Hebb's rule against a fixed strategy, from biased numbers or from moves."""

import numpy as np

import jaxsim as js
from experiments.claims import Check, note, value
from experiments.matrix._games import B5, C5
from experiments.study import Study, average
from jaxsim import models, theory

MEMORY, ALPHA, BIAS, BEST = 100, 20, 0.5, int(np.argmax(C5 @ B5))


def potts_growth(replicas: int) -> np.ndarray:
    """The change of the weights, from the time when the window has filled with the opponent's moves."""
    player = models.PottsNetwork(MEMORY, rule="hebb")
    game, steps = models.MatrixGame(C5, player, models.FixedStrategy(B5)), (ALPHA + 1) * MEMORY
    observe = {"w": js.Trace(lambda state, play: player.weights(state.row.player), at=[MEMORY, steps])}
    return np.diff(js.simulate(game, replicas=replicas, steps=steps, observe=observe)["w"].values, axis=1)[:, 0]


def strategy(study: Study) -> None:
    """The decisions are sampled from Gaussian fields with the moments that Hebb's rule gives."""
    weights, generator = theory.hebb_learning(C5, ALPHA, B5, BIAS), np.random.default_rng(0)
    integral = theory.outputs_biased(weights.norms, weights.parallel, BIAS)

    def worst(cosines: np.ndarray, quantity: str) -> Check:
        own = weights.norms * generator.multivariate_normal(np.zeros(5), cosines, 200_000)
        moves = (own + (BIAS + generator.normal(size=(len(own), 1))) * weights.parallel).argmax(1)
        shares, errors = average(np.eye(5)[moves])
        move = np.argmax(np.abs(shares - integral) / errors)
        return value(
            f"the share of the move that fits worst, {quantity}", integral[move], (shares[move], errors[move]), 0
        )

    study.claim(
        "4.5",
        "On biased patterns, a double integral gives the strategy. We leave out its stray factor 1/(2π), and "
        "sample the decisions from Gaussian fields.",
        worst(weights.cosines, f"with the moments of Hebb's rule at K = 5, y = {BIAS}, α = {ALPHA}"),
        approximation="The thesis assumes that the fields are independent.",
        limit=[worst(np.eye(5), "with independent fields")],
        beside=[
            note("the largest |cosine| between the Hebbian weights", (np.abs(weights.cosines - np.eye(5)).max(), 0))
        ],
    )


def run(study: Study) -> None:
    strategy(study)
    weights, delta = potts_growth(study.size(256, 32))[:, BEST], 5 * B5 - 1
    z, parallel = theory.potts_learning(C5, ALPHA, B5, MEMORY)
    study.claim(
        "4.5",
        "A Potts network's weights grow along the bias as w̄ = z y, where z is η times the payoff summed over time.",
        value(f"z of the best move at K = 5, α = {ALPHA}", z[BEST], average(weights.mean(2) @ delta / (delta @ delta))),
        value("its w̄ for the commonest symbol", parallel[BEST, 0], average(weights[:, 0].sum(1) / np.sqrt(MEMORY))),
    )
