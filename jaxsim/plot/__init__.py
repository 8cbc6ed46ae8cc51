"""Figures of results. Each function returns a Matplotlib figure, and saves it if given a path."""

from jaxsim.plot.ensembles import observables
from jaxsim.plot.frame import style
from jaxsim.plot.games import game
from jaxsim.plot.orbits import orbit_diagram, periodic_orbits
from jaxsim.plot.prediction import predictability
from jaxsim.plot.spectra import spectrum
from jaxsim.plot.tangent import covariant_vectors, finite_time_exponents
from jaxsim.plot.tuning import descent

__all__ = [
    "covariant_vectors",
    "descent",
    "finite_time_exponents",
    "game",
    "observables",
    "orbit_diagram",
    "periodic_orbits",
    "predictability",
    "spectrum",
    "style",
]
