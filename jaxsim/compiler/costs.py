"""Estimates a plan's time by counting its instructions, to a factor of two or so. Layouts are compared by this."""

import math
from typing import NamedTuple

from jaxsim.compiler.expressions import Node
from jaxsim.compiler.loops import is_addressing
from jaxsim.compiler.memory import Memory
from jaxsim.compiler.nests import Access, Buffer, Nest, counters_of, nests_in
from jaxsim.compiler.registers import Assignment, use_of
from jaxsim.compiler.teams import WARP
from jaxsim.compiler.views import COSTS

SHUFFLE, BARRIER = 3, 8
ACCESS = {"fast": 2, "scratch": 16, "tables": 4, "argument": 16}
"""What a GPU's warp pays to touch neighbouring entries in each space, in instructions."""

BUSY_WARPS = 24
"""A multiprocessor needs about so many warps to hide the time that each waits for its last instruction.

With fewer, the time grows like the root of the shortfall. That fits 154 plans of the survey on an H200.
"""

OTHER_REGISTERS = 40
"""A thread needs about so many beside those of its arrays."""

NEAR_CACHE, FAR_CACHE = 48 * 2**10, 2**20


class Gpu(NamedTuple):
    """What the compiler needs to know of a card."""

    capability: int
    """Its compute capability times ten, such as 75 for a T4."""
    processors: int
    shared_bytes: int
    """The most shared memory that a block can ask for."""


def _times(turns: dict[Node, int], counters: frozenset[Node]) -> int:
    return math.prod(turns.get(each, 1) for each in counters)


def instructions(plan: Assignment, nest: Nest) -> float:
    """Count the arithmetic that one worker does for a nest."""
    turns = plan.turns(nest)
    computed = (each for each in nest.nodes if each.kind != "load" and not is_addressing(each))
    terms = sum(store.value.kind != "product" for store in nest.stores if store.join) * math.prod(turns.values())
    return terms + sum(COSTS.get(each.kind, 1) * _times(turns, each.counters) for each in computed)


def _totals_across(plan: Assignment, nest: Nest) -> int:
    """Count the totals for which the team's columns must join their parts."""
    if plan.spread_counters(nest)[0] not in nest.summed:
        return 0
    totals = {(store.buffer, store.index) for store in nest.stores if store.join}
    return sum(_times(plan.turns(nest), counters_of(index)) for _, index in totals)


def _stride(memory: Memory, nest: Nest, access: Access) -> float:
    """Return how far apart the entries lie that neighbouring columns touch. It is infinite if that is data."""
    across, address = memory.plan.spread_counters(nest)[0], memory.address(*access)
    if across not in address.counters:
        return 0
    if across in (address - across).counters:
        return math.inf
    return memory.plan.turns(nest)[across] if memory.plan.team.blocked else 1


def _busy_bytes(memory: Memory) -> int:
    """Return the bytes in a CPU's memory that one replica works on all the time."""
    use = use_of(memory.plan.block)
    busiest = max((use[buffer] * buffer.size for buffer in memory.places), default=0)
    busy = {
        place
        for buffer, place in memory.places.items()
        if 32 * use[buffer] * buffer.size > busiest and place.space == "scratch"
    }
    return sum(place.bytes for place in busy)


def vectors_at_once(memory: Memory, varying: frozenset[Buffer], lanes: int) -> int:
    """A small step is one long chain of operations. Two vectors at once keep a CPU busy, if they fit its caches.

    That gains nothing where each lane reads a table at a place of its own.
    """
    sizes = [buffer.size for buffer in varying if buffer in memory.plan.registers]
    carried = sum(buffer.size for buffer in varying if buffer.argument and buffer.size <= 8)
    few = max(sizes, default=0) <= 8 and carried <= 64
    accesses = (access for nest, weight in nests_in(memory.plan.block) if weight > 1 for access in nest.loads)
    apart = any(access.buffer in varying - memory.plan.registers and _is_data(memory, access) for access in accesses)
    return 2 if few and not apart and 2 * lanes * _busy_bytes(memory) <= NEAR_CACHE else 1


def time_on_cpu(memory: Memory, replicas: int) -> float:
    """Estimate the time for one replica, if a vector takes so many."""
    plan, total, size = memory.plan, 0.0, replicas * _busy_bytes(memory)
    slowness = 1 if size <= NEAR_CACHE else 2.5 if size <= FAR_CACHE else 8
    for nest, weight in nests_in(plan.block):
        turns, time = plan.turns(nest), instructions(plan, nest) + 16 * _totals_across(plan, nest)
        for access in nest.loads + nest.targets:
            if access.buffer in memory.places:
                scattered = _stride(memory, nest, access) > 1 or (replicas > 1 and _is_data(memory, access))
                cost = 2 * max(replicas, plan.team.width) if scattered else slowness
                time += cost * _times(turns, counters_of(access.index))
        total += weight * (time + 4 * bool(nest.counters))
    return total / replicas


def _is_data(memory: Memory, access: Access) -> bool:
    """Tell whether the replicas that are taken side by side touch entries that lie apart."""
    argument = access.buffer.argument
    return (argument is not None and not argument.shared) or any(
        place.kind == "clamped" and place.operands[0].bounds is None and place.high > 1 for place in access.index
    )


def _access_on_gpu(memory: Memory, nest: Nest, access: Access) -> float:
    """Count what a thread pays for one of a nest's accesses, over all its turns."""
    plan, team, place = memory.plan, memory.plan.team, memory.places.get(access.buffer)
    count = _times(plan.turns(nest), counters_of(access.index))
    if place is None:
        if access.buffer not in plan.spreads.buffers or plan.is_own(nest, access, 0) or plan.copied_row(nest):
            return 0
        return (SHUFFLE + 1) * (min(count, 2) if team.blocked and len(access.index) == 1 else count)
    stride = _stride(memory, nest, access)
    if team.size == 1:
        transactions = 16.0 if _is_data(memory, access) and place.space != "fast" else 1
    elif stride == 0:
        transactions = 0.25  # All threads read the same entries, four at once.
    else:
        transactions = min(stride, 2 if stride == math.inf and place.space == "fast" else 16)
    return count * ACCESS[place.space] * transactions


def time_on_gpu(memory: Memory, gpu: Gpu, replicas: int) -> float:
    """Estimate the time for one replica, among so many."""
    plan, total = memory.plan, 0.0
    team, together = plan.team, WARP if plan.team.size == 1 else 1
    for nest, weight in nests_in(plan.block):
        time = instructions(plan, nest) + 5 * (SHUFFLE + 1) * _totals_across(plan, nest)
        time += sum(_access_on_gpu(memory, nest, access) for access in nest.loads + nest.targets)
        if team.size > WARP and not nest.writes <= plan.registers:
            time += BARRIER
        total += weight * time
    warps = max(team.size // WARP, 1)
    shared = together * sum(place.bytes for place in memory.in_space("fast"))
    blocks = min(
        gpu.shared_bytes // max(shared, 1),
        2**16 // (WARP * warps * min(plan.words + OTHER_REGISTERS, 255)),
        max(replicas / together / gpu.processors, 1),
    )
    idle = max(gpu.processors * together / replicas, 1)
    return total * warps / together * idle * math.sqrt(max(BUSY_WARPS / (max(blocks, 1) * warps), 1))
