import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxsim as js
from jaxsim.analyses.orbits.floquet import log_multipliers
from tests.support import WALK


@pytest.mark.parametrize(("a", "b"), [(1.4, 0.3), (0.7, 0.2)])
def test_the_henon_maps_closed_forms(a, b):
    fixed, (double,) = (js.periodic_orbits(js.models.Henon(a, b), period) for period in (1, 2))
    x = np.sort(np.roots([a, 1 - b, -1]))
    np.testing.assert_allclose([orbit.points[0] for orbit in fixed], np.outer(x, [1, b]), rtol=1e-12)
    for orbit, own in zip(fixed, x, strict=True):
        np.testing.assert_allclose(np.sort(orbit.multipliers), np.sort(np.roots([1, 2 * a * own, -b])), rtol=1e-10)
    x = np.sort(np.roots([a**2, -a * (1 - b), (1 - b) ** 2 - a]))
    np.testing.assert_allclose(double.points, np.stack([x, b * x[::-1]], 1), rtol=1e-12)
    multipliers = np.roots([1, -4 * a**2 * x.prod() - 2 * b, b**2])
    np.testing.assert_allclose(np.sort(double.multipliers), np.sort(multipliers), rtol=1e-10)
    assert (double.period, double.stable, double.isolated) == (2, bool(max(abs(multipliers)) < 1), True)


def test_every_orbit_comes_once():
    """The logistic map at r = 4 has one for each necklace of two letters, and each multiplier is ±2^period."""
    orbits = js.periodic_orbits(js.models.Logistic(), 6)
    np.testing.assert_allclose([orbit.exponents for orbit in orbits], np.full((9, 1), np.log(2)))
    assert js.plot.periodic_orbits(orbits, background=np.zeros((2, 5))).axes[1].lines


@pytest.mark.parametrize(("period", "bracket", "doubling"), [(1, (2.5, 3.3), 3), (2, (3.2, 3.55), 1 + np.sqrt(6))])
def test_the_logistic_map_doubles_its_period(period, bracket, doubling):
    def orbits(r, period):
        return js.periodic_orbits(js.models.Logistic(r), period, replicas=32)

    found = optimize.brentq(lambda r: orbits(r, period)[-1].multipliers[0].real + 1, *bracket, xtol=1e-12)
    assert found == pytest.approx(doubling, abs=1e-10)
    assert [len(orbits(doubling + gap, 2 * period)) for gap in (-1e-4, 0, 1e-4)] == [0, 0, 1]
    assert orbits(doubling + 1e-4, 2 * period)[0].stable


@pytest.mark.slow
def test_the_lorenz_systems_orbits():
    """The periods and the multiplier are Viswanath's, Nonlinearity 16, 1035 (2003)."""
    lorenz = js.models.Lorenz()
    orbits = js.periodic_orbits(lorenz, 1.8, replicas=64)
    np.testing.assert_allclose([orbit.period for orbit in orbits], [1.558652, 2.305907, 2.305907], atol=1e-5)
    np.testing.assert_allclose(orbits[0].multipliers[:2], [4.7129, 1], atol=2e-4)
    assert orbits[0].exponents.sum() == pytest.approx(-41 / 3, rel=1e-4)
    rest = [orbit.points[0] for orbit in js.periodic_orbits(lorenz, 0)]
    np.testing.assert_allclose(rest, [[-(72**0.5), -(72**0.5), 27], [0, 0, 0], [72**0.5, 72**0.5, 27]], atol=1e-9)


@pytest.mark.slow
def test_a_repeated_loop_is_no_orbit():
    hopf = js.Flow(lambda z: (1 + 1j - abs(z) ** 2) * z, lambda key: jax.random.normal(key, dtype=complex), dt=0.05)
    (orbit,) = js.periodic_orbits(hopf, 9.0, replicas=16)
    assert (orbit.period, orbit.stable) == (pytest.approx(2 * np.pi), True)
    np.testing.assert_allclose(orbit.exponents, [0, -2], atol=1e-5)


@pytest.mark.slow
def test_a_point_on_a_cut_counts_once():
    assert [len(js.periodic_orbits(js.models.Cat(), period)) for period in (1, 2, 3)] == [1, 2, 5]


@pytest.mark.slow
def test_a_stiff_loop_and_its_mirror_image():
    """They have one period, and a multiplier that underflows."""

    def field(state):
        z, sense, fast = state
        return (1 + 1j * sense - abs(z) ** 2) * z, sense * (1 - sense**2), -150 * fast

    starts = np.ones(2, complex), np.array([1.0, -1.0]), np.ones(2)
    orbits = js.periodic_orbits(js.Flow(field, dt=0.002), 6.0, initial_states=starts, burn_in=0)
    np.testing.assert_allclose([orbit.exponents for orbit in orbits], [[0, -2, -2, -150]] * 2, atol=0.01)


def test_a_family_is_flagged():
    orbits = js.periodic_orbits(js.Map(jnp.negative), 2, initial_states=[1.0, 2.0], burn_in=0)
    assert orbits
    assert not any(orbit.isolated or orbit.stable for orbit in orbits)


def test_multipliers_far_below_the_largest_keep_their_digits():
    basis = np.random.default_rng(0).standard_normal((4, 4))
    step = np.array([[9, 0, 0, 0], [0, 0.6, -0.8, 0], [0, 0.8, 0.6, 0], [0, 0, 0, -0.01]])
    found = np.exp(log_multipliers(np.broadcast_to(basis @ step @ np.linalg.inv(basis), (1, 21, 4, 4)))[0])
    np.testing.assert_allclose(np.sort(found), np.sort(np.linalg.eigvals(step) ** 21), rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "period", "message"),
    [
        (js.models.Henon(), 1.5, "period must be a whole number"),
        (js.models.Lorenz(), -1, "period must be"),
        (WALK, 1, "no floats"),
        (js.Map(lambda x, key: x + jax.random.normal(key), jax.random.normal), 1, "random numbers"),
        (js.Map(lambda state: state, lambda key: (0.0, 1)), 1, "floats alone"),
    ],
)
def test_bad_searches(model, period, message):
    with pytest.raises(ValueError, match=message):
        js.periodic_orbits(model, period)
