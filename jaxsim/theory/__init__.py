"""Closed forms and mean-field results. They use no model and no engine, so they are an independent check."""

from jaxsim.theory.confused_sequence import MeanField, csg_critical_point, csg_gamma, csg_mean_field

__all__ = ["MeanField", "csg_critical_point", "csg_gamma", "csg_mean_field"]
