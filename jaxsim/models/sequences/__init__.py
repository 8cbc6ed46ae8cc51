"""Generators of time series, from chapter 2 of the thesis."""
