"""Runs that are saved as they go."""
