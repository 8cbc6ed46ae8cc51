"""The distribution of the transients of antipersistent tables.

It is flat up to the period 2^(M+1), and its edge there sharpens as M grows.
"""

import numpy as np

import jaxsim as js
from experiments.claims import ROUGHLY, between, exactly, value
from experiments.study import Study, average
from jaxsim import theory


def distinct_cycles(memory: int, replicas: int) -> int:
    """How many cycles a sample of tables reaches. Each is named by the least of its rotations."""
    period = 2 ** (memory + 1)
    runs = js.simulate(
        js.models.DecisionTable(memory), replicas=replicas, steps=period, burn_in=4 * period, observe="trace"
    )
    bits, digits = runs["trace"].values > 0, 2 ** np.arange(period)
    return len(np.unique(np.min([bits @ np.roll(digits, shift) for shift in range(period)], 0)))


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
    axes.plot([0, 1, 1, 2], [1, 1, 0, 0], "k--", label="large M")
    axes.set(xlabel=r"$\tau/2^{M+1}$", ylabel=r"$2^{M+1} P(\tau)$")
    axes.legend()

    times = {memory: cycles["transient"].sel(memory=memory).values / 2 ** (memory + 1) for memory in memories}
    others = (cycles["period"] != 2 ** (cycles["memory"] + 1)).sum()
    study.claim(
        "2.4.4",
        "Every cycle of an antipersistent table has the period 2^(M+1).",
        exactly(f"other periods in {replicas:,} runs each, M = {memories[0]} to {memories[-1]}", 0, others),
    )
    study.claim(
        "2.4.4",
        "There are 2^(2^M − M − 1) different cycles.",
        *(
            exactly(
                f"cycles found at M = {memory}",
                theory.de_bruijn_cycles(memory + 1),
                distinct_cycles(memory, study.size(65_536, 1024)),
            )
            for memory in study.size([2, 3, 4], [3])
        ),
    )
    study.claim(
        "2.4.4",
        "A share 2^−M of the states lies on a cycle.",
        *(value(f"2^M P(τ = 0) at M = {memory}", 1, average((own == 0) * 2**memory)) for memory, own in times.items()),
    )
    study.claim(
        "2.4.4",
        "Transients are evenly distributed up to one period.",
        *(value(f"⟨τ⟩/2^(M+1) at M = {memory}", 0.5, average(own), ROUGHLY) for memory, own in times.items()),
        approximation='The thesis says "more or less flat".',
    )
    longest = max(own.max() for own in times.values()) / 2
    study.claim(
        "2.4.4",
        "No transient longer than 2^(M+2) is observed.",
        between("the longest τ over 2^(M+2)", 0, 1, (longest, 0), "thesis"),
    )
