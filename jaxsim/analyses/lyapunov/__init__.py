"""Exponents, dimensions and covariant vectors."""
