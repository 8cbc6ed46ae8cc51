"""Hands a kernel its arrays, of which it changes the carry in place."""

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
from jaxsim.numerics.keys import is_key


class Launcher(abc.ABC):
    def __init__(self, kernel: Kernel, inputs: Sequence[Input]) -> None:
        self.kernel, self.inputs = kernel, inputs

    @abc.abstractmethod
    def __call__(self, fixed: Sequence[Any], carry: Sequence[Any], replicas: int) -> list[Any]:
        """Return the new carry, which may overwrite the old. The two lists are the inputs of the kernel's trace."""

    def results(self, fixed: int) -> dict[int, int]:
        """Return the place in the carry of each array that the kernel writes, by that array's number.

        An array that all replicas share is not overwritten, since some still read it. Its new value is a further one.
        """
        carry = range(fixed, len(self.inputs))
        shared = [number for number in carry if self.inputs[number].shared]
        sources = {number: number for number in carry} | dict(enumerate(shared, len(self.inputs)))
        return {number: sources[number] - fixed for number in self.kernel.arguments if number in self.kernel.written}


def plain(array: Any) -> Any:
    return jax.random.key_data(array) if is_key(array) else array


class StreamLauncher(Launcher):
    """It launches within `jit`, on XLA's own buffers and stream."""

    def __init__(self, kernel: Kernel, inputs: Sequence[Input]) -> None:
        super().__init__(kernel, inputs)
        self._jitted = jax.jit(self._within_jit, static_argnums=2, donate_argnums=1)

    @abc.abstractmethod
    def launch(self, context: Any, buffers: Sequence[Any], replicas: int) -> None:
        """Start the kernel on these of XLA's buffers. `context` is that of `buffer_callback`."""

    def __call__(self, fixed: Sequence[Any], carry: Sequence[Any], replicas: int) -> list[Any]:
        return self._jitted(list(fixed), list(carry), replicas)

    def _within_jit(self, fixed: list[Array], carry: list[Array], replicas: int) -> list[Array]:
        arrays, results = [*map(plain, fixed), *carry], self.results(len(fixed))
        given = [number for number in self.kernel.arguments if number < len(arrays)]

        def callback(context: Any, outputs: list[Any], *inputs: Any) -> None:
            buffers = dict(zip(given, inputs, strict=False)) | dict(zip(results, outputs, strict=False))
            arguments = [buffers[number] for number in self.kernel.arguments]
            self.launch(context, [*arguments, inputs[-1], outputs[-1]], replicas)

        shapes = [jax.ShapeDtypeStruct(carry[place].shape, carry[place].dtype) for place in results.values()]
        scratch_bytes = self.kernel.scratch * math.ceil(replicas / self.kernel.replicas)
        scratch = jax.ShapeDtypeStruct((scratch_bytes // 4 + 1,), jnp.uint32)
        aliases = {given.index(number): at for at, number in enumerate(results) if number in given}
        call = buffer_callback(callback, [*shapes, scratch], input_output_aliases=aliases)
        changed = dict(zip(results.values(), call(*(arrays[n] for n in given), self.kernel.tables), strict=False))
        return [changed.get(place, array) for place, array in enumerate(carry)]
