"""The built-in models. `CATALOGUE` gives each its name on the command line."""

from jaxsim.core.model import Model
from jaxsim.models.classics import Duffing, HenonHeiles, Kuramoto, Lorenz, Lorenz96, MackeyGlass, Rossler
from jaxsim.models.maps import Cat, FoldedTowel, Henon, Ikeda, Logistic, Lozi, SkewTent, StandardMap
from jaxsim.models.matrix.classic import EquilibriumStrategy, FictitiousPlay, FixedStrategy
from jaxsim.models.matrix.game import MatrixGame, RandomPayoff
from jaxsim.models.matrix.measures import Play
from jaxsim.models.matrix.networks import Network, PottsNetwork, ReducedLearner
from jaxsim.models.matrix.optimistic import OptimisticGradient
from jaxsim.models.matrix.patterns import EquilibriumMoves, GaussianPatterns, OpponentMoves, PatternSource
from jaxsim.models.matrix.player import Player, Seat, Turn
from jaxsim.models.matrix.presets import LearningGame
from jaxsim.models.minority.evolving import EvolvingPlayers
from jaxsim.models.minority.game import MinorityGame
from jaxsim.models.minority.news import News
from jaxsim.models.minority.perceptrons import Perceptrons
from jaxsim.models.minority.population import Population, Round
from jaxsim.models.minority.presets import (
    EvolutionaryMinorityGame,
    PerceptronMinorityGame,
    StandardMinorityGame,
    StochasticMinorityGame,
)
from jaxsim.models.minority.stochastic import Guessers, StochasticPlayers
from jaxsim.models.minority.tables import GrandCanonicalPlayers, TablePlayers
from jaxsim.models.replicator import Replicator
from jaxsim.models.sequences.confused_bits import ConfusedBitGenerator, CounterState
from jaxsim.models.sequences.confused_sequence import ConfusedSequenceGenerator, PerceptronState
from jaxsim.models.sequences.fixed import BitGenerator, FixedState, SequenceGenerator
from jaxsim.models.sequences.shaped import ShapedBitGenerator
from jaxsim.models.sequences.table import DecisionTable, ObserverSuccess, TableState

CATALOGUE: dict[str, type[Model]] = {
    "csg": ConfusedSequenceGenerator,
    "sgen": SequenceGenerator,
    "cbg": ConfusedBitGenerator,
    "bg": BitGenerator,
    "table": DecisionTable,
    "standard-mg": StandardMinorityGame,
    "perceptron-mg": PerceptronMinorityGame,
    "evolutionary-mg": EvolutionaryMinorityGame,
    "stochastic-mg": StochasticMinorityGame,
    "random-game": LearningGame,
    "henon": Henon,
    "lozi": Lozi,
    "ikeda": Ikeda,
    "logistic": Logistic,
    "skew-tent": SkewTent,
    "cat": Cat,
    "folded-towel": FoldedTowel,
    "standard-map": StandardMap,
    "lorenz": Lorenz,
    "rossler": Rossler,
    "duffing": Duffing,
    "lorenz-96": Lorenz96,
    "henon-heiles": HenonHeiles,
    "mackey-glass": MackeyGlass,
    "kuramoto": Kuramoto,
    "replicator": Replicator,
}

__all__ = [
    "CATALOGUE",
    "BitGenerator",
    "Cat",
    "ConfusedBitGenerator",
    "ConfusedSequenceGenerator",
    "CounterState",
    "DecisionTable",
    "Duffing",
    "EquilibriumMoves",
    "EquilibriumStrategy",
    "EvolutionaryMinorityGame",
    "EvolvingPlayers",
    "FictitiousPlay",
    "FixedState",
    "FixedStrategy",
    "FoldedTowel",
    "GaussianPatterns",
    "GrandCanonicalPlayers",
    "Guessers",
    "Henon",
    "HenonHeiles",
    "Ikeda",
    "Kuramoto",
    "LearningGame",
    "Logistic",
    "Lorenz",
    "Lorenz96",
    "Lozi",
    "MackeyGlass",
    "MatrixGame",
    "MinorityGame",
    "Network",
    "News",
    "ObserverSuccess",
    "OpponentMoves",
    "OptimisticGradient",
    "PatternSource",
    "PerceptronMinorityGame",
    "PerceptronState",
    "Perceptrons",
    "Play",
    "Player",
    "Population",
    "PottsNetwork",
    "RandomPayoff",
    "ReducedLearner",
    "Replicator",
    "Rossler",
    "Round",
    "Seat",
    "SequenceGenerator",
    "ShapedBitGenerator",
    "SkewTent",
    "StandardMap",
    "StandardMinorityGame",
    "StochasticMinorityGame",
    "StochasticPlayers",
    "TablePlayers",
    "TableState",
    "Turn",
]
