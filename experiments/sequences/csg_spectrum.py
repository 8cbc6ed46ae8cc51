"""Claims about the CSG's whole spectrum."""

import jaxsim as js
from experiments.study import Study, average, measured

MEMORY = 20


def run(study: Study) -> None:
    gammas = study.size([7, 8, 12, 20, 50], [8, 12])
    for gamma in gammas:
        model = js.models.ConfusedSequenceGenerator(MEMORY, gamma)
        chaos = js.lyapunov_spectrum(model, replicas=32, dtype="float64", interval=1 if gamma > 20 else None)
        dimension = measured(js.summarize(chaos), "kaplan_yorke", 1 / MEMORY)
        study.between("D-KY", f"D_KY/M at M = {MEMORY}, γ = {gamma}", 1.1, 1.2, dimension)
        if gamma in (8, 12):
            positive = (chaos["exponents"][chaos["status"] == "ok"] > 0).sum("index") / MEMORY
            study.value("n-plus", f"positive exponents over M, at M = {MEMORY}, γ = {gamma}", 0.5, average(positive))
