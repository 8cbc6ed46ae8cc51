"""What the generated kernels need of a T4, as NVIDIA's compiler in Warp reports it. Nothing runs on a GPU.

Each takes a whole block of steps in one launch. It exits 1 if one spills its registers.
"""

import functools
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import jaxsim as js
from jaxsim import models
from jaxsim.engine import backends
from jaxsim.engine.backends.kernel import choice, launchers
from jaxsim.engine.backends.kernel.source import Source

T4 = 75

ROWS = {
    "CSG, M = 20": (js.simulate, models.ConfusedSequenceGenerator(20)),
    "CSG, M = 50": (js.simulate, models.ConfusedSequenceGenerator(50)),
    "Hénon": (js.simulate, models.Henon()),
    "Lorenz": (js.simulate, models.Lorenz()),
    "Hénon spectrum": (js.lyapunov_spectrum, models.Henon()),
    "Lorenz spectrum": (js.lyapunov_spectrum, models.Lorenz()),
}


class _Caught(BaseException):
    pass


def source_of(call: Callable[[], Any]) -> Source:
    """The first kernel that the call would try on a GPU."""

    def catch(source: Source, *_: Any) -> None:
        raise _Caught(source)

    with (
        mock.patch.object(backends, "choose", return_value=backends.ACCELERATOR),
        mock.patch.object(choice, "_trial", catch),
    ):
        try:
            call()
        except _Caught as caught:
            return caught.args[0]
    raise ValueError("the call takes no kernel on a GPU")


def compiled(source: Source, ptx: bool) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        launchers.warp().compile_aot_module(
            launchers.kernel_of(source.text(1)).module, arch=T4, module_dir=folder, use_ptx=ptx
        )
        return next(Path(folder).rglob("*.ptx" if ptx else "*.cubin")).read_bytes()


def registers_and_stack(cubin: bytes) -> tuple[int, int]:
    """From the records EIATTR_REGCOUNT and EIATTR_FRAME_SIZE of the binary. What is spilt lies in the stack frame."""
    found = re.search(rb"\x04\x2f\x08\x00(.\x00\x00\x00)(.\x00\x00\x00).*?\x04\x11\x08\x00\1(....)", cubin, re.DOTALL)
    return int.from_bytes(found[2], "little"), int.from_bytes(found[3], "little")


def accesses_in_loops(ptx: str) -> int:
    """The loads and stores that lie between a label and a jump back to it, but for those of constants."""
    lines = ptx.splitlines()
    labels = {line.rstrip(":"): place for place, line in enumerate(lines) if re.fullmatch(r"\$\w+:", line)}
    jumps = (
        (labels[found[1]], place) for place, line in enumerate(lines) if (found := re.search(r"bra\S*\s+(\$\w+)", line))
    )
    looped = {place for start, end in jumps for place in range(start, end)}
    return sum(bool(re.search(r"\b(ld|st)\.(?!param|const)", lines[place])) for place in looped)


def main() -> int:
    print(f"{'Generated kernels on the T4':30}{'registers':>10}{'bytes spilt':>13}{'accesses in loops':>19}")
    failed = False
    for title, (driver, model) in ROWS.items():
        source = source_of(functools.partial(driver, model))
        registers, stack = registers_and_stack(compiled(source, ptx=False))
        accesses = accesses_in_loops(compiled(source, ptx=True).decode())
        print(
            f"{title:30}{registers:10}{stack:13}{accesses:19}{'  PAST ITS BOUND' * bool(stack or accesses)}", flush=True
        )
        failed |= bool(stack or accesses)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
