"""Launches a compiled kernel within `jit`, on XLA's own buffers, which it changes in place."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import Array

from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.layouts import Input
from jaxsim.numerics.keys import GENERATOR, is_key


class Launcher(abc.ABC):
    def __init__(self, kernel: Kernel, inputs: Sequence[Input]) -> None:
        self.kernel, self.inputs = kernel, inputs

    @abc.abstractmethod
    def launch(self, context: Any, buffers: Sequence[Any], replicas: int) -> None:
        """Start the kernel on these of XLA's buffers. `context` is that of `buffer_callback`."""

    def scratch_bytes(self, replicas: int) -> int:
        return self.kernel.scratch * math.ceil(replicas / self.kernel.replicas)

    def __call__(self, fixed: Sequence[Array], carry: Sequence[Array], replicas: int) -> list[Array]:
        """Return the new carry. The two lists together are the inputs of the kernel's trace."""
        arrays = [jax.random.key_data(leaf) if is_key(leaf) else jnp.asarray(leaf) for leaf in (*fixed, *carry)]
        places = range(len(fixed), len(arrays))
        common = [place for place in places if self.inputs[place].lane_axis is None]
        results = dict(zip(range(len(arrays), len(arrays) + len(common)), common, strict=True))
        results |= {place: place for place in places if place not in common}
        given = [number for number in self.kernel.arguments if number < len(arrays)]
        written = [number for number in self.kernel.arguments if number in self.kernel.written]

        def callback(context: Any, outputs: list[Any], *inputs: Any) -> None:
            buffers = dict(zip(given, inputs, strict=False)) | dict(zip(written, outputs, strict=False))
            arguments = [buffers[number] for number in self.kernel.arguments]
            self.launch(context, [*arguments, inputs[-1], outputs[-1]], replicas)

        shapes = [jax.ShapeDtypeStruct(arrays[results[n]].shape, arrays[results[n]].dtype) for n in written]
        scratch = jax.ShapeDtypeStruct((self.scratch_bytes(replicas) // 4 + 1,), jnp.uint32)
        aliases = {given.index(number): at for at, number in enumerate(written) if number in given}
        call = buffer_callback(callback, [*shapes, scratch], input_output_aliases=aliases)
        new, changed = list(carry), call(*(arrays[number] for number in given), self.kernel.tables)
        for number, array in zip(written, changed, strict=False):
            place = results[number] - len(fixed)
            new[place] = jax.random.wrap_key_data(array, impl=GENERATOR) if is_key(carry[place]) else array
        return new
