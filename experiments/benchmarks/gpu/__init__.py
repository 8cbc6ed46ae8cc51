"""What jaxsim would make an NVIDIA GPU do, counted by XLA's own compiler. It needs no GPU and no driver."""

import os

# Before JAX starts: compute on the CPU, and load the GPU's compiler although its libraries are missing.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
