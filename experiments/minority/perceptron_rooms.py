"""Claims about the learning of perceptrons with more than two options."""

import numpy as np

from experiments.claims import between, value
from experiments.study import Study, averages, log_slope, measured
from jaxsim import models, theory


def run(study: Study) -> None:
    sizes, etas = {"replicas": study.size(32, 4), "observe": "center_norm"}, [0.03, 0.3, 1, 10]
    summary = averages(models.PerceptronMinorityGame(41, options=3), sweep={"eta": etas}, **sizes)
    linear = {eta: theory.perceptron_linear_center_norm(eta, 3) for eta in etas}
    many = averages(models.PerceptronMinorityGame(study.size(401, 101), options=3, eta=1), **sizes)
    study.claim(
        "3.7.2",
        "With Q rooms, the centre of mass settles at a length in proportion to η.",
        *(
            value(f"C at Q = 3, N = 41, η = {eta}", own, measured(summary, "center_norm", eta=eta))
            for eta, own in linear.items()
        ),
        approximation='The thesis calls it "never truly valid": possibly true for large N and η, and not for small η.',
        limit=[value(f"C at N = {study.size(401, 101)}, η = 1", linear[1], measured(many, "center_norm"))],
    )
    memories = [25, 100]
    slow = averages(models.PerceptronMinorityGame(41, options=4, eta=0.001), sweep={"memory": memories}, **sizes)
    residues = measured(slow, "center_norm")
    study.claim(
        "3.7.2",
        "As η goes to 0, so does C. We mend a slip: the thesis has η → ∞ at one place.",
        between("C at Q = 4, η = 0.001, M = 100", 0, 0.02, measured(slow, "center_norm", memory=100)),
        approximation="The thesis's flow is for M → ∞.",
        limit=[
            between(
                "the power of M in what is left of C, M = 25 to 100",
                -np.inf,
                -0.25,
                log_slope(np.log(memories), *residues),
            )
        ],
    )
