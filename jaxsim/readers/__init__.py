"""Users' series and games. Every cell of a file is data, a label, a time, a comment or a declared gap.

A file with two plausible readings that give different numbers is refused. The message names the place, both readings,
and the option that settles it.
"""
