"""The compiler from end to end: it tries the ways in which a device can take a replica, and writes the fastest."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jaxsim.compiler import cpu, cuda
from jaxsim.compiler.copies import with_working_copies, without_copies
from jaxsim.compiler.costs import OTHER_REGISTERS, Gpu, time_on_cpu, time_on_gpu, vectors_at_once
from jaxsim.compiler.expressions import compiling
from jaxsim.compiler.fusion import fused, hoisted, without_dead_stores
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.lowering import lowered
from jaxsim.compiler.memory import Memory, laid_out
from jaxsim.compiler.nests import Argument, Block, Buffer, buffers_in, extent
from jaxsim.compiler.operations import flattened
from jaxsim.compiler.products import with_fused_products
from jaxsim.compiler.registers import Assignment, Room, assigned
from jaxsim.compiler.shares import COARSE, FINEST, Grain, with_shares
from jaxsim.compiler.teams import WARP, Spreads, Team, spread_from, spreadable, with_partial_totals
from jaxsim.compiler.variation import Variation, variation_of
from jaxsim.compiler.views import long_axes
from jaxsim.compiler.windows import with_sliding_windows

VECTOR_BYTES = 64

IN_CPU_REGISTERS = Room(words=2**20, entries=16, expressions=2000, spread=False)

IN_NARROW_REGISTERS = IN_CPU_REGISTERS._replace(totals=6)
"""The registers of AVX-512 hold 32 vectors of that size. Those of AVX2 and of ARM hold only eight."""

ARRAY_WORDS = 176
"""The most words of arrays in the registers of a GPU's thread, which has 255."""

LARGEST_BLOCK = 1024


class Input(NamedTuple):
    """What the compiler is told about one input of a trace."""

    shared: bool = False
    """Whether all replicas share it. Any other array of a launch has the replicas along its first axis."""
    tangent: bool = False
    """Whether it holds tangent vectors, whose sums may be taken in any order."""


def for_cpu(
    trace: Any, inputs: Sequence[Input], layout: str | None = None, few: int | None = None, avx512: bool = True
) -> Kernel:
    """Compile the trace of one replica, in the fastest layout or in the one that is named.

    If a core has only so `few` replicas, a layout that takes more at once would leave lanes idle.
    The last inputs are a carry, and the trace returns its new values. The kernel writes those over the old ones, unless
    all replicas share them; each of those gets a further array.
    """
    with compiling():
        nests, options = _lowered(trace, inputs, "cpu"), list[tuple[Memory, Variation, int]]()
        widest = max((buffer.dtype.itemsize for buffer in buffers_in(nests) if buffer.dtype.kind == "f"), default=4)
        lanes, room = VECTOR_BYTES // widest, IN_CPU_REGISTERS if avx512 else IN_NARROW_REGISTERS
        if layout in (None, cpu.SIDE_BY_SIDE):
            block = _improved(nests, IN_CPU_REGISTERS.entries + 1, IN_CPU_REGISTERS.entries)
            plan, variation = assigned(block, Team(), Spreads({}, {}), room), variation_of(block)
            memory = laid_out(plan, 0, True, variation.varying)
            options.append((memory, variation, lanes * vectors_at_once(memory, variation.varying, lanes)))
        if layout != cpu.SIDE_BY_SIDE and (layout or spreadable(nests, atomics=False)):
            block, alike = _improved(nests, IN_CPU_REGISTERS.entries + 1, 2**20), Variation(frozenset(), frozenset())
            for spreads in _spreads(block, atomics=False, rows=False):
                options.append((laid_out(assigned(block, Team(lanes), spreads, room), 0, True), alike, 1))
        times = [time_on_cpu(memory, at_once) * max(at_once / (few or at_once), 1) for memory, _, at_once in options]
        memory, variation, at_once = options[times.index(min(times))]
        if at_once == 1:
            memory = _for_several_cores(memory.plan, room, FINEST if layout == cpu.SEVERAL_CORES else COARSE)
        return cpu.written_for_cpu(memory, variation, at_once)


def _for_several_cores(plan: Assignment, room: Room, grain: Grain) -> Memory:
    block, shares = with_shares(plan, grain)
    return laid_out(assigned(block, plan.team, plan.spreads, room, shares), 0, True)


def for_gpu(
    trace: Any,
    inputs: Sequence[Input],
    gpu: Gpu,
    replicas: int,
    words: int = ARRAY_WORDS,
    teams: Sequence[Team] | None = None,
) -> Kernel:
    """Compile as `for_cpu` does, for a launch of about so many replicas, with so many `words` of arrays in registers.

    It chooses among the `teams`, if they are given.
    """
    with compiling():
        options = _plans_for_gpu(_lowered(trace, inputs, "cuda"), gpu, words, teams)
        return cuda.written_for_gpu(min(options, key=lambda memory: time_on_gpu(memory, gpu, replicas)))


def _plans_for_gpu(nests: Block, gpu: Gpu, words: int, teams: Sequence[Team] | None) -> Iterator[Memory]:
    """Yield a plan for each way to spread the nests, and further ones with more shared memory while that is short."""
    for block, team, spreads in _ways_for_gpu(nests, words, teams):
        share = min(words, 2**16 // team.size - OTHER_REGISTERS)
        plan = assigned(with_partial_totals(block, team, spreads), team, spreads, Room(share, share, 4000, True))
        for part in 16, 4, 2, 1:
            usable = gpu.shared_bytes // part * 15 // 16 // (WARP if team.size == 1 else 1)
            yield (memory := laid_out(plan, usable, False))
            if not memory.in_space("scratch"):
                break


def _lowered(trace: Any, inputs: Sequence[Input], platform: str) -> Block:
    program = flattened(trace, platform)
    pairs = list(zip(program.inputs, inputs, strict=True))
    program = with_fused_products(program, [variable for variable, given in pairs if given.tangent])
    buffers = [
        Buffer(long_axes(variable.shape, variable.shape), variable.dtype, argument=Argument(number, given.shared))
        for number, (variable, given) in enumerate(pairs)
    ]
    carry, further = buffers[len(buffers) - len(program.outputs) :], itertools.count(len(buffers))
    outputs = [
        dataclasses.replace(old, argument=Argument(next(further), True)) if given.shared else old
        for old, given in zip(carry, inputs[len(inputs) - len(carry) :], strict=True)
    ]
    return lowered(program, buffers, outputs)


def _improved(block: Block, shortest_sliding: int, largest_common: int) -> Block:
    block = without_copies(with_sliding_windows(block, shortest_sliding))
    block = without_dead_stores(fused(hoisted(without_dead_stores(block))))
    return with_working_copies(block, largest_common)


def _spreads(block: Block, atomics: bool, rows: bool) -> list[Spreads]:
    """List the ways to spread a block: one for each of the first counters of its busiest nest."""
    choices = spreadable(block, atomics)
    count = len(next(iter(choices.values()), [None])[:3])
    return [spread_from(choices, choice, rows) for choice in range(count)]


def _ways_for_gpu(nests: Block, words: int, teams: Sequence[Team] | None) -> Iterator[tuple[Block, Team, Spreads]]:
    """Yield the ways to spread the nests over these teams. By default they are one thread, and all that fit."""
    if teams is None or Team() in teams:
        yield _improved(nests, words // 2, 16), Team(), Spreads({}, {})
    if teams is None and not spreadable(nests, atomics=True):
        return
    block = _improved(nests, WARP * words // 4, 2**14)
    for rows in False, True:
        for spreads in _spreads(block, True, rows):
            lengths = [extent(each) for each in next(iter(spreads.nests.values()), ()) if each]
            fitting = _lines(max(lengths, default=1)) if not rows else _grids(*lengths) if len(lengths) == 2 else []
            yield from (
                (block, team, spreads) for team in teams or fitting if team.size > 1 and (team.height > 1) == rows
            )


def _widths(length: int) -> list[int]:
    """List the widths that give each column from 64 entries of an axis down to one."""
    whole = min(WARP * math.ceil(length / WARP), LARGEST_BLOCK)
    return sorted({whole, *(width for width in (32, 64, 128, 256, 512) if length / 64 <= width < whole)})


def _lines(length: int) -> list[Team]:
    return [Team(width) for width in _widths(length)] + [Team(WARP, blocked=True)] * (WARP < length <= 64 * WARP)


def _grids(across: int, down: int) -> list[Team]:
    width = 1 << (across - 1).bit_length() if across < WARP else min(_widths(across)[-1], 256)
    heights = (height for height in (2, 4, 8, 16) if height < 2 * down)
    return [Team(width, height) for height in heights if WARP <= width * height <= LARGEST_BLOCK // 2]
