"""How far the centre of mass decides a game of four options.

The thesis leaves open why the chance that the smallest bias wins falls again. The dotted line is our addition, and
gives the reason: two or more rooms are then empty, and a draw decides among them.
"""

import jax
import jax.numpy as jnp
import numpy as np

from experiments.claims import note, positive
from experiments.study import Study, averages, measured
from jaxsim import models

LABELS = {
    "fullest": "fullest room has the largest bias",
    "emptiest": "winning room has the smallest bias",
    "largest": "a player follows the largest bias",
    "smallest": "a player follows the smallest bias",
}


def outcomes(state: object, played: models.Round) -> dict[str, jax.Array]:
    rooms, bias = played.choice["perceptrons"]
    return {
        "emptiest": played.winner == bias.argmin(),
        "largest": jnp.mean(rooms == bias.argmax()),
        "smallest": jnp.mean(rooms == bias.argmin()),
        "empty": jnp.sum(played.occupations == 0) >= 2,
    }


def run(study: Study) -> None:
    cosines = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]
    game, observe = (
        models.PerceptronMinorityGame(41, options=4, memory=100, eta=0, start_overlap=0),
        {"p_fullest": "agreement", "p": outcomes},
    )
    summary = averages(
        game, replicas=study.size(64, 4), steps=2000, burn_in=0, sweep={"start_overlap": cosines}, observe=observe
    )

    axes = study.axes("Perceptrons, Q = 4, N = 41, M = 100")
    for name, label in LABELS.items():
        axes.errorbar(cosines, *measured(summary, f"p_{name}"), fmt="o-", label=label)
    axes.plot(cosines, summary["p_empty"], "k:", label="two or more rooms are empty, and tie")
    axes.set(xlabel=r"$\cos\theta$", ylabel="probability", ylim=(-0.03, 1.45), yticks=np.linspace(0, 1, 6))
    axes.legend(ncols=2, loc="upper center", fontsize="x-small")

    (middle, last), errors = measured(summary, "p_emptiest", start_overlap=[0.5, 0.99])
    study.claim(
        "3.7.2",
        "The chance that the room with the smallest bias wins is high at middling overlaps, and then falls again.",
        positive("its fall from cos θ = 0.5 to 0.99", (middle - last, np.hypot(*errors))),
    )
    study.question(
        "Why does the room with the smallest bias win less often at large overlaps?",
        *(
            note(
                f"share of rounds in which empty rooms tie, at cos θ = {cosine}",
                measured(summary, "p_empty", start_overlap=cosine),
            )
            for cosine in (0.5, 0.99)
        ),
    )
