"""Claims about what the cycles of bits look like: the wavelength of the BG's, and the energy of the CBG's."""

import numpy as np

import jaxsim as js
from experiments.claims import between, positive
from experiments.study import Study, average
from jaxsim import models, series

LENGTH = 1024


def ground_state(length: int) -> float:
    """The least periodic energy, among all series that begin with a 0."""
    every = (np.arange(2 ** (length - 1))[:, None] >> np.arange(length)) & 1
    return min(series.bernasconi_energy(block, periodic=True).min() for block in np.array_split(every, 16))


def run(study: Study) -> None:
    observe = ["trace", {"weights": js.Final(lambda state, s: state.weights.value)}]
    runs = js.simulate(models.BitGenerator(32), replicas=study.size(4096, 256), steps=LENGTH, observe=observe)
    dominant = series.power_spectrum(runs["trace"].values).argmax(1)
    power = series.power_spectrum(np.pad(runs["weights"].values, ((0, 0), (0, LENGTH - 32))))
    strong = power[np.arange(len(power)), dominant] >= np.quantile(power, 0.75, axis=1)
    study.claim(
        "2.2.1",
        "The wavelength of the Bit Generator's cycle is usually one that is strong in its weights.",
        between(
            "share of cycles whose main frequency is in the weights' strongest quarter, M = 32", 0.5, 1, average(strong)
        ),
    )

    energies, singles = [], []
    for memory, period in study.size([(4, 12), (6, 16), (8, 20)], [(4, 12), (6, 16)]):
        runs = js.simulate(models.ConfusedBitGenerator(memory), replicas=16_384, steps=200, observe="trace")
        bits = runs["trace"].values
        cycles = bits[(bits[:, period:] == bits[:, :-period]).all(1), :period]
        ratio = series.bernasconi_energy(cycles, periodic=True).min() / ground_state(period)
        quantity = f"the least H_p over the ground state's, at M = {memory} and the period {period}"
        energies.append(between(quantity, 2, np.inf, (ratio, 0), "thesis"))
        correlated = sum(2 * (cycles == np.roll(cycles, lag, 1)).sum(1) != period for lag in range(1, period))
        singles.append(
            positive(
                f"runs of {len(bits):,} that end on one, at M = {memory} and the period {period}",
                (np.sum(correlated == 1), 0),
            )
        )
    study.claim(
        "2.2.4", "The CBG has cycles a little longer than 2M in which all autocorrelations but one vanish.", *singles
    )
    study.claim(
        "2.2.4",
        "The best cycles that were found have at least twice the ground state's energy. The thesis gives no M; the "
        "tiny M = 4 is an exception.",
        *energies[1:],
        beside=energies[:1],
    )
