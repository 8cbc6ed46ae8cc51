"""Analysis of time series: correlations, and how well simple machines predict them."""

from jaxsim.series.correlation import autocorrelation, bernasconi_energy, merit_factor, power_spectrum
from jaxsim.series.patterns import antipersistence
from jaxsim.series.prediction import predictability

__all__ = [
    "antipersistence",
    "autocorrelation",
    "bernasconi_energy",
    "merit_factor",
    "power_spectrum",
    "predictability",
]
