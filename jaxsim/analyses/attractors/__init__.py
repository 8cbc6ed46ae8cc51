"""Coexisting attractors: which replicas end on the same one, and what each is like."""
