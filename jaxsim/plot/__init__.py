"""Figures of results. Each function returns a Matplotlib figure, and saves it if given a path."""

from jaxsim.plot.ensembles import observables
from jaxsim.plot.frame import style
from jaxsim.plot.games import game
from jaxsim.plot.prediction import predictability
from jaxsim.plot.spectra import spectrum

__all__ = ["game", "observables", "predictability", "spectrum", "style"]
