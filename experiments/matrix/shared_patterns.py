"""Claims about two networks that see one pattern."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

import jaxsim as js
from experiments.claims import note, positive
from experiments.study import Study, average, less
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
    study.claim(
        "4.4.4",
        "On a shared pattern, two networks' weights can develop an overlap of the order of 0.9.",
        positive("the share of games with a |cosine| above 0.8, at K = 5, M = 100, α = 1000", average(usual > 0.8)),
        beside=[note("the largest |cosine| of a game, on average", average(usual))],
    )
    if not study.quick:
        short, long = average(cosines(100, 400) > 0.5), average(cosines(1000, 40) > 0.5)
        study.claim(
            "4.4.4",
            "That happens less often as M grows. We compare after equally many rounds; at equal α = t/M we see no "
            "such trend.",
            positive(
                "the fall, from M = 100 to 1000, of the share of games in which it passes 1/2 within 40,000 rounds",
                less(short, long),
            ),
            beside=[
                note(f"that share at α = 1000, M = {memory}", average(own > 0.5))
                for memory, own in {100: usual, 400: cosines(400, 1000)}.items()
            ],
        )
