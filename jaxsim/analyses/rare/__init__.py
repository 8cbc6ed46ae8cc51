"""Rare events, by populations whose members are cloned and pruned. Each replica is a whole population."""
