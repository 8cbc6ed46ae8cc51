"""Makes the threads of a team wait for each other, wherever one touches memory that another has just touched."""

import dataclasses
from typing import NamedTuple

from jaxsim.compiler.memory import Memory, Place
from jaxsim.compiler.nests import Access, Barrier, Block, Branch, Buffer, Loop, Nest


class _Touch(NamedTuple):
    place: Place
    writes: bool
    owned: Buffer | None
    """The buffer, if each entry is touched only by the thread that has it. Two such touches need no barrier."""

    def clashes_with(self, other: "_Touch") -> bool:
        by_one_thread = self.owned is not None and self.owned is other.owned
        return self.place is other.place and (self.writes or other.writes) and not by_one_thread


def with_barriers(memory: Memory) -> Block:
    """Return the statements with a barrier before each nest that needs one."""
    plan = memory.plan

    def touch(nest: Nest, access: Access, writes: bool) -> _Touch:
        owned = all(plan.is_own(nest, access, side) for side in range(1 + (plan.team.height > 1)))
        return _Touch(memory.places[access.buffer], writes, access.buffer if owned else None)

    def visit(block: Block, recent: frozenset[_Touch]) -> tuple[Block, frozenset[_Touch]]:
        """Take the touches since the last barrier through a block."""
        new: Block = []
        for statement in block:
            if isinstance(statement, Nest):
                touches = {touch(statement, a, False) for a in statement.loads if a.buffer in memory.places}
                touches |= {touch(statement, a, True) for a in statement.targets if a.buffer in memory.places}
                if any(touch.clashes_with(earlier) for touch in touches for earlier in recent):
                    new.append(Barrier())
                    recent = frozenset()
                recent |= touches
            elif isinstance(statement, Branch):
                (yes, after_yes), (no, after_no) = (visit(inner, recent) for inner in statement.blocks)
                statement, recent = dataclasses.replace(statement, blocks=(yes, no)), after_yes | after_no
            elif isinstance(statement, Loop):
                while True:
                    head, after_head = visit(statement.blocks[0], recent)
                    body, after_body = visit(statement.blocks[1], after_head)
                    if after_body <= recent:
                        break
                    recent |= after_body
                statement, recent = dataclasses.replace(statement, blocks=(head, body)), after_head
            new.append(statement)
        return new, recent

    return visit(plan.block, frozenset())[0]
