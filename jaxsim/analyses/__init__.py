"""What users ask of a model: averages, Lyapunov exponents, orbits and attractors."""
