"""How a tile takes a block of steps."""
