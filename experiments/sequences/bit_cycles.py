"""Claims about the cycles of the Bit Generator and the CBG."""

import numpy as np

import jaxsim as js
from experiments.study import Study, average, log_slope, measured


def run(study: Study) -> None:
    memories = study.size([8, 16, 32, 64], [8, 32])
    fixed = js.find_cycles(js.models.BitGenerator(), replicas=study.size(4096, 512), sweep={"memory": memories})
    short = (fixed["period"] < 2 * fixed["memory"]).values.ravel()
    study.between("bg-typical", f"share of BG cycles with l < 2M, M = {memories}", 0.5, 1, average(short))
    power = log_slope(np.log(memories), *measured(js.summarize(fixed), "period"))
    study.between("bg-mean", "power of M in the BG's ⟨l⟩, said to be polynomial", 0, 3, power)

    memories = study.size([2, 3, 4, 8, 12, 14, 15, 17], [3, 12, 14])
    cycles = [
        js.find_cycles(
            js.models.ConfusedBitGenerator(memory), replicas=study.size(16384 if memory < 17 else 2048, 1024)
        )
        for memory in memories
    ]
    periods = {memory: own["period"].values for memory, own in zip(memories, cycles, strict=True)}
    odd = sum(np.sum(own % 4 != 0) for own in periods.values())
    study.exactly("div4", f"CBG periods that 4 does not divide, M = {memories}", 0, odd)
    study.between(
        "bound", "shortest CBG period at M = 3; only M = 2 is said to escape l > 2M", 7, np.inf, (periods[3].min(), 0)
    )
    for memory in study.size([4, 8, 12, 14, 15], []):
        bound = js.theory.cbg_shortest_period(memory)
        study.exactly(
            "shortest", f"shortest of {len(periods[memory])} CBG periods at M = {memory}", bound, periods[memory].min()
        )
    large = [memory for memory in memories if memory >= 12]
    slope, error = log_slope(large, *np.transpose([average(periods[memory]) for memory in large]))
    study.value("growth", f"base of the growth of ⟨l⟩, M = {large}", "2.2", (np.exp(slope), np.exp(slope) * error))
