"""Chapter 4 of the thesis: networks in two-player games."""
