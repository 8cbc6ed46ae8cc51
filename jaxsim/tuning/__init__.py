"""Fitting real parameters by gradient, on optax."""

from jaxsim.tuning.descent import Minimum, minimize
from jaxsim.tuning.ensembles import gradient, tune
from jaxsim.tuning.rates import Shaping, best_rate_profile, rates_for_correlations
from jaxsim.tuning.slopes import Gradient, UnreliableGradient

__all__ = [
    "Gradient",
    "Minimum",
    "Shaping",
    "UnreliableGradient",
    "best_rate_profile",
    "gradient",
    "minimize",
    "rates_for_correlations",
    "tune",
]
