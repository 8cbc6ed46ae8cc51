"""Claims about guessers, and about random strategies."""

import numpy as np

from experiments.claims import agree, value
from experiments.study import Study, averages, measured
from jaxsim import models, theory


def few_guessers(study: Study, players: int = 101, options: int = 6) -> None:
    """The printed sum takes each room in turn as the emptiest, so it counts a round once for each room that ties."""

    def squares(state: object, played: models.Round) -> object:
        emptiest = played.occupations.min()
        return (emptiest - players / options) ** 2 / players * (played.occupations == emptiest).sum()

    game = models.MinorityGame([models.Guessers(players)], options)
    summary = averages(game, replicas=study.size(128, 16), observe=["sigma_min_squared", {"printed": squares}])
    quantity, ours = f"σ²_min/N at N = {players}, Q = {options}", measured(summary, "sigma_min_squared")
    study.claim(
        "3.7.1",
        "For any N, σ²_min of guessers is a sum over the multinomial distribution. Rooms that tie are meant to "
        "count once.",
        agree(quantity, ours, measured(summary, "printed"), "the printed sum, sampled"),
        meant=[value("the same", theory.guessing_sigma_min_squared(options, players), ours)],
    )


def run(study: Study) -> None:
    players, printed = 1_000_001, study.size({3: "0.313", 4: "0.322", 5: "0.320", 6: "0.309"}, {3: "0.313"})
    game, observe = models.MinorityGame([models.Guessers(players)]), ["volatility", "sigma_min_squared"]
    summary = averages(game, replicas=study.size(1024, 64), sweep={"options": list(printed)}, observe=observe)
    unit = theory.guessing_variance(3)
    study.claim(
        "3.7.1",
        "Guessers have σ²/N = (Q − 1)/Q².",
        value("σ²/N at Q = 3", unit, measured(summary, "volatility", unit, options=3)),
    )
    few_guessers(study)
    study.claim(
        "3.7.1",
        "For many guessers, σ²_min/N takes these values.",
        *(
            value(f"at Q = {options}", own, measured(summary, "sigma_min_squared", options=options))
            for options, own in printed.items()
        ),
        approximation='They come from a numerical integration, and the thesis writes "≈".',
    )
    overlaps = {options: (theory.random_self_overlap(options), 0) for options in (2, 3, 4)}
    closed = 2 + 12 * np.log(2) - 9 * np.log(3), 2 - 88 * np.log(2) + 54 * np.log(3)
    study.claim(
        "3.7.4",
        "Random strategy vectors have the self-overlaps R₂ = 0.43026 and R₃ = 0.32812. R₃ and R₄ are meant, as the "
        "next paragraph has it.",
        value("R₂", "0.43026", overlaps[2]),
        value("R₃", "0.32812", overlaps[3]),
        meant=[
            value(name, f"{own:.8f}", overlaps[options], source="the printed closed form")
            for name, options, own in zip(("R₃", "R₄"), (3, 4), closed, strict=True)
        ],
    )
    study.claim(
        "3.7.4",
        "Their self-overlap is R_Q = 1.31/Q.",
        *(
            value(f"Q R_Q at Q = {options}", "1.31", (options * theory.random_self_overlap(options), 0))
            for options in (3, 6, 20)
        ),
        approximation='The thesis says "well approximated".',
    )
