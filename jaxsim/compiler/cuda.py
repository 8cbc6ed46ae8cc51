"""Writes a kernel for an NVIDIA GPU. A block takes one replica, or each of its threads takes one."""

import math

from jaxsim.compiler.barriers import with_barriers
from jaxsim.compiler.costs import instructions
from jaxsim.compiler.expressions import INDEX, Node, clamped, linear_form
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.memory import Memory, Place
from jaxsim.compiler.nests import Buffer, Loop, Nest, Store, counters_of, walk
from jaxsim.compiler.statements import Writer
from jaxsim.compiler.teams import WARP, only_counts
from jaxsim.compiler.terms import Term, c_type, header

THREAD, ONE_WARP, BLOCK = "a thread", "a warp", "a block"

ALIGNMENT = 16

LONGEST_BODY, MOST_REPEATS = 2000, 8
"""A loop's body is repeated up to so many times, while it stays within so many instructions."""


def aligned(size: int) -> int:
    return ALIGNMENT * math.ceil(size / ALIGNMENT)


def written_for_gpu(memory: Memory) -> Kernel:
    """Write the kernel for the plan's team. If that is one thread, a block is a warp whose arrays are interleaved."""
    writer, team = _CudaWriter(memory), memory.plan.team
    replicas = WARP if team.size == 1 else 1
    arguments = memory.arguments()
    (tables, starts), taken = memory.tables(), {"fast": 0, "scratch": 0}
    for place in (place for place in writer.pointers if place.space in taken):
        starts[place] = taken[place.space]
        taken[place.space] += aligned(place.bytes * replicas)

    writer.say(f"const int column = threadIdx.x % {team.width}, row = threadIdx.x / {team.width};")
    if team.size == 1:
        writer.say(f"const int replica = blockIdx.x * {WARP} + threadIdx.x;\nif (replica >= replicas) return;")
    else:
        writer.say("const int replica = blockIdx.x;")
    writer.say(f"char* const scratch = all_scratch + blockIdx.x * {taken['scratch']}ll;")
    for place, name in writer.pointers.items():
        kind = f"{c_type(place.dtype)}*"
        if place in arguments:
            step = 0 if arguments[place].shared else place.size
            start = f"a{list(arguments).index(place)} + replica * {step}ll"
        else:
            start = f"({kind})({place.space} + {starts[place]})" + " + threadIdx.x" * writer.is_interleaved(place)
        writer.say(f"{kind} const {name} = {start};")
    writer.declare_registers()
    writer.block(with_barriers(memory) if team.size > 1 else memory.plan.block)

    pointers = "".join(f"{c_type(place.dtype)}* a{at}, " for at, place in enumerate(arguments))
    opening = ["#define W 1", f"#define TEAM {team.size}", f"#define COLUMNS {team.width}", "namespace js {"]
    opening += [header("arithmetic.h"), header("threads.h")]
    opening += [f'extern "C" __global__ void __launch_bounds__({team.size * replicas}, 1)']
    opening += [f"advance({pointers}char* tables, char* all_scratch, const int replicas) {{", "SHARED_MEMORY(fast);"]
    return Kernel(
        "\n".join([*opening, *writer.lines, "}}"]),
        THREAD if team.size == 1 else ONE_WARP if team.size == WARP else BLOCK,
        tuple(argument.number for argument in arguments.values()),
        memory.written(),
        tables,
        team.size,
        replicas,
        taken["scratch"],
        taken["fast"],
    )


class _CudaWriter(Writer):
    is_one_thread = False

    def __init__(self, memory: Memory) -> None:
        super().__init__(memory)
        for worker, name in zip(self.team.coordinates, ("column", "row"), strict=True):
            if not worker.is_constant:
                self.variables[worker] = Term(name, INDEX)

    def is_interleaved(self, place: Place) -> bool:
        return self.team.size == 1 and place.space in ("fast", "scratch")

    def _entry(self, buffer: Buffer, address: Node) -> str:
        place = self.memory.places[buffer]
        stride = f" * {WARP}" if self.is_interleaved(place) else ""
        offset = linear_form(address)[1]  # Kept apart, it becomes part of the instruction.
        return f"({self.pointers[place]} + {self.term(address - offset).text}{stride})[{offset}{stride}]"

    def read(self, buffer: Buffer, address: Node) -> Term:
        inside = clamped(address, math.prod(self.memory.shape(buffer)) - 1)
        return self.named(self._entry(buffer, inside), buffer.dtype, False)

    def prepare_write(self, nest: Nest, store: Store, address: Node, guard: Node) -> str:
        entry, test = self._entry(store.buffer, address), self.term(guard).text
        if self.plan.spread_counters(nest)[0] and only_counts(nest):
            return f"if ({test}) atomicAdd(&{entry}, {self.term(store.value.operands[1]).text});"
        return f"if ({test}) {entry} = {self.term(store.value).text};"

    def before_stores(self, nest: Nest) -> None:
        """If several threads take the same turn, none may overwrite an entry that another is yet to read."""
        spread, sides = self.plan.spread_counters(nest), (self.team.width, self.team.height)
        repeated = any(each is None and side > 1 for each, side in zip(spread, sides, strict=True))
        if repeated and (nest.reads & nest.writes) - self.plan.registers and nest.writes & self.plan.registers:
            self.say("wait_for_team();")

    def loop(self, loop: Loop, repeats: int = 1) -> None:
        """A window that shifts through the registers is moved only once for all the repeats of a loop's body."""
        body = [nest for nest in loop.blocks[1] if isinstance(nest, Nest)]
        if not any(isinstance(inner, Loop) for inner, _ in walk(loop.blocks[1])) and any(map(self._shifts, body)):
            length = sum(instructions(self.plan, nest) for nest in body)
            repeats = max(min(int(LONGEST_BODY // length), MOST_REPEATS), 1)
        super().loop(loop, repeats)

    def _shifts(self, nest: Nest) -> bool:
        """Tell whether a nest only moves entries to other registers."""
        computed = (each for each in nest.nodes if each.counters and not each.bounds)
        moves = all(each.kind in ("load", "select", "negative") for each in computed)
        turns, indices = self.plan.turns(nest), [index for buffer, index in nest.loads if buffer in self.plan.registers]
        longest = max((turns.get(each, 0) for index in indices for each in counters_of(index)), default=0)
        return moves and nest.writes <= self.plan.registers and longest > MOST_REPEATS
