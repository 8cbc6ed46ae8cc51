"""Results on their way to files, terminals and other programs."""
