"""Two-player zero-sum games, their learners and their equilibria."""
