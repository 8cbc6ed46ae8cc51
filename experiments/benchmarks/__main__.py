"""Runs each benchmark in a process of its own, confined to one core unless it measures cores. Needs Linux."""

import argparse
import functools
import importlib.metadata
import os
import subprocess
import sys

ON_ONE_CORE = {
    "csg": True,
    "lyapunov": True,
    "sequences": True,
    "minority": True,
    "matrix": True,
    "own_map": True,
    "jumps": True,
    "large_spectra": False,
    "growth": True,
    "scaling": False,
    "small_jobs": False,
}
PACKAGES = "jax", "numba", "lyapax", "pynamicalsys", "nashpy", "warp-lang"
DEVICES = (
    "import jax; print('JAX runs on', jax.device_count(), '×', jax.devices()[0].device_kind, '; Numba on the CPU')"
)

parser = argparse.ArgumentParser("python -m experiments.benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(ON_ONE_CORE)}; by default all")
names = parser.parse_args().names or list(ON_ONE_CORE)
if unknown := set(names) - set(ON_ONE_CORE):
    parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(ON_ONE_CORE)}")

versions = {own.name.lower(): own.version for own in importlib.metadata.distributions()}
print(", ".join(f"{name} {versions.get(name, 'missing')}" for name in PACKAGES), flush=True)
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Several processes may need one GPU.
subprocess.run([sys.executable, "-c", DEVICES], check=True)
failed = False
for name in names:
    cores = sorted(os.sched_getaffinity(0))[: 1 if ON_ONE_CORE[name] else None]
    program = f"from experiments.benchmarks.{name} import main; main()"
    confine = functools.partial(os.sched_setaffinity, 0, cores)
    failed |= bool(subprocess.run([sys.executable, "-c", program], preexec_fn=confine).returncode)
sys.exit(failed)
