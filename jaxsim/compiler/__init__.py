"""The compiler, which turns the trace of one replica's steps into C++ for a CPU or into CUDA for a GPU.

Its stages follow each other in this order:

1. `operations` lists the trace as a few small primitives, with the help of `coverage`, `rewrites` and `products`.
2. `lowering` turns those into the loop nests of `nests`, whose statements hold the scalars of `expressions`.
3. `windows`, `copies` and `fusion` improve the nests, for any device.
4. `teams` gives each loop its threads, `registers` and `memory` place the arrays, and `barriers` keeps threads in step.
5. `layouts` compares the `costs` of several such plans. `cpu` or `cuda` writes the best, with `statements` and `terms`.
"""
