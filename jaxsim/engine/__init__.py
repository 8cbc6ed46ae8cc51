"""Time, replicas, sweeps, cores and statistics, once for every model."""
