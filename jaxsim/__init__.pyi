from . import models as models
from . import plot as plot
from . import theory as theory
from .chaos.dimension import kaplan_yorke_dimension as kaplan_yorke_dimension
from .chaos.lyapunov import lyapunov_exponents as lyapunov_exponents
from .chaos.spectrum import lyapunov_spectrum as lyapunov_spectrum
from .chaos.tangent import jacobian as jacobian
from .engine.keys import replica_key as replica_key
from .engine.observables import Final as Final
from .engine.observables import FirstPassage as FirstPassage
from .engine.observables import Histogram as Histogram
from .engine.observables import Mean as Mean
from .engine.observables import Observable as Observable
from .engine.observables import Trace as Trace
from .engine.rollout import rollout as rollout
from .engine.simulate import simulate as simulate
from .engine.summary import summarize as summarize
from .io.netcdf import load as load
from .io.netcdf import save as save
from .io.text import table as table
from .model import Map as Map
from .model import Model as Model
from .model import Tile as Tile

__version__: str
