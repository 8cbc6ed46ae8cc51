"""The built-in models. `CATALOGUE` gives each its name on the command line."""

from jaxsim.model import Model
from jaxsim.models.maps import Cat, FoldedTowel, Henon, Ikeda, Logistic, Lozi
from jaxsim.models.sequences.confused_bits import ConfusedBitGenerator, CounterState
from jaxsim.models.sequences.confused_sequence import ConfusedSequenceGenerator, PerceptronState
from jaxsim.models.sequences.fixed import BitGenerator, FixedState, SequenceGenerator
from jaxsim.models.sequences.table import DecisionTable, ObserverSuccess, TableState

CATALOGUE: dict[str, type[Model]] = {
    "csg": ConfusedSequenceGenerator,
    "sgen": SequenceGenerator,
    "cbg": ConfusedBitGenerator,
    "bg": BitGenerator,
    "table": DecisionTable,
    "henon": Henon,
    "lozi": Lozi,
    "ikeda": Ikeda,
    "logistic": Logistic,
    "cat": Cat,
    "folded-towel": FoldedTowel,
}

__all__ = [
    "CATALOGUE",
    "BitGenerator",
    "Cat",
    "ConfusedBitGenerator",
    "ConfusedSequenceGenerator",
    "CounterState",
    "DecisionTable",
    "FixedState",
    "FoldedTowel",
    "Henon",
    "Ikeda",
    "Logistic",
    "Lozi",
    "ObserverSuccess",
    "PerceptronState",
    "SequenceGenerator",
    "TableState",
]
