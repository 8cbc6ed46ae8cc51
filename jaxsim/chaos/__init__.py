"""Chaos analysis of any model, by forward-mode differentiation."""
