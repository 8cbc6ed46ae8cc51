"""HamiltonianFlow, which makes a model of an energy."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Key

from jaxsim import calls
from jaxsim.core.jaxprs import depends_on_first
from jaxsim.core.model import Map, Output, State
from jaxsim.dynamics.field import Stepped
from jaxsim.dynamics.methods import Duration, Substeps, drifts_and_kicks, gauss_legendre, in_substeps


def symplectic_step(
    energy: Callable[[State, State, float], Float[Array, ""]], state: State, dt: Duration, substeps: Substeps
) -> State:
    """Step by drifts and kicks if the force is free of p and the velocity of t, and else by an implicit method.

    The energy gets q, p, and the part of the step that has passed.
    """

    def field(state: State, part: Any) -> State:
        slopes, velocity = jax.grad(energy, (0, 1))(*state, part)
        return velocity, jax.tree.map(jnp.negative, slopes)

    (q, p), (momenta, unravel) = state, ravel_pytree(state[1])
    mixed = depends_on_first(lambda momenta, q: field((q, unravel(momenta)), 0)[1], momenta, q)
    mixed = mixed or depends_on_first(lambda part, state: field(state, part)[0], jnp.zeros(()), state)
    ends = in_substeps(gauss_legendre if mixed else drifts_and_kicks, field, (q, p), dt, substeps)
    return jax.tree.unflatten(jax.tree.structure(state), jax.tree.leaves(ends))


class HamiltonianFlow(Stepped):
    """A model made of an energy, `hamiltonian(q, p, **parameters)`, and a time step `dt`. The state is (q, p).

        q' = ∂H/∂p,    p' = -∂H/∂q

    A step is symplectic and of the fourth order, so the energy does not drift. It costs several times as much if H
    is no sum T(p) + V(q). The observable `energy` is the mean of H. The other arguments, and `t`, are as for `Flow`.

    >>> spring = HamiltonianFlow(lambda q, p: (q**2 + p**2) / 2, dt=0.1)
    >>> [round(float(value), 5) for value in spring.step((1.0, 0.0), jax.random.key(0))[0]]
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
        substeps: int | None = None,
        name: str = "HamiltonianFlow",
        period: float | Callable[..., float] | None = None,
        **rest: Any,
    ) -> None:
        super().__init__(hamiltonian, init, parameters, dt=dt, substeps=substeps, period=period, name=name, **rest)

    def energy(self, q: State, p: State, t: Any = None) -> Float[Array, ""]:
        """Return the value of the Hamiltonian H."""
        if shape := jnp.shape(energy := self.rule(q, p, **self._step_arguments(None, t))):
            raise ValueError(f"the Hamiltonian must give one number, not an array of shape {shape}; sum its terms")
        return energy

    def step(self, state: State, key: Key[Array, ""], t: Any = None) -> tuple[State, Output]:
        shapes = [jax.tree.map(jnp.shape, half) for half in state] if isinstance(state, tuple | list) else []
        if len(shapes) != 2 or shapes[0] != shapes[1]:
            raise ValueError("the state of a HamiltonianFlow must be a pair (q, p), both of one shape")
        state = symplectic_step(
            lambda q, p, part: self.energy(q, p, self._later(t, part)), state, self.dt, self.substeps
        )
        return state, state

    def observables(self) -> Mapping[str, Any]:
        return {"energy": _energy} | self.own_observables


def _energy(state: State, output: Output, model: HamiltonianFlow, t: Any) -> Float[Array, ""]:
    return model.energy(state[0], state[1], t)
