"""Counts what a command of jaxsim would make an NVIDIA GPU do in one simulated step. Nothing runs on a GPU.

The last line is JSON. Without a command, it prints the table of the manual, and fails if a count is past its bound.
"""

import argparse
import json
import os
import sys

import jax

from experiments.benchmarks.gpu import engine, table, targets
from jaxsim.cli import main as jaxsim

COMMANDS = "run", "lyapunov", "cycles", "game"


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.gpu", description=__doc__)
    parser.add_argument("--gpu", choices=targets.GPUS, default="T4")
    parser.add_argument("--dry-run", action="store_true", help="only check the arguments")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="such as: run csg --memory 50 --replicas 16384")
    arguments = parser.parse_args()
    if arguments.command and arguments.command[0] not in COMMANDS:
        parser.error(f"the command must be one of {', '.join(COMMANDS)}, not {arguments.command[0]!r}")
    if arguments.dry_run or "--dry-run" in arguments.command:
        return 0
    # Before JAX starts: compute on the CPU, and load the GPU's compiler although its libraries are missing.
    jax.config.update("jax_platforms", "cpu")
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    targets.device(arguments.gpu)
    print(f"One simulated step on the {arguments.gpu}, as the compiler of JAX {jax.__version__} counts it", flush=True)
    if not arguments.command:
        return table.show(arguments.gpu)
    if not (parts := engine.parts_of(lambda: jaxsim(arguments.command), arguments.gpu)):
        return 2
    print(f"{'':62}{'of the steps':>13}{table.HEADING}")
    for title, share, counts in parts:
        print(f"{title:62}{share:13.1%}{table.cells(counts)}")
    print(json.dumps(engine.as_dict(engine.for_each_step(parts)) | {"gpu": arguments.gpu, "jax": jax.__version__}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
