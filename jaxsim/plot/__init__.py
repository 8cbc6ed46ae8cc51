"""Figures of results. Each function returns a Matplotlib figure, and saves it if given a path.

Each takes `ax`, to draw into your own axes, and `title`, `xlabel`, `ylabel`, `xscale`, `yscale`, `xlim` and `ylim`.
"""

from jaxsim.plot.ensembles import observables, survival
from jaxsim.plot.frame import style
from jaxsim.plot.games import game
from jaxsim.plot.maps import heatmap
from jaxsim.plot.orbits import orbit_diagram, periodic_orbits
from jaxsim.plot.planes import alignment_index, basins, section, simplex
from jaxsim.plot.prediction import predictability
from jaxsim.plot.rare import large_deviations, rare_passage
from jaxsim.plot.spectra import spectrum
from jaxsim.plot.tangent import covariant_vectors, finite_time_exponents
from jaxsim.plot.tuning import descent

__all__ = [
    "alignment_index",
    "basins",
    "covariant_vectors",
    "descent",
    "finite_time_exponents",
    "game",
    "heatmap",
    "large_deviations",
    "observables",
    "orbit_diagram",
    "periodic_orbits",
    "predictability",
    "rare_passage",
    "section",
    "simplex",
    "spectrum",
    "style",
    "survival",
]
