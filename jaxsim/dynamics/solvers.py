"""Steps by Diffrax's adaptive and implicit solvers."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsim import checks
from jaxsim.core.model import State
from jaxsim.dynamics.methods import Duration, Field, moved

MOST_STEPS = 4096
"""The most steps that the solver may take within one `dt`."""


def checked_solver(solver: Any) -> Any:
    try:
        import diffrax
    except ImportError:
        raise ValueError('a solver needs Diffrax; pip install ".[solvers]" brings it') from None
    if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise TypeError(
            f"solver must be one of Diffrax's adaptive ones, such as diffrax.Kvaerno5(), not {solver!r:.60}"
        )
    if solver.term_structure is not diffrax.AbstractTerm:
        raise TypeError(
            f"{type(solver).__name__} is made for an equation in several parts, and a Flow has one field. For a stiff "
            "one, use diffrax.Kvaerno5()"
        )
    return solver


def checked_tolerance(tolerance: float) -> float:
    return checks.real("tolerance", checks.positive("tolerance", tolerance), maximum=0.1)


def solved_step(field: Field, state: State, dt: Duration, solver: Any, tolerance: Any) -> State:
    """Return the state after `dt`, or NaN if the solver does not get there. Time runs from 0 to 1 within it."""
    import diffrax

    # A trial step of an implicit solver may overflow. Its derivative must stay finite, although it is then rejected.
    huge = 1e15 if jnp.result_type(float) == jnp.float32 else 1e30

    def bounded(leaf: Any) -> Any:
        return jnp.where(finite, jnp.where(abs(leaf) < huge * (1 + size), leaf, huge * (1 + size)), 0)

    def velocity(part: Any, state: State, _: None) -> State:
        return moved(jax.tree.map(jnp.zeros_like, state), dt, jax.tree.map(bounded, field(state, part)))

    size = jax.lax.stop_gradient(jnp.stack([abs(leaf).max(initial=0) for leaf in jax.tree.leaves(state)]).max())
    # Below a few units in the last place, a solver would only shrink its steps.
    tolerance = jnp.maximum(tolerance, 1e-6 if jnp.result_type(float) == jnp.float32 else 2e-15)
    # A replica that has diverged would take all of the steps, each time.
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(state)]).all()
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(velocity),
        solver,
        t0=0.0,
        t1=1.0,
        dt0=1.0,
        y0=jax.tree.map(lambda leaf: jnp.where(finite, leaf, 0), state),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        adjoint=diffrax.ForwardMode(),
        max_steps=MOST_STEPS,
        throw=False,
    )
    return jax.tree.map(
        lambda ends: jnp.where(finite & (found.result == diffrax.RESULTS.successful), ends[0], jnp.nan), found.ys
    )
