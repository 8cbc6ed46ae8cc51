"""Cycles, periodic orbits and orbit diagrams."""
