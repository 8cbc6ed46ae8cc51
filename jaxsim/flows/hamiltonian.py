"""HamiltonianFlow, which makes a model of an energy."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Key

from jaxsim import calls
from jaxsim.contract import uses_key
from jaxsim.flows.field import Stepped
from jaxsim.flows.methods import Duration, drifts_and_kicks, gauss_legendre
from jaxsim.model import Map, Output, State


def symplectic_step(energy: Callable[[State, State], Float[Array, ""]], state: State, dt: Duration) -> State:
    """By drifts and kicks if the force does not depend on p, and else by an implicit method."""

    def field(state: State) -> State:
        slopes, velocity = jax.grad(energy, (0, 1))(*state)
        return velocity, jax.tree.map(jnp.negative, slopes)

    (q, p), (momenta, unravel) = state, ravel_pytree(state[1])
    mixed = uses_key(lambda momenta, q: field((q, unravel(momenta)))[1], momenta, q)
    ends = (gauss_legendre if mixed else drifts_and_kicks)(field, (q, p), dt)
    return jax.tree.unflatten(jax.tree.structure(state), jax.tree.leaves(ends))


class HamiltonianFlow(Stepped):
    """A model made of an energy, `hamiltonian(q, p, **parameters)`, and a fixed time step `dt`. The state is (q, p).

        q' = ∂H/∂p,    p' = -∂H/∂q

    A step is symplectic and of the fourth order, so the energy does not drift. It costs several times as much if H
    is no sum T(p) + V(q). The observable `energy` is the mean of H. The other arguments are those of `Map`.

    >>> spring = HamiltonianFlow(lambda q, p: (q**2 + p**2) / 2, dt=0.1)
    >>> [round(float(own), 5) for own in spring.step((1.0, 0.0), jax.random.key(0))[0]]
    [0.995, -0.09983]
    """

    _operands = "q", "p"

    @calls.explains_keywords(Map.__init__)
    def __init__(
        self,
        hamiltonian: Callable[..., Float[Array, ""]],
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        dt: float,
        name: str = "HamiltonianFlow",
        **rest: Any,
    ) -> None:
        super().__init__(hamiltonian, init, parameters, dt=dt, name=name, **rest)

    def energy(self, q: State, p: State) -> Float[Array, ""]:
        """H itself."""
        if shape := jnp.shape(energy := self.rule(q, p, **self.values)):
            raise ValueError(f"the Hamiltonian must give one number, not an array of shape {shape}; sum its terms")
        return energy

    def step(self, state: State, key: Key[Array, ""]) -> tuple[State, Output]:
        shapes = [jax.tree.map(jnp.shape, own) for own in state] if isinstance(state, tuple | list) else []
        if len(shapes) != 2 or shapes[0] != shapes[1]:
            raise ValueError("the state of a HamiltonianFlow must be a pair (q, p), both of one shape")
        state = symplectic_step(self.energy, state, self.dt)
        return state, state

    def observables(self) -> Mapping[str, Any]:
        return {"energy": _energy} | self.own_observables


def _energy(state: State, output: Output, model: HamiltonianFlow) -> Float[Array, ""]:
    return model.energy(*state)
