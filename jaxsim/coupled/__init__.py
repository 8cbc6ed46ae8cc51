"""Models whose replica is made of several members of another model."""
