"""Users' files of series and payoffs."""
