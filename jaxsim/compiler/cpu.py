"""Writes a kernel for a CPU. The lanes of its vectors take a replica each, or run along the arrays of one."""

import contextlib
import math
from collections.abc import Iterator

from jaxsim.compiler import series
from jaxsim.compiler.expressions import BOOL, INDEX, Node, clamped, in_order
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.memory import MARGIN, Memory, Place
from jaxsim.compiler.nests import Branch, Buffer, Loop, Nest, Store, extent
from jaxsim.compiler.statements import Writer
from jaxsim.compiler.terms import Term, c_type, header
from jaxsim.compiler.variation import Variation
from jaxsim.compiler.views import COSTS

DEAR = 10
"""An operation of this cost is worth a branch, where all lanes choose alike whether to use its result."""

SIDE_BY_SIDE, ALONG_ARRAYS, SEVERAL_CORES = "a lane of a vector", "vectors along its arrays", "several cores"


def written_for_cpu(memory: Memory, variation: Variation, replicas: int) -> Kernel:
    """Write the kernel in which a vector takes so many replicas. If that is one, the plan's team is the vector."""
    writer = _CpuWriter(memory, variation, replicas)
    arguments = memory.arguments()
    tables, starts = memory.tables()
    scratch = MARGIN
    writer.say(f"char* const tables = (char*)arrays[{len(arguments)}];")
    writer.say(f"char* const scratch = (char*)((u64)arrays[{len(arguments) + 1}] + {MARGIN - 1} & -{MARGIN}ull);")
    for place, name in writer.pointers.items():
        vector = writer.holds_vectors(place)
        if place.space == "scratch":
            start = f"scratch + {scratch}"
            scratch += MARGIN * math.ceil(place.bytes * (replicas if vector else 1) / MARGIN)
        else:
            start = f"tables + {starts[place]}" if place in starts else f"arrays[{list(arguments).index(place)}]"
        writer.say(f"{c_type(place.dtype, vector)}* const {name} = ({c_type(place.dtype, vector)}*)({start});")
    with writer.braces(f"LOOP for (int first = 0; first < replicas; first += {replicas})"):
        # The spare lanes of the last vector repeat the last replica.
        replica = "first" if replicas == 1 else "minimum(lanes() + first, all<V<i32>>(replicas - 1))"
        writer.say(f"const auto replica = {replica};")
        writer.declare_registers({buffer for _, buffer in variation.masked})
        writer.block(memory.plan.block)
    opening = [f"#define W {max(replicas, memory.plan.team.width)}", "namespace js {", series.definitions()]
    opening += [header(name) for name in ("arithmetic.h", "functions.h", "vectors.h", "cores.h")]
    opening += ["INLINE void advance(void* const* arrays, const int replicas, Hand* hands, const int cores) {"]
    opening += ["Setting setting;"]
    most_parts = max((extent(share.part) for share in memory.plan.shares.values()), default=1)
    return Kernel(
        "\n".join([*opening, *writer.lines, "}}", "#undef W"]),
        SIDE_BY_SIDE if replicas > 1 else SEVERAL_CORES if most_parts > 1 else ALONG_ARRAYS,
        tuple(argument.number for argument in arguments.values()),
        memory.written(),
        tables,
        threads=most_parts,
        replicas=replicas,
        scratch=scratch + 2 * MARGIN,
    )


class _CpuWriter(Writer):
    is_one_thread = True

    def __init__(self, memory: Memory, variation: Variation, replicas: int) -> None:
        super().__init__(memory)
        self.variation, self.column = variation, self.team.coordinates[0]
        self.mask: Node | None = None
        """The lanes that are meant to be here, unless all are."""
        self.depth = 0
        """How many loops of the trace are open. Outside all of them, short code matters more than fast code."""
        self.replica = Term("replica", INDEX, replicas > 1)
        if self.team.width > 1:
            self.variables[self.column] = Term("lanes()", INDEX, True)

    def _computed(self, node: Node, operands: list[Term]) -> Term:
        is_alike = node.kind == "select" and not operands[0].vector and any(operand.vector for operand in operands)
        if is_alike and any(COSTS.get(part.kind, 1) >= DEAR for part in in_order(node.operands[1:])):
            test, yes, no = operands
            return self.named(f"pick_lazily({test.text}, {yes.spread(True)}, {no.spread(True)})", node.dtype, True)
        return super()._computed(node, operands)

    def is_vector(self, buffer: Buffer) -> bool:
        return buffer in self.variation.varying

    def holds_vectors(self, place: Place) -> bool:
        return place.space == "scratch" and self.is_vector(place.buffers[0])

    def total_is_vector(self, nest: Nest, store: Store) -> bool:
        return self.is_vector(store.buffer) or self.plan.spread_counters(nest)[0] is not None

    def may_store(self, nest: Nest, buffer: Buffer) -> Node | None:
        return self.mask if (nest, buffer) in self.variation.masked else None

    def _first_of_run(self, buffer: Buffer, address: Node) -> Node | None:
        """If the lanes touch neighbouring entries, return the first one's address, kept where it is safe to load."""
        size, width, argument = math.prod(self.memory.shape(buffer)), self.team.width, buffer.argument
        if width == 1 or self.column in (first := address - self.column).counters:
            return None
        if argument:
            return first if address.low >= 0 and address.high < size else None
        return clamped(first + width, size + width) - width

    def _offset(self, buffer: Buffer, address: Node) -> Term:
        """Return the offset of an entry from its place's pointer, kept within the buffer."""
        offset = self.term(clamped(address, math.prod(self.memory.shape(buffer)) - 1))
        if buffer.argument is None or buffer.argument.shared:
            return offset
        return self.named(f"replica * {buffer.size} + {offset.text}", INDEX, offset.vector or self.replica.vector)

    def read(self, buffer: Buffer, address: Node) -> Term:
        place, pointer = self.memory.places[buffer], self.pointers[self.memory.places[buffer]]
        if first := self._first_of_run(buffer, address):
            return self.named(f"take_run({pointer} + {self._offset_of_run(buffer, first)})", buffer.dtype, True)
        offset = self._offset(buffer, address)
        function = "take_slowly" if buffer.argument and offset.vector and not self.depth else "take"
        vector = offset.vector or self.holds_vectors(place)
        return self.named(f"{function}({pointer}, {offset.text})", buffer.dtype, vector)

    def _offset_of_run(self, buffer: Buffer, first: Node) -> str:
        return self._offset(buffer, first).text if buffer.argument else self.term(first).text

    def prepare_write(self, nest: Nest, store: Store, address: Node, guard: Node) -> str:
        buffer, value, test = store.buffer, self.term(store.value), self.term(guard)
        place, pointer = self.memory.places[buffer], self.pointers[self.memory.places[buffer]]
        if not test.vector and (first := self._first_of_run(buffer, address)):
            return f"if ({test.text}) put_run({pointer} + {self._offset_of_run(buffer, first)}, {value.spread(True)});"
        offset = self._offset(buffer, address)
        vector = offset.vector or self.holds_vectors(place)
        if test.vector:
            return f"put_where({test.text}, {pointer}, {offset.text}, {value.spread(True)});"
        function = "put_slowly" if buffer.argument and offset.vector and not self.depth else "put"
        return f"if ({test.text}) {function}({pointer}, {offset.text}, {value.spread(vector)});"

    def nest(self, nest: Nest) -> None:
        if (share := self.plan.shares.get(nest)) is None:
            return super().nest(nest)
        self.variables[share.part] = Term("part", INDEX)
        with self.braces(
            f"share(hands, cores, {extent(share.part)}, [=](const int part) __attribute__((always_inline))"
        ):
            super().nest(nest)
        self.say(");")

    def rounds_taken(self, nest: Nest, each: Node, rounds: int) -> tuple[str, str]:
        if (share := self.plan.shares.get(nest)) is None or each is not share.along:
            return super().rounds_taken(nest, each, rounds)
        return f"{rounds}ll * part / {extent(share.part)}", f"{rounds}ll * (part + 1) / {extent(share.part)}"

    def loop(self, loop: Loop, repeats: int = 1) -> None:
        self.depth += 1
        if not self.is_vector(loop.test):
            super().loop(loop)
        else:
            with self._among("(V<u8>)1") as going, self.braces("LOOP while (true)"):
                self.block(loop.blocks[0])
                self.say(f"if (!any({going} &= {self.test_of(loop)})) break;")
                self.block(loop.blocks[1])
        self.depth -= 1

    def branch(self, branch: Branch) -> None:
        if not self.is_vector(branch.test):
            return super().branch(branch)
        tests = self.test_of(branch), f"truth({self.test_of(branch)} == 0)"
        for test, block in zip(tests, branch.blocks, strict=True):
            with self._among(test) as taking, self.braces(f"if (any({taking}))"):
                self.block(block)

    @contextlib.contextmanager
    def _among(self, test: str) -> Iterator[str]:
        """Narrow the mask to the lanes for which the test holds, and give the name of the new one."""
        outer = self.mask
        mask = self.named(test if outer is None else f"{self.variables[outer].text} & {test}", BOOL, True)
        self.mask = self.variable(mask)
        yield mask.text
        self.mask = outer
