"""Scripts on the public API: benchmarks, and the figures of the thesis."""
