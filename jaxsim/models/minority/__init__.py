"""The Minority Game, its populations of players, and its presets."""
