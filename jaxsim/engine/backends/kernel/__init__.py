"""Runs a job's steps as one generated kernel, which `jaxsim.compiler` writes.

`replica` traces the steps of one replica. `warp` compiles and launches their kernel on a CPU, and `nvrtc` and `driver`
do so on a GPU, where `trial` first holds it to scan. `backend` launches within `jit`, and `choice` says when to.
"""
