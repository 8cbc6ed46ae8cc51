"""Compiles and launches the kernels of `by_hand.cu`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental.buffer_callback import buffer_callback

from jaxsim.execute.kernel import driver, nvrtc

ROUND = 800
"""Each kernel takes whole rounds of its own, and their lengths all divide this number of steps."""


class ByHand(NamedTuple):
    function: str
    threads: int
    """The threads that take one replica."""
    block: int
    interval: int | None = None
    """A spectrum's steps between two orthonormalisations."""

    def text(self, dtype: str) -> str:
        """Return CUDA text that defines the kernel `by_hand`."""
        head = f'extern "C" __global__ void __launch_bounds__({self.block}) by_hand(Real* means, int steps)'
        source = Path(__file__).with_suffix(".cu").read_text("utf-8")
        real = {"float32": "float", "float64": "double"}[dtype]
        return f"using Real = {real};\n{source}\n{head} {{ {self.function}(means, steps); }}\n"

    def compiled(self, dtype: str, capability: int) -> nvrtc.Binary:
        return nvrtc.compiled(self.text(dtype), capability, contract=True)

    def runner(self, dtype: str, replicas: int) -> Callable[[int], jax.Array]:
        """Return a function that takes so many steps on JAX's first device, and gives each replica's mean."""
        cubin = self.compiled(dtype, driver.described(jax.devices()[0]).capability).cubin
        blocks = math.ceil(replicas * self.threads / self.block)
        means = jax.ShapeDtypeStruct((blocks * self.block // self.threads,), dtype)

        def run(steps: int) -> jax.Array:
            def launch(context: Any, buffer: Any) -> None:
                driver.launch(cubin, "by_hand", context, [buffer], steps, blocks, self.block)

            return buffer_callback(launch, means)().block_until_ready()[:replicas]

        return run


BY_HAND = {
    "csg-50": ByHand("csg_by_threads<50>", 1, 128),
    "csg-50-few": ByHand("csg_by_threads<50>", 1, 32),
    "csg-1000": ByHand("csg_by_warps<32>", 32, 128),  # Its memory is 1024.
    "csg-20-spectrum": ByHand("csg_spectrum<20, 27>", 32, 32, interval=20),
    "csg-50-spectrum": ByHand("csg_spectrum<50, 65>", 65, 65, interval=50),
    "standard-mg": ByHand("minority_game<301, 128>", 32, 32),
    "lorenz": ByHand("lorenz<0, 16>", 1, 128),
    "lorenz-spectrum": ByHand("lorenz<3, 16>", 1, 128, interval=16),
    "lorenz-96-spectrum": ByHand("lorenz96_spectrum<40, 32>", 40, 40, interval=32),
    "ising-64": ByHand("ising<64, 256>", 256, 256),
    "lattice-1024": ByHand("lattice<32>", 32, 128),
    "network-128": ByHand("network<128>", 128, 128),
}
