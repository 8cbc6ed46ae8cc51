"""What cloning and splitting share: a program whose notes hold many members, of which the replica's state is one."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Key, PyTree

from jaxsim.analyses.rare.parting import Box
from jaxsim.analyses.rare.tally import Tally
from jaxsim.core.coordinates import coordinates, with_coordinates
from jaxsim.core.model import State
from jaxsim.core.program import Program, Replica, Steps
from jaxsim.coupled.disorder import in_one_disorder
from jaxsim.coupled.members import apart, for_each, joined, repeated, taken
from jaxsim.numerics.draws import fork
from jaxsim.numerics.hints import rarely
from jaxsim.numerics.keys import step_key
from jaxsim.numerics.wide import EPOCH, Clock

NOISE, CHOICE = range(2)
"""The purposes for which a population draws."""


class Crowd(NamedTuple):
    """The notes of a population."""

    members: State
    """Their quenched parts are left out, since the replica's state has those."""
    weights: Float[Array, " members"]
    box: Box | None
    tally: Tally
    diverged: Float[Array, ""]
    """How many members have diverged, in the burn-in too."""
    own: Any
    """Whatever else the method keeps."""


class Population(Program):
    """In its `prelude` the members run freely, and show the box in which the noise may act."""

    size: int
    has_init: bool
    """Whether each member draws a start of its own. Else all begin at the replica's."""
    noise: Float[Array, ""] | None
    prelude: Int[Array, ""]
    noise_fades: ClassVar[bool] = False

    @abc.abstractmethod
    def first_notes(self, replica: Replica, members: State) -> PyTree:
        """Return what the method keeps beside the members."""

    @abc.abstractmethod
    def step(self, replica: Replica, crowd: Crowd, clock: Clock) -> Crowd:
        """Take the step that begins at this time, and clone and prune the members if that is due."""

    def start(self, replica: Replica, state: State) -> Crowd:
        if self.has_init:
            members = in_one_disorder(lambda place: replica.model, self.size, replica.streams.start)
        else:
            members = repeated(state, self.size)
        box = None if self.noise is None else Box.around(for_each(coordinates, members))
        weights = jnp.full(self.size, 1 / self.size)
        return Crowd(apart(members)[0], weights, box, Tally.empty(), jnp.zeros(()), self.first_notes(replica, members))

    def restart(self, replica: Replica, state: State, notes: Crowd) -> Crowd:
        return notes._replace(tally=Tally.empty())

    def advance(self, replica: Replica, state: State, notes: Crowd, clock: Clock, steps: Steps) -> tuple[State, Crowd]:
        quenched = apart(state)[1]

        def step(done: Int[Array, ""], crowd: Crowd) -> Crowd:
            crowd = self.step(replica, crowd._replace(members=joined(crowd.members, quenched)), clock.plus(done))
            return crowd._replace(members=apart(crowd.members)[0])

        crowd = lax.fori_loop(0, steps, step, notes)
        return joined(taken(crowd.members, jnp.argmax(crowd.weights)), quenched), crowd

    def each(self, replica: Replica, function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
        """Call `function(replica, ...)` for each member, with a replica that has the member's own noise."""

        def of_one(place: Int[Array, ""], *parts: PyTree) -> PyTree:
            streams = replica.streams._replace(steps=fork(replica.streams.steps, place))
            return function(replica._replace(streams=streams), *parts)

        return for_each(of_one, jnp.arange(self.size, dtype=jnp.int32), *trees)

    def correction(self, replica: Replica, variance: Float[Array, ""]) -> Float[Array, ""]:
        """Return the variance by which to correct a result. A force's swings would pass for one, so it then is none."""
        return jnp.zeros(()) if replica.model._is_timed() else variance

    def age(self, clock: Clock) -> Int[Array, ""]:
        return jnp.where(clock.total.epoch > 0, EPOCH, clock.total.tick)

    def is_in_prelude(self, clock: Clock) -> Bool[Array, ""]:
        return self.age(clock) < self.prelude

    def key(self, replica: Replica, clock: Clock, purpose: int) -> Key[Array, ""]:
        return step_key(fork(replica.streams.analysis, purpose), clock.total)

    def parted(
        self, replica: Replica, crowd: Crowd, moved: State, diverged: Bool[Array, " members"], clock: Clock
    ) -> Crowd:
        """Return the crowd with the members that a step has made, after any noise."""
        crowd = crowd._replace(diverged=crowd.diverged + jnp.sum(diverged, dtype=jnp.int32))
        if crowd.box is None or self.noise is None:
            return crowd._replace(members=moved)
        points, age = for_each(coordinates, moved), self.age(clock)
        anew = (lax.population_count(age) == 1) & (2 * age <= self.prelude)

        def widened(box: Box) -> Box:
            return box.widened(for_each(coordinates, crowd.members), points, anew)

        box = rarely(self.is_in_prelude(clock), widened, crowd.box)
        points = box.shaken(points, self.noise, self.key(replica, clock, NOISE), self.noise_fades)
        return crowd._replace(members=for_each(with_coordinates, moved, points), box=box)


def now_and_then(is_due: Bool[Array, ""], change: Callable[[Crowd], Crowd], crowd: Crowd) -> Crowd:
    """Return the crowd after the change, if that is due. Its quenched parts stay out of the branch."""
    own, quenched = apart(crowd)
    return joined(rarely(is_due, lambda own: apart(change(joined(own, quenched)))[0], own), quenched)
