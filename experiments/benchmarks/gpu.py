"""Compiles the kernel that a command of jaxsim would launch on an NVIDIA GPU. It needs NVRTC, and no device.

The last line is JSON. Without a command, it prints a row for each work of the survey, and fails if one spills.
"""

import argparse
import json
import sys
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

from experiments.benchmarks.works import WORKS
from jaxsim.cli import main as jaxsim
from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.coverage import Uncovered
from jaxsim.compiler.kernel import Kernel
from jaxsim.execute import choice
from jaxsim.execute.accelerator import AcceleratorScan
from jaxsim.execute.kernel import nvrtc, trial

GPUS = {"T4": Gpu(75, 40, 64 * 2**10), "A100": Gpu(80, 108, 163 * 2**10), "L4": Gpu(89, 58, 99 * 2**10)}
GPUS["H100"] = Gpu(90, 132, 227 * 2**10)

COMMANDS = "run", "lyapunov", "cycles", "game"


class Compiled(NamedTuple):
    """A call's first kernel, or the reason why it has none."""

    kernel: Kernel | None
    binary: nvrtc.Binary | None
    reason: str

    def figures(self) -> dict[str, Any]:
        if self.kernel is None or self.binary is None:
            return {"engine": "scan", "reason": self.reason} | dict.fromkeys(
                ["threads", "registers", "shared", "spilt"]
            )
        sizes = {"threads": self.kernel.threads, "registers": self.binary.registers, "shared": self.kernel.shared}
        return {"engine": "kernel", "layout": self.kernel.layout, **sizes, "spilt": self.binary.spilt}


class _Chosen(BaseException):
    """Ends a call once its engine is chosen."""


def compiled(call: Callable[[], object], gpu: Gpu) -> Compiled | None:
    """Let a call go as far as the choice of its engine on this GPU. It returns None if the call ends before that."""

    def choose(*arguments: Any, usual: Callable[..., Any] = choice.choose) -> None:
        raise _Chosen(usual(*arguments))

    with (
        mock.patch.object(choice, "scan_on", return_value=AcceleratorScan),
        mock.patch.object(choice, "gpu_among", return_value=gpu),
        mock.patch.object(trial, "difference", return_value=""),
        mock.patch.object(choice, "choose", choose),
    ):
        try:
            call()
        except _Chosen as chosen:
            executor, reason = chosen.args[0]
            launcher = getattr(executor, "launcher", None)
            return Compiled(launcher and launcher.kernel, launcher and launcher.binary, reason)
    return None


def table(name: str, gpu: Gpu) -> int:
    print(f"{name:22}{'layout':>10}{'threads':>9}{'registers':>11}{'shared':>9}{'spilt':>7}")
    failed = False
    for title, work in WORKS.items():
        row = compiled(lambda work=work: work.run(1024), gpu).figures()
        failed |= row["engine"] != "kernel" or row["spilt"] > nvrtc.MOST_SPILT
        cells = (
            "{layout:>10}{threads:9}{registers:11}{shared:9}{spilt:7}" if row["engine"] == "kernel" else "  {reason}"
        )
        print(f"{title:22}{cells.format(**row)}", flush=True)
    return int(failed)


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.gpu", description=__doc__)
    parser.add_argument("--gpu", choices=GPUS, default="T4")
    parser.add_argument("--dry-run", action="store_true", help="only check the arguments")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="such as: run csg --memory 50 --replicas 16384")
    arguments = parser.parse_args()
    if arguments.command and arguments.command[0] not in COMMANDS:
        parser.error(f"the command must be one of {', '.join(COMMANDS)}, not {arguments.command[0]!r}")
    if arguments.dry_run or "--dry-run" in arguments.command:
        return 0
    try:
        nvrtc.library()
    except Uncovered as missing:
        parser.error(str(missing))
    if not arguments.command:
        return table(arguments.gpu, GPUS[arguments.gpu])
    if (found := compiled(lambda: jaxsim(arguments.command), GPUS[arguments.gpu])) is None:
        return 2
    print(json.dumps(found.figures() | {"gpu": arguments.gpu}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
