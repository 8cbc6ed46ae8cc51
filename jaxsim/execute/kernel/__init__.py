"""Runs a program's steps as one generated kernel, which `jaxsim.compiler` writes.

`clang` compiles and launches a kernel on a CPU, and `nvrtc` and `driver` do so on a GPU, where `trial` first holds it
to scan. `executors` puts those behind the interface of every executor.
"""
