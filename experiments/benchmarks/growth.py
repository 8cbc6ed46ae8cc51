"""The cost at ten times the size, the replicas and the steps."""

import statistics
from collections.abc import Callable

import jaxsim as js
from experiments.benchmarks.timing import ROUNDS, Way, simulation, timed
from jaxsim import models

FAMILIES: dict[str, tuple[Callable[[int], js.Model], int, str, int, int]] = {
    "CSG": (models.ConfusedSequenceGenerator, 50, "mean_square", 640, 10_000),
    "CBG": (models.ConfusedBitGenerator, 50, "weight_norm", 640, 10_000),
    "tables": (lambda players: models.StandardMinorityGame(players, patterns=128), 301, "volatility", 128, 5000),
    "perceptrons": (models.PerceptronMinorityGame, 51, "volatility", 64, 3000),
    "evolving": (models.EvolutionaryMinorityGame, 1001, "volatility", 32, 1500),
    "stochastic": (
        lambda players: models.StochasticMinorityGame(players, options=2, switch_probability=0.4),
        1001,
        "volatility",
        512,
        3000,
    ),
    "network": (lambda memory: models.LearningGame(memory=memory), 100, "duality_gap", 64, 2000),
}
"""The model of each size, the usual size, an observable, and the replicas and steps of about 0.1 s."""


def scaled(name: str, size: int = 1, replicas: int = 1, steps: int = 1) -> Way:
    """A family's usual run, times these factors."""
    build, usual, observe, lanes, length = FAMILIES[name]
    return simulation(build(size * (usual - usual % 2) + usual % 2), observe, replicas * lanes, steps * length)


def main() -> None:
    print("\nThe time at ten times the size (M or N), the replicas and the steps")
    print(f"  {'':14}{'size':>9}{'replicas':>9}{'steps':>9}")
    for name in FAMILIES:
        ways = [scaled(name), scaled(name, size=10), scaled(name, replicas=10), scaled(name, steps=10)]
        rounds = [[timed(way.run)[0] for way in ways] for _ in range(1 + ROUNDS)][1:]
        ratios = [statistics.median(own[column] / own[0] for own in rounds) for column in (1, 2, 3)]
        print(f"  {name:14}" + "".join(f"{ratio:9.1f}" for ratio in ratios), flush=True)
