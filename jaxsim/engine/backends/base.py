"""The seam between the engine and the ways to take steps."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from jaxsim.engine.closed_orbits import closed_orbits, could_close
from jaxsim.engine.footprint import Footprint
from jaxsim.engine.job import Carry, Job, Outcome, Task, finish
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.marks import Copies, halves_of
from jaxsim.numerics.wide import Clock

Step = Callable[[Lanes, Int[Array, ""], PyTree], PyTree]


class Launch(NamedTuple):
    """One compiled call. `program` is like `job.advance`, and equal programs are compiled once."""

    program: Callable[..., Any]
    steps: int


class Backend(abc.ABC):
    """It may change the last digits of a float, and nothing else. Its carry is the job's, so checkpoints can move."""

    engine: ClassVar[str] = "scan"
    """The name that results carry."""
    for_cpu: ClassVar[bool]
    """Whether code is traced with the steering that suits a CPU."""
    options: ClassVar[dict[str, Any]]
    """For XLA's compiler. Those that the installed version lacks are left out."""

    def plain(self) -> "Backend":
        """The back end as which its JAX programs are traced and compiled."""
        return self

    @abc.abstractmethod
    def workers(self, devices: int) -> int:
        """The batches that should run at once, on so many devices."""

    @abc.abstractmethod
    def width(self, lanes: int, slots: int, fitting: int, footprint: Footprint) -> int:
        """The lanes of a tile, if `slots` tiles run at once and memory holds `fitting` lanes in each."""

    def narrowest(self, width: int, footprint: Footprint) -> int:
        """The least width that is worth another compilation, when few lanes are left."""
        return width

    def stride(self, job: Job) -> int:
        """A run may be cut after any multiple of so many steps of a phase, and no bit of its result changes."""
        return int(job.chunk())

    @abc.abstractmethod
    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        """The call that takes the next `steps` or some of them, `taken` steps into a phase."""

    @abc.abstractmethod
    def repeat(self, step: Step, lanes: Lanes, carry: PyTree, steps: Int[Array, ""]) -> PyTree:
        """`carry = step(lanes, taken, carry)`, for `steps` or a few more. The carry's lanes lie along axis 0."""

    def finish(
        self,
        task: Task,
        carry: Carry,
        clock: Clock,
        searching: Bool[ArrayLike, ""] = True,
        copies: Copies | None = None,
    ) -> Outcome:
        """The outcome. Only with `searching` does it take the time to look for closed orbits."""
        outcome = finish(task, carry, clock)._replace(halves=copies and halves_of(task, carry, copies))
        if task.job.follows_orbits and not task.shared._is_timed() and could_close(carry.states):
            length = clock.total.wide().value() * searching
            return outcome._replace(closed=closed_orbits(self.repeat, task.lanes(), carry.states, length))
        return outcome
