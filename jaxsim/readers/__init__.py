"""Users' series and games. Every cell of a file is data, a label, a time, a comment or a declared gap.

Where a file has two plausible readings, a message names the place, both readings, and the option that settles it. That
is an error if neither reading is the likelier, and else a note.
"""
