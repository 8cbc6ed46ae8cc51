"""What the witnesses show: a coarse time step, jumps, and the faults of rounding."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from experiments.calibration.exact import near
from tests.doubts.systems import OSCILLATOR, doubted, kinds


def where(doubts, kind):
    return list(doubts.loc[doubts["kind"] == kind, "point"])


def test_simulate_doubts_a_coarse_step_and_its_advice_suffices():
    def run(steps):
        return doubted(js.simulate, OSCILLATOR, replicas=4, steps=100, observe=(), sweep={"dt": steps})[1]

    doubts = run([0.02, 0.5])
    assert where(doubts, "time step") == [{"dt": 0.5}]
    factor = int(re.search(r"factor of (\d+)", doubts["advice"].item())[1])
    assert run([0.02, 0.5 / factor]).empty


def test_a_step_is_doubted_where_it_sends_starts_to_the_wrong_basin():
    """It is fine at the bottom of each well."""
    wells = js.Flow(
        lambda x: jnp.array([x[1], x[0] - x[0] ** 3 - 0.3 * x[1]]), lambda key: 4 * jax.random.uniform(key, (2,)), dt=1
    )
    call = {"observe": {"final": js.Final()}, "burn_in": 5000, "steps": 8, "sweep": {"dt": [0.02, 0.04, 0.25]}}
    runs, doubts = doubted(js.simulate, wells, **call)
    exact, fine, coarse = runs["final"].values[..., 0] > 0
    assert (fine == exact).all()
    assert (coarse != exact).mean() > 0.02
    assert where(doubts, "time step") == [{"dt": 0.25}]


@pytest.mark.slow
def test_a_step_is_doubted_where_large_payoffs_throw_learners_into_a_corner():
    payoff = np.diag([2e4, 1e4])
    model, sweep = js.models.Replicator(payoffs=(payoff, payoff)), {"dt": [1e-5, 0.05], "forgetting": [0, 0.05]}
    _, doubts = doubted(js.simulate, model, replicas=32, burn_in=1000, steps=100, observe=(), sweep=sweep)
    assert where(doubts, "time step") == [{"dt": 0.05, "forgetting": 0}, {"dt": 0.05, "forgetting": 0.05}]


@pytest.mark.slow
def test_coordinates_that_are_slow_to_start_raise_no_doubt():
    chain = js.Flow(lambda x: jnp.append(1, x[:-1]) - x, lambda key: jnp.zeros(8), dt=0.1)
    assert doubted(js.simulate, chain, replicas=2, burn_in=0, steps=1000, observe=())[1].empty


@pytest.mark.slow
def test_a_noisy_step_is_doubted_where_it_biases_a_variance():
    """The exact variance is 1/2, and the steps give 1 + dt²/12 times that."""
    flow = js.Flow(lambda x: -x, jax.random.normal, dt=0.1, noise=lambda x: 1)

    def run(steps):
        return doubted(js.simulate, flow, steps=4000, burn_in=200, observe="mean_square", sweep={"dt": steps})

    runs, doubts = run([0.1, 0.6])
    assert runs["mean_square"].sel(dt=0.6).mean() > 0.51
    assert where(doubts, "time step") == [{"dt": 0.6}]
    assert run([0.1, 0.6 / int(re.search(r"factor of (\d+)", doubts["advice"].item())[1])])[1].empty


@pytest.mark.slow
def test_a_noisy_exponent_at_rest_is_doubted_where_it_is_wrong():
    flow = js.Flow(lambda x: x, lambda key: 0.0, dt=0.1, noise=lambda x: 2 * x)
    chaos, doubts = doubted(js.lyapunov_spectrum, flow, replicas=64, steps=20_000, sweep={"dt": [0.01, 0.1]})
    assert chaos["exponents"].sel(dt=0.1).mean() > -0.95  # The exact one is -1.
    assert where(doubts, "time step") == [{"dt": 0.1}]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [js.models.MackeyGlass(), js.Driven(js.models.MackeyGlass(), beta=lambda t: 0.2 + 0 * t)]
)
def test_a_delays_step_is_doubted(model):
    _, doubts = doubted(js.simulate, model, replicas=8, steps=100, burn_in=500, observe=(), sweep={"dt": [1.0, 4.0]})
    assert where(doubts, "time step") == [{"dt": 4.0}]


def _relay(x, relay):
    return relay * jnp.sign(x) + (1 - relay) * jnp.tanh(4 * x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        js.Flow(lambda x, relay: -_relay(x, relay), jax.random.normal, {"relay": 0.0}, dt=0.02, noise=lambda x: 1),
        js.DelayFlow(lambda x, y, relay: -x - _relay(y, relay), jax.random.normal, {"relay": 0.0}, delay=1.0, dt=0.05),
    ],
)
def test_a_jump_is_doubted_under_noise_and_in_the_past(model):
    _, doubts = doubted(js.lyapunov_spectrum, model, replicas=8, steps=2000, exponents=1, sweep={"relay": [0.0, 1.0]})
    assert where(doubts, "jumps") == [{"relay": 1.0}]


@pytest.mark.slow
def test_a_spectrum_is_held_to_the_divergence():
    """The orbit comes to rest, where any step is exact. The fast direction is still wrong."""
    node = js.Flow(lambda x: jnp.array([-1.0, -25.0]) * x, near(1, 1), dt=0.1)
    _, doubts = doubted(js.lyapunov_spectrum, node, replicas=4, steps=2000, sweep={"dt": [0.005, 0.1]})
    assert where(doubts, "time step") == [{"dt": 0.1}]
    assert "divergence is -26" in doubts["advice"].item()
    _, doubts = doubted(js.lyapunov_spectrum, node, replicas=4, steps=2000, sweep={"dt": [0.005, 0.1]}, exponents=1)
    assert where(doubts, "time step") == [{"dt": 0.1}]


@pytest.mark.slow
def test_a_jump_in_a_field_is_doubted_and_a_kink_is_not():
    sweep = {"relay": [0.0, 0.3], "kink": [0.0, 0.3]}
    _, doubts = doubted(js.lyapunov_spectrum, OSCILLATOR, replicas=4, steps=2000, sweep=sweep)
    assert where(doubts, "jumps") == [{"relay": 0.3, "kink": 0.0}, {"relay": 0.3, "kink": 0.3}]


@pytest.mark.slow
def test_feedback_through_a_sampled_choice_is_doubted():
    def urn(x, key, sampled):
        return 0.9 * x - jnp.where(sampled > 0, jax.random.bernoulli(key, jax.nn.sigmoid(x)), jax.nn.sigmoid(x))

    model = js.Map(urn, jax.random.normal, {"sampled": 0.0})
    _, doubts = doubted(js.lyapunov_spectrum, model, replicas=8, steps=200, sweep={"sampled": [0.0, 1.0]})
    assert where(doubts, "jumps") == [{"sampled": 1.0}]


@pytest.mark.medium
def test_a_clock_that_loses_its_increments():
    def run(start):
        clock = js.Map(lambda t: t + 0.01)
        return doubted(js.simulate, clock, initial_states=[start], steps=100, observe=(), dtype="float32")[1]

    assert "increments by -2.34%" in run(5000.0)["advice"].item()
    assert "increments by -100.00%" in run(1e6)["advice"].item()
    assert run(0.0).empty


@pytest.mark.slow
def test_coordinates_that_rounding_has_made_equal():
    """Two chaotic maps, whose synchrony is unstable with the weaker coupling alone."""

    def pair(x, coupling):
        moved = 1 - 1.8 * x**2
        return moved + coupling * (moved[::-1] - moved)

    starts = np.random.default_rng(0).uniform(size=(32, 2))
    model = js.Map(pair, parameters={"coupling": 0.0})
    runs, doubts = doubted(
        js.simulate,
        model,
        initial_states=starts,
        steps=50_000,
        observe="final_state",
        dtype="float32",
        sweep={"coupling": [0.16, 0.4]},
    )
    assert (runs["final_state"].diff("final_state_axis_0") == 0).any("replica").all()
    assert [own.point for own in doubts.itertuples() if "exactly equal" in own.advice] == [{"coupling": 0.16}]


@pytest.mark.slow
@pytest.mark.optimised
def test_orbits_that_merge_before_they_close():
    cusp = js.Map(lambda x: 1 - 2 * jnp.sqrt(abs(x)), jax.random.uniform)
    assert "rounding" in kinds(js.lyapunov_spectrum, cusp, dtype="float32")
    chaos, doubts = doubted(js.lyapunov_spectrum, cusp)
    assert "rounding" not in set(doubts["kind"])
    assert chaos["exponents"].mean() == pytest.approx(0.5, abs=0.005)


def test_a_long_stable_cycle_is_the_models_own():
    sizes = {"replicas": 16, "steps": 1024, "observe": (), "dtype": "float32"}
    assert not kinds(js.simulate, js.models.Logistic(3.5693), burn_in=4000, **sizes)
    assert kinds(js.simulate, js.models.Logistic(3.65), burn_in=40_000, **sizes) == {"rounding"}


@pytest.mark.slow
@pytest.mark.optimised
def test_the_pure_function_and_tuning_flag_collapsed_orbits():
    keys = jax.random.split(jax.random.key(1), 64)
    exponents, resolved = jax.vmap(lambda key: js.lyapunov_exponents(js.models.Logistic(), key, steps=10_000))(keys)
    assert (exponents > 0.8).any()
    np.testing.assert_allclose(exponents[resolved], np.log(2), atol=0.01)
    with pytest.warns(js.RoundingWarning, match="float64"):
        js.tuning.gradient(
            js.models.Logistic(3.65),
            lambda means: means["mean"],
            "r",
            method="differences",
            steps=20_000,
            replicas=16,
            dtype="float32",
        )


@pytest.mark.slow
@pytest.mark.optimised
def test_a_dimension_that_float32_cannot_resolve_says_so():
    chaos, doubts = doubted(
        js.lyapunov_spectrum, js.models.ConfusedSequenceGenerator(5, 30.0), replicas=16, steps=500, burn_in=200
    )
    assert np.isnan(js.summarize(chaos)["kaplan_yorke"])
    assert "float64" in doubts.set_index(["kind", "variable"])["advice"].to_dict()["unresolved", "kaplan_yorke"]
