"""Generated kernels: a job's steps as C++ for one replica, which Warp compiles for a CPU or a GPU.

`flatten` makes a plain list of operations of a trace, with the help of `rewrites`. `walk` writes it as text, from the
table in `primitives`. `source` wraps that in a function, `launchers` run it, and `choice` says when to.
"""
