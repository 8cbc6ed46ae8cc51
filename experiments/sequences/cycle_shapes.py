"""Claims about what the cycles of bits look like: the wavelength of the BG's, and the energy of the CBG's."""

import numpy as np

import jaxsim as js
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
    quantity = "share of BG cycles whose main frequency is in the strongest quarter of w's, M = 32"
    study.between("bg-fourier", quantity, 0.5, 1, average(strong))

    for memory, period in study.size([(4, 12), (6, 16), (8, 20)], []):
        runs = js.simulate(models.ConfusedBitGenerator(memory), replicas=16_384, steps=200, observe="trace")
        bits = runs["trace"].values
        cycles = bits[(bits[:, period:] == bits[:, :-period]).all(1), :period]
        ratio = series.bernasconi_energy(cycles, periodic=True).min() / ground_state(period)
        quantity = f"least H_p of {len(cycles)} CBG cycles of period {period}, M = {memory}, over the ground state's"
        study.between("H_p", quantity, 2, np.inf, (ratio, 0))
