"""The `resolved` flag, against tangent arithmetic with hundreds of digits along the same orbit."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxsim as js
from jaxsim.analyses.lyapunov import resolution
from jaxsim.numerics.keys import Streams
from jaxsim.numerics.precision import precision
from tests.support import BACKENDS, CSG

MEMORY, BURN_IN, STEPS = 10, 40, 160


class Replay(js.Model):
    """The CSG's own derivatives, along a recorded orbit that rounding cannot move."""

    orbit: np.ndarray
    csg: js.Model

    def init(self, key):
        return 0, jnp.zeros(2 * MEMORY)

    def step(self, state, key):
        time, offset = state
        moved, _ = self.csg.step(js.models.PerceptronState(*jnp.split(self.orbit[time] + offset, 2)), key)
        point = jnp.concatenate(moved)
        return (time + 1, point - jax.lax.stop_gradient(point)), ()


@functools.cache
def recorded_orbit(gamma):
    observe = {"orbit": js.Trace(lambda state, s: jnp.concatenate(state))}
    runs = js.simulate(CSG(MEMORY, gamma), replicas=1, steps=BURN_IN + STEPS, burn_in=100, observe=observe)
    assert runs["status"].item() == "ok"
    return runs["orbit"].values[0].astype(float)


def true_spectrum(gamma, start):
    """The exponents, and the mean of ln|det J|."""
    exact = np.vectorize(mpmath.mpf, otypes=[object])
    with mpmath.workdps(gamma**2 + 50):
        frame, sums, volume = exact(start), np.zeros(2 * MEMORY), 0
        for time, point in enumerate(exact(recorded_orbit(gamma))):
            (x, w), (dx, dw) = np.split(point, 2), np.split(frame, 2, axis=1)
            s = -mpmath.erf(gamma * (w @ x))
            g = -2 * gamma / mpmath.sqrt(mpmath.pi) * mpmath.exp(-((gamma * (w @ x)) ** 2))
            ds = (dx @ w + dw @ x) * g
            frame = np.hstack([ds[:, None], dx[:, :-1], dw + (np.outer(ds, x) + dx * s) / MEMORY])
            volume += (time >= BURN_IN) * float(mpmath.log(abs(g * (w[-1] - s * x[-1] / MEMORY))))
            for row in range(2 * MEMORY if time % 2 else 0):
                length = mpmath.sqrt(frame[row] @ frame[row])
                frame[row] /= length
                frame[row + 1 :] -= np.outer(frame[row + 1 :] @ frame[row], frame[row])
                sums[row] += (time >= BURN_IN) * float(mpmath.log(length))
    return np.sort(sums)[::-1] / STEPS, volume / STEPS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gamma", "dtype", "backend"),
    [
        (8, "float32", "cpu"),
        pytest.param(20, "float32", "cpu", marks=pytest.mark.optimised),
        (12, "float64", "cpu"),
        (40, "float64", "cpu"),
        (20, "float32", "gpu"),
    ],
)
@pytest.mark.parametrize("engine", ["scan", "auto"])
def test_resolved_exponents_are_right_and_the_tail_is_flagged(gamma, dtype, backend, engine):
    with precision(dtype):
        start = np.asarray(jax.random.normal(Streams.of(js.replica_key(0, 0)).analysis, (2 * MEMORY,) * 2), float)
    truth, volume = true_spectrum(gamma, start)
    assert truth.sum() == pytest.approx(volume, rel=1e-9)
    model = Replay(recorded_orbit(gamma), CSG(MEMORY, gamma))
    for interval in (1, 4, 8, 20):
        with BACKENDS[backend]():
            chaos = js.lyapunov_spectrum(
                model,
                replicas=1,
                steps=STEPS,
                burn_in=BURN_IN,
                exponents="all",
                dtype=dtype,
                interval=interval,
                engine=engine,
            ).isel(replica=0)
        resolved = chaos["resolved"].values
        wrong = np.abs(chaos["exponents"].values - truth) > 0.01 * np.abs(truth) + 0.5 / STEPS
        # The tail must be wrong for the flag to be tested. A QR at each step can save it in float64, or at γ = 8.
        may_be_saved = interval == 1 and (dtype == "float64" or gamma == 8)
        is_marginal = (interval, gamma, dtype) == (4, 12, "float64")  # The last digits of the start decide here.
        assert wrong[-1] or may_be_saved or is_marginal, interval
        assert not (wrong & resolved).any(), (
            interval,
            chaos["exponents"].values[wrong & resolved],
            truth[wrong & resolved],
        )
        assert resolved.sum() >= (MEMORY if interval == 1 else 1)


@pytest.mark.parametrize(
    ("exponent", "drift", "replicas", "sound"),
    [
        (-0.18, 0.05, 1, False),
        (-0.35, -0.78, 1, False),
        (-0.18, 0.005, 1, True),
        (-0.18, 0.05, 64, True),
        (0, 0.3, 1, True),
    ],
)
def test_a_small_drift_can_hide_a_burst_only_in_a_short_run_of_few_replicas(exponent, drift, replicas, sound):
    """The first two are from orbits of the CSG on which the exponent was wrong by 6%."""
    columns = (np.full((replicas, 1), own, np.float32) for own in (exponent, drift / STEPS, STEPS))
    measured = resolution.Measurement(*columns, None)
    together = resolution.within_tolerance_together(measured, np.zeros(replicas, int), np.ones(replicas, bool))
    assert (together == sound).all()
    assert replicas > 1 or resolution.within_tolerance(measured).item() == sound
