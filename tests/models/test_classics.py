"""The classic flows, against their published values."""

import math

import numpy as np
import pytest
import scipy

import jaxsim as js
from tests.support import assert_agrees

pytestmark = pytest.mark.slow


def largest(model, **keywords):
    return js.summarize(js.lyapunov_spectrum(model, **keywords).sel(index=1))


def test_uedas_oscillator_after_ten_million_steps_in_float32():
    """J. C. Sprott gives 0.1034."""
    assert_agrees(largest(js.models.Duffing(), burn_in=10**7, steps=10**6, replicas=32), "exponents", 0.1034, 1e-4)


def test_rossler():
    """J. C. Sprott gives 0.0714."""
    assert_agrees(largest(js.models.Rossler(), steps=500_000, replicas=32), "exponents", 0.0714, 1e-4)


def test_the_standard_map_approaches_chirikovs_exponent():
    """The correction to ln(K/2) is of the order 1/K²."""
    assert_agrees(largest(js.models.StandardMap(30.0), dtype="float64"), "exponents", math.log(15), 1 / 30**2)


def test_henon_heiles_keeps_its_energy_and_has_a_chaotic_sea():
    model = js.models.HenonHeiles()
    runs = js.simulate(
        model,
        replicas=32,
        steps=10**6,
        observe={"H": js.Final(lambda state, _: model.hamiltonian(*state))},
        dtype="float64",
    )
    np.testing.assert_allclose(runs["H"], 1 / 8, rtol=1e-5)
    chaos = js.lyapunov_spectrum(model, replicas=64, steps=500_000).sel(index=1)
    assert_agrees(js.summarize(chaos.where(chaos["exponents"] > 0.02)), "exponents", 0.045, 5e-4, at_most=0.03)


def test_mackey_glass_has_farmers_dimension():
    """J. D. Farmer (1982) gives 2.10 ± 0.02. The second delay is no multiple of the step."""
    chaos = js.lyapunov_spectrum(js.models.MackeyGlass(), replicas=16, steps=100_000, sweep={"dt": [0.5, 0.6]})
    assert_agrees(js.summarize(chaos), "kaplan_yorke", 2.10, 0.02)


def test_lorenz_96_has_the_dimension_of_lorenz_and_emanuel():
    """They give 27.1, with 13 positive exponents (1998)."""
    summary = js.summarize(js.lyapunov_spectrum(js.models.Lorenz96(), replicas=16, steps=20_000))
    assert_agrees(summary, "kaplan_yorke", 27.1, 0.05)
    assert (summary["exponents"] > 0.015).sum() == 13


def test_kuramotos_coherence_solves_its_equation():
    def excess(r, coupling=3):
        return (
            coupling
            * scipy.integrate.quad(
                lambda a: np.cos(a) ** 2 * scipy.stats.norm.pdf(coupling * r * np.sin(a)), -np.pi / 2, np.pi / 2
            )[0]
            - 1
        )

    runs = js.simulate(js.models.Kuramoto(1000, 3.0), replicas=16, burn_in=400, steps=400)
    assert_agrees(js.summarize(runs), "coherence", scipy.optimize.brentq(excess, 0.1, 1))
