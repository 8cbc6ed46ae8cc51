"""Claims about two networks that see one pattern."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

import jaxsim as js
from experiments.study import Study, average
from jaxsim import models


def largest_cosine(state: PyTree, play: models.Play) -> Float[Array, ""]:
    ours, theirs = (
        side.player / jnp.linalg.norm(side.player, axis=1, keepdims=True) for side in (state.row, state.column)
    )
    return jnp.abs(ours @ theirs.T).max()


def run(study: Study) -> None:
    def cosines(memory: int, alpha: int) -> Float[Array, " replicas"]:
        game = models.LearningGame(moves=5, column="network", memory=memory, shared=True)
        observe = {"cosine": js.Final(largest_cosine)}
        return js.simulate(game, replicas=study.size(24, 8), steps=alpha * memory, observe=observe)["cosine"].values

    usual = cosines(100, 1000)
    study.value(
        "shared", "largest |cosine| between the players' weights: K = 5, M = 100, α = 1000", "0.9", average(usual)
    )
    if not study.quick:
        rarer = average((cosines(400, 1000) > 0.5) - 1.0 * (usual > 0.5))
        study.between("shared-M", "change in the share of games where it passes 1/2, at M = 400", -1, -0.2, rarer)
