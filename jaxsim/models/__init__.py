"""The built-in models. `CATALOGUE` gives each its name on the command line."""

from jaxsim.model import Model
from jaxsim.models.maps import Cat, FoldedTowel, Henon, Ikeda, Logistic, Lozi
from jaxsim.models.sequences.confused_sequence import ConfusedSequenceGenerator, PerceptronState

CATALOGUE: dict[str, type[Model]] = {
    "csg": ConfusedSequenceGenerator,
    "henon": Henon,
    "lozi": Lozi,
    "ikeda": Ikeda,
    "logistic": Logistic,
    "cat": Cat,
    "folded-towel": FoldedTowel,
}

__all__ = [
    "CATALOGUE",
    "Cat",
    "ConfusedSequenceGenerator",
    "FoldedTowel",
    "Henon",
    "Ikeda",
    "Logistic",
    "Lozi",
    "PerceptronState",
]
