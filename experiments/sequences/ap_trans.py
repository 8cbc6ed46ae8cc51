"""The transients and cycles of antipersistent tables."""

import numpy as np

import jaxsim as js
from experiments.study import Study, average
from jaxsim import theory


def run(study: Study) -> None:
    memories, replicas = study.size([4, 6, 8, 10], [4, 8]), study.size(200_000, 20_000)
    cycles = js.find_cycles(js.models.DecisionTable(), replicas=replicas, sweep={"memory": memories})

    axes = study.axes("Antipersistent tables: distribution of transients")
    for memory in memories:
        own, period = cycles.sel(memory=memory), int(theory.antipersistent_period(memory))
        transients = own["transient"].values
        # τ = 0 has a bin of its own.
        edges = np.concatenate([[0], np.arange(1, 2 * period + 2, max(period // 32, 1))])
        counts, scale = np.histogram(transients, edges)[0], period / replicas / np.diff(edges)
        centres = (edges[:-1] + edges[1:] - 1) / 2 / period
        axes.errorbar(centres, counts * scale, np.sqrt(counts) * scale, fmt=".-", capsize=0, label=f"M = {memory}")

        study.exactly("debruijn", f"periods other than 2^(M+1) at M = {memory}", 0, (own["period"] != period).sum())
        study.value("on-cycle", f"2^M P(τ = 0) at M = {memory}", 1, average((transients == 0) * 2**memory))
        study.value("flat", f"⟨τ⟩/2^(M+1) at M = {memory}", 0.5, average(transients / period))
        study.between("tau-max", f"longest τ over 2^(M+2) at M = {memory}", 0, 1, (transients.max() / (2 * period), 0))
    axes.plot([0, 1, 1, 2], [1, 1, 0, 0], "k--", label="large M")
    axes.set(xlabel=r"$\tau/2^{M+1}$", ylabel=r"$2^{M+1} P(\tau)$")
    axes.legend()
