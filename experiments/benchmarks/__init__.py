"""Speed beside plain code and other libraries. Run `python -m experiments.benchmarks`."""
