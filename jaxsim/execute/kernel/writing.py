"""Has the compiler write a kernel, or finds the one that it wrote for the same trace in an earlier process."""

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsim.compiler import layouts
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.layouts import Input
from jaxsim.core.digests import digest, fingerprint
from jaxsim.core.jaxprs import Trace
from jaxsim.execute import cache


def written(compiler: Callable[..., Kernel], trace: Trace, inputs: Sequence[Input], *target: Any) -> Kernel:
    """Return `compiler(trace, inputs, *target)`."""

    def write() -> dict[str, bytes]:
        fields = dataclasses.asdict(compiler(trace, inputs, *target))
        return {"tables": fields.pop("tables").tobytes(), "fields": json.dumps(fields, default=sorted).encode()}

    settings = jax.__version__, jax.config.values["jax_threefry_partitionable"], jax.config.values["jax_enable_x64"]
    parts = cache.kept((compiler.__name__, fingerprint(trace).text, inputs, target, settings, _source()), write)
    fields = json.loads(parts["fields"])
    fields |= {"arguments": tuple(fields["arguments"]), "written": frozenset(fields["written"])}
    return Kernel(tables=np.frombuffer(parts["tables"], np.uint32), **fields)


@functools.cache
def _source() -> str:
    """Return a hash of the compiler itself."""
    return digest([file.read_bytes() for file in sorted(Path(layouts.__file__).parent.glob("*.*"))])
