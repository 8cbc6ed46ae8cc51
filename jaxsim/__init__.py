"""Ensemble simulation and chaos analysis on JAX.

The models are from R. Metzler, *Neural Networks, Game Theory and Time Series Generation* (Würzburg, 2002).
"""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi and imported on first use, so that `jaxsim --help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
