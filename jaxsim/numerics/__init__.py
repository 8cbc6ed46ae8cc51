"""Random streams and draws, sums in two words, and precision. Nothing here knows of a model."""
