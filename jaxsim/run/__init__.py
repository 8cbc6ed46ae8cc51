"""A run from its plan to its result, with its progress and its checkpoint."""
