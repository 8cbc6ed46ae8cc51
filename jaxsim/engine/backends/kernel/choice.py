"""Whether a job gets a kernel. That follows from the model and the job, and never from a timing."""

import weakref
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim import calls
from jaxsim.engine.backends.base import Backend
from jaxsim.engine.backends.kernel import launchers
from jaxsim.engine.backends.kernel.backend import CpuKernel, GpuKernel, kernel_for
from jaxsim.engine.backends.kernel.flatten import Uncovered
from jaxsim.engine.backends.kernel.primitives import ELEMENTARY
from jaxsim.engine.backends.kernel.source import Source
from jaxsim.engine.batch import Batch
from jaxsim.engine.footprint import tree_bytes
from jaxsim.engine.groups import Group
from jaxsim.engine.job import Job, Task, task_of
from jaxsim.engine.placement.compiling import Flat
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.rehearsal import PROBE, rehearse
from jaxsim.memory import show_bytes
from jaxsim.model import State, moving_leaves
from jaxsim.numerics.precision import precision
from jaxsim.numerics.steering import ALONG_ARRAYS, BY_THREADS, SIDE_BY_SIDE

MOST_BYTES, MOST_WITH_NOTES = 2**20, 2**24
"""Of a replica's state, and likewise of its scratch arrays; and of the state with all notes, such as traces."""

MOST_ENTRIES = 256
"""Of a state whose replicas gain from being taken side by side, unless the model is sparse."""

LONG_ROW, TRIAL_STEPS = 64, 4

_faults: weakref.WeakKeyDictionary[Source, str] = weakref.WeakKeyDictionary()
"""What was wrong with each kernel at its first use, if anything."""


class Choice(NamedTuple):
    backend: Backend
    reason: str = ""
    """Why it is no kernel, if one was wanted."""


def choose_for(plan: Plan, group: Group, job: Job, room: Room, data: PyTree = None) -> Choice:
    """The room has the device's scan. If Warp fails on this machine, even the engine "kernel" goes on with that."""
    if plan.engine == "scan":
        return Choice(room.backend)
    count = len(group.points) * plan.replicas if data is None else len(jax.tree.leaves(data)[0])
    rows = np.linspace(0, count - 1, PROBE).astype(int)
    with precision(plan.dtype):
        task = task_of(plan, group, job, rows, jax.tree.map(lambda leaf: leaf[rows], data))
        try:
            source = _source(plan, group, task, room)
        except Uncovered as reason:
            if plan.engine == "kernel":
                raise ValueError(
                    f'the engine "kernel" cannot run this, since {reason}; use the engine "auto"'
                ) from None
            return Choice(room.backend, str(reason))
        lanes = 1 if source.along_arrays else _lanes(group, plan.dtype)
        backend = CpuKernel(lanes, _way(group, room)) if room.backend.for_cpu else GpuKernel()
        if source not in _faults:
            _faults[source] = _trial(
                source, room, backend, task, plan.given_states(group, rows % (len(group.points) * plan.replicas))
            )
            if _faults[source]:
                calls.warn(f'going on with the engine "scan", since {_faults[source]}')
    return Choice(room.backend, _faults[source]) if _faults[source] else Choice(backend)


def _source(plan: Plan, group: Group, task: Task, room: Room) -> Source:
    if not launchers.has_warp():
        raise Uncovered('Warp is not installed; pip install ".[fast]" brings it')
    if (platform := room.devices.each[0].platform) not in ("cpu", "gpu"):
        raise Uncovered(f"Warp has no kernels for a {platform}")
    entries, auto, on_cpu = _entries(group.state), plan.engine == "auto", room.backend.for_cpu
    whole = not any(leaf.dtype.kind == "f" for leaf in moving_leaves(group.state) if isinstance(leaf.dtype, np.dtype))
    no_gain = Uncovered(f"a state of {entries} numbers gains nothing from a kernel; the limit is {MOST_ENTRIES}")
    if auto and _is_large(group) and not (on_cpu and (whole or _has_long_rows(group.state))):
        raise no_gain
    _require_small("a replica's state takes", tree_bytes(group.state))
    carry = rehearse(plan, group, task.job, task.data)[1]
    _require_small("a replica and its observables take", tree_bytes(carry) // PROBE, MOST_WITH_NOTES)
    try:
        source = kernel_for(Flat.of(task), carry, _way(group, room)).source
    except Uncovered:
        raise
    except Exception as error:  # The rehearsal has passed, so this is no fault of the model's.
        raise Uncovered(f"the generator failed ({type(error).__name__}: {_one_line(error)})") from error
    _require_small("a step's arrays take", source.scratch_bytes(1))
    if auto and _is_large(group) and not whole and 4 * source.scratch_bytes(1) > tree_bytes(group.state):
        raise no_gain  # As with tangent vectors, whose products with a matrix XLA takes together.
    if auto and not on_cpu and source.scratch:
        raise Uncovered(f"a step's array of {max(own.size for own in source.scratch)} numbers fits no GPU thread")
    if auto and whole and (rounded := source.primitives & ELEMENTARY):
        raise Uncovered(f"a kernel would round {min(rounded)} otherwise, and so could change a seed's integers")
    return source


def _way(group: Group, room: Room) -> str:
    return BY_THREADS if not room.backend.for_cpu else ALONG_ARRAYS if _is_large(group) else SIDE_BY_SIDE


def _is_large(group: Group) -> bool:
    return _entries(group.state) > MOST_ENTRIES and not group.model.sparse


def _has_long_rows(state: State) -> bool:
    """Whether it is mostly a quenched matrix, along whose rows a CPU's vectors can run."""
    largest = max(jax.tree.leaves(state), key=lambda leaf: leaf.size)
    return largest.shape[-1] >= LONG_ROW and 4 * _entries(moving_leaves(state)) < largest.size


def _entries(state: State) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(state))


def _require_small(what: str, size: int, limit: int = MOST_BYTES) -> None:
    if size > limit:
        raise Uncovered(f"{what} {show_bytes(size)}, and a kernel's limit is {show_bytes(limit)}")


def _lanes(group: Group, dtype: str) -> int:
    """A step of a few numbers is one chain of operations, and two vectors at once keep the processor busy."""
    return (128 if _entries(group.state) <= 8 else 64) // np.dtype(dtype).itemsize


def _trial(source: Source, room: Room, kernel: Backend, task: Task, given: State | None) -> str:
    """A CPU's kernel is only compiled. A GPU's has never been run where jaxsim was tested, so it is held to scan."""
    try:
        if not isinstance(kernel, CpuKernel):
            return _difference(room, kernel, task, given)
        launchers.on_host(source, kernel.lanes)
    except Exception as error:
        return f"Warp failed ({_one_line(error)})"
    return ""


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]


def _difference(room: Room, kernel: Backend, task: Task, given: State | None) -> str:
    """After a few steps by both back ends. Rounding may have sent a few lanes to the other side of a jump."""
    ends = []
    for backend in (room.backend, kernel):
        batch = Batch(room._replace(backend=backend), [(task, given)], 0)
        batch.advance(TRIAL_STEPS, TRIAL_STEPS)
        ends.append(batch.records()[0][0])
    agreeing = np.ones(PROBE, bool)
    for ours, theirs in zip(*ends, strict=True):
        close = np.isclose(ours, theirs, 1e-3, 1e-3, equal_nan=True) if ours.dtype.kind == "f" else ours == theirs
        agreeing &= close.reshape(PROBE, -1).all(1)
    return (
        ""
        if agreeing.mean() > 0.9
        else f"the kernel differs from scan in {np.sum(~agreeing)} of {PROBE} trial replicas"
    )
