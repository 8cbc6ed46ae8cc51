"""Claims about the learning of perceptrons with more than two options."""

from experiments.study import Study, averages, measured
from jaxsim import models, theory


def run(study: Study) -> None:
    sizes, etas = {"replicas": study.size(32, 4), "observe": "center_norm"}, [0.03, 0.3, 1, 10]
    summary = averages(models.PerceptronMinorityGame(41, options=3), sweep={"eta": etas}, **sizes)
    for eta in etas:
        predicted = theory.perceptron_linear_center_norm(eta, 3)
        study.value("P5", f"C at Q = 3, N = 41, η = {eta}", predicted, measured(summary, "center_norm", eta=eta))
    memories = study.size([25, 100], [25])
    slow = averages(models.PerceptronMinorityGame(41, options=4, eta=0.001), sweep={"memory": memories}, **sizes)
    for memory in memories:
        ours = measured(slow, "center_norm", memory=memory)
        study.between("P6", f"C at Q = 4, η = 0.001, M = {memory}, where it should vanish", 0, 0.02, ours)
