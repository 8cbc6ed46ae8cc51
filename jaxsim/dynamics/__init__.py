"""Models in continuous time: vector fields with or without noise, Hamiltonians, and delay equations."""
