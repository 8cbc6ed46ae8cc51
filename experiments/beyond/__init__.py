"""Questions that the thesis leaves open, and designs by gradient."""
