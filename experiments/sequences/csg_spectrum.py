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
    if not study.quick:
        small = js.lyapunov_spectrum(js.models.ConfusedSequenceGenerator(10, 7.5), replicas=256, dtype="float64")
        for index in 6, 7:
            quantity = f"λ_{index} at M = 10, γ = 7.5; a conserved quantity would give a zero"
            study.finding("zero-exp", quantity, measured(js.summarize(small), "exponents", index=index))
