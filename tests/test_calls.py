"""A wrong call says what to change."""

import re

import jax
import numpy as np
import pytest

import jaxsim as js
from tests.support import CSG

HENON, KEY = js.models.Henon(), jax.random.key(0)

WRONG_CALLS = {
    "model.replace(gamma=...), or sweep={'gamma': [...]}": lambda: js.simulate(CSG(), gamma=8),
    "no keyword 'step' (did you mean 'steps'?)": lambda: js.lyapunov_spectrum(HENON, step=8),
    "orbit_diagram has no keyword 'burnin'": lambda: js.orbit_diagram(HENON, sweep={"a": [1.0]}, burnin=8),
    "orbit_diagram has no keyword 'observe'": lambda: js.orbit_diagram(HENON, sweep={"a": [1.0]}, observe="mean"),
    "gradient has no keyword 'replica'": lambda: js.tuning.gradient(HENON, sum, "a", replica=3),
    "simulate takes all but model by name": lambda: js.simulate(HENON, 100),
    "no keyword 'M'; choose from memory, gamma, eta": lambda: CSG(M=20),
    "Flow has no keyword 'absorb' (did you mean 'absorbed'?)": lambda: js.Flow(abs, dt=0.1, absorb=None),
    "build one from jaxsim.models": lambda: js.simulate("csg"),
    "as in Henon()": lambda: js.simulate(js.models.Henon),
    "goes into its game": lambda: js.simulate(js.models.Guessers(3)),
    "seed must be a whole number": lambda: js.simulate(HENON, seed=KEY),
    "progress must be True or False": lambda: js.simulate(HENON, progress="no"),
    "such as jax.random.key(0)": lambda: js.rollout(HENON, 0, steps=3),
    "state has the shape [3], but the model's state has [2]": lambda: js.jacobian(HENON, np.zeros(3)),
    "window=[10], weights=[10]), but": lambda: js.rollout(CSG(20), KEY, steps=1, state=CSG(10).init(KEY)),
    "'x' must be a function of (state, output)": lambda: js.simulate(HENON, observe={"x": lambda state: state}),
    "first argument must be a function of (state, output), not 10": lambda: js.Trace(10),
    "range must be (low, high)": lambda: js.Histogram(bins=3, range=3),
    "pass values as parameters={...}": lambda: js.Map(abs, {"r": 1.0}),
    "init must be a function of (key)": lambda: js.simulate(js.Map(lambda x: x, lambda: 0.5)),
    "returns the new state alone": lambda: js.simulate(js.Map(lambda x: (x, x), lambda key: 0.5)),
    "the loss must be one number": lambda: js.tuning.minimize(lambda values: values["x"], {"x": np.ones(2)}),
    'such as result["exponents"]': lambda: js.kaplan_yorke_dimension({"exponents": [1, -2]}),
    "jaxsim.read_game('game.csv')": lambda: js.equilibrium("game.csv"),
    "jaxsim.read_series('bits.txt')": lambda: js.series.predictability("bits.txt"),
    "gamma must be a number": lambda: js.theory.csg_mean_field(CSG()),
    "what tuning.tune or minimize returns": lambda: js.plot.descent(HENON),
}


@pytest.mark.parametrize("advice", WRONG_CALLS)
def test_a_wrong_call_says_what_to_change(advice):
    with pytest.raises((TypeError, ValueError), match=re.escape(advice)):
        WRONG_CALLS[advice]()


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="had not settled") as caught:
        js.tuning.minimize(lambda values: (values["x"] - 100) ** 2, {"x": 1.0}, iterations=2)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("name", ["name", "value", "arguments", "keywords", "model", "role"])
def test_the_checks_leave_a_parameter_any_name(name):
    model = js.Map(lambda x, **values: x, lambda key, **values: values[name], {name: 0.5})
    assert model.replace(**{name: 0.25}).init(KEY) == 0.25
