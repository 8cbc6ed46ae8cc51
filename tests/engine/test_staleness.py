"""A run computes what the user's code says now, at the parameters of each point."""

import enum

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.analyses.averages.doubts import doubts_of_fixed_model
from jaxsim.observables.selection import named_observables, parse_request
from tests.support import CSG, slow_among


@pytest.mark.medium
def test_a_changed_variable_is_noticed():
    slope, scale = 0.25, 1.0
    model = js.Map(lambda x, shift: slope * x + shift, lambda key: jnp.zeros(()), {"shift": 3.0})
    observe = {"x": js.Final(lambda state, x: scale * x)}

    def last():
        return js.simulate(model, replicas=1, steps=50, observe=observe)["x"].item()

    assert last() == pytest.approx(4)
    slope = 0.5
    assert last() == pytest.approx(6)
    scale = 10.0
    assert last() == pytest.approx(60)


@pytest.mark.parametrize(
    ("function", "first", "second"),
    [
        (lambda x, widths: jnp.pad(x[1:], widths), (1, 0), (0, 1)),
        (lambda x, mode: x.at[np.array([0, 9])].add(1, mode=mode), "drop", "clip"),
        (lambda x, outside: jax.pure_callback(outside, x, x, vmap_method="expand_dims"), np.negative, np.square),
    ],
)
def test_a_changed_setting_of_an_operation_is_noticed(function, first, second):
    model, start = js.Map(lambda x: function(x, setting)), np.arange(1.0, 5.0, dtype="float32")
    for setting in first, second:
        runs = js.simulate(model, initial_states=start[None], steps=1, observe="final_state", check=False)
        np.testing.assert_array_equal(runs["final_state"][0], function(jnp.asarray(start), setting))


def test_changed_names_of_a_result_are_noticed():
    observe = {"x": lambda state, x: dict(zip(names, (x, 2 * x), strict=True))}
    for names in "ab", "bc":
        runs = js.simulate(js.Map(jnp.abs), initial_states=[1.0], steps=1, observe=observe, check=False)
        assert [runs[f"x_{name}"].item() for name in names] == [1, 2]


@pytest.mark.slow  # JAX must forget all that it has compiled.
@pytest.mark.parametrize("way", ["rule", "call", "property", "attribute"])
def test_a_numpy_array_that_was_written_to_is_noticed_wherever_it_is_read(way):
    slope, half = np.array([0.5]), jax.custom_jvp(lambda x: x / 2)
    half.defjvp(lambda x, dx: (half(*x), slope * dx[0]))
    helper = jax.jit(lambda x: slope * x)

    class Calling:
        def __call__(self, x):
            return helper(x)

    class Holding:
        factor = property(lambda self: slope)

    class Keeping:
        def __call__(self, x):
            return self.factor * x

    holding, keeping = Holding(), Keeping()
    keeping.factor, in_users_jit = slope, jax.jit(keeping)
    steps = {"rule": lambda x: half(x), "call": Calling(), "property": jax.jit(lambda x: holding.factor * x)}
    model = js.Map(steps.get(way, keeping), lambda key: jnp.ones(1))
    for slope[0] in 0.5, 0.25:
        found = js.lyapunov_spectrum(model, replicas=1, steps=4, burn_in=0, check=False)
        assert found["exponents"].item() == pytest.approx(np.log(slope[0]))
        in_users_jit(jnp.ones(1))


def test_a_callback_writes_to_the_list_that_it_holds_now():
    def step(x):
        seen = lists[-1]
        jax.debug.callback(lambda value: seen.append(value), x)
        return x

    lists, model = [], js.Map(step)
    for _ in range(2):
        lists.append([])
        js.simulate(model, initial_states=[1.0], steps=3, observe=(), check=False)
        jax.effects_barrier()
        lists[0].clear()
    assert len(lists[1]) == 3


@pytest.mark.medium
@pytest.mark.parametrize("analysis", slow_among(["spectrum", "orbit", "gradient"], ["orbit", "gradient"]))
def test_a_changed_rule_for_a_derivative_is_noticed(analysis):
    half = jax.custom_jvp(lambda x: x / 2)
    half.defjvp(lambda x, dx: (half(*x), slope * dx[0]))
    model, sizes = js.Map(lambda x, a: half(x + a), jax.random.uniform, {"a": 1.0}), {"replicas": 2, "check": False}
    found = {
        "spectrum": lambda: np.exp(js.lyapunov_spectrum(model, steps=8, **sizes)["exponents"][0, 0]),
        "orbit": lambda: js.periodic_orbits(model, 1, replicas=2)[0].multipliers.real.item(),
        "gradient": lambda: js.tuning.gradient(model, lambda means: means["mean"], "a", steps=1, **sizes).gradient["a"],
    }[analysis]
    for slope in 0.5, 0.502:
        assert found() == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("driver", [js.simulate, js.lyapunov_spectrum])
def test_a_run_traces_the_users_step_at_most_five_times(driver, tmp_path):
    traces = []
    driver(js.Map(lambda x: traces.append(x) or x / 2 + 1, jax.random.uniform), replicas=4, checkpoint=tmp_path)
    assert 1 <= len(traces) <= 5


def test_a_note_may_begin_as_a_whole_number_and_become_a_float():
    class Total(js.Observable):
        def start(self, state, output):
            return 0

        def update(self, notes, state, output, clock):
            return notes + output

        def finish(self, notes, state, steps):
            return notes

    runs = js.simulate(js.Map(lambda x: x), initial_states=[0.25], steps=130, burn_in=2, observe={"sum": Total()})
    assert runs["sum"].item() == 32.5


@pytest.mark.slow
def test_a_changed_variable_is_noticed_by_each_analysis():
    model = js.Map(lambda x, shift: slope * x + shift, jax.random.uniform, {"shift": 3.0})
    for slope in (0.25, 0.5):
        chaos = js.lyapunov_spectrum(model, replicas=1, steps=10, dtype="float64")
        assert chaos["exponents"].item() == pytest.approx(np.log(slope))
        assert js.periodic_orbits(model, 1, replicas=2)[0].points.item() == pytest.approx(3 / (1 - slope))


def test_an_observable_gets_the_model_of_its_point():
    model = js.Map(lambda x, a: x, parameters={"a": 1.0})
    own = js.Mean(lambda state, x, model: model.parameters()["a"] * x)
    observe = {"own": own, "running": js.Running(own, every=2), "fixed": lambda state, x: model.values["a"] * x}
    with pytest.warns(js.DoubtWarning, match=r"\(fixed\). The observable reads the model from a variable") as caught:
        runs = js.simulate(model, initial_states=[2.0], steps=2, sweep={"a": [3, 4]}, observe=observe)
    assert len(caught) == 1
    assert runs["own"].values.ravel().tolist() == runs["running"].values.ravel().tolist() == [6, 8]


def test_a_subclass_is_not_run_by_its_parents_tile():
    class Still(CSG):
        def step(self, state, key):
            return state, jnp.array(3.0)

    assert js.simulate(Still(4), replicas=1, steps=2, burn_in=0, observe="mean")["mean"].item() == 3


@pytest.mark.parametrize(("name", "factor"), [("size", 2.0), ("other", 1.0)])
def test_a_sweep_refuses_a_constructor_that_changes_or_hides_an_argument(name, factor):
    class Drift(js.Model):
        __annotations__ = {"rate": float, name: float}

        def __init__(self, rate=1.0, size=1.0):
            self.rate = rate
            setattr(self, name, factor * size)

        def init(self, key):
            return 0.0

        def step(self, state, key):
            return state, state

    with pytest.raises(ValueError, match=f"has another {name}.*field of the same name"):
        js.simulate(Drift(size=5.0), sweep={"rate": [1, 2]})


def test_masked_replicas_are_not_counted():
    runs = js.simulate(js.Map(lambda x: x), initial_states=[1.0, 3.0, 50.0], steps=1)
    summary = js.summarize(runs.where(runs["mean"] < 10))
    assert (summary["mean"], summary["mean_stderr"], summary["ok"]) == (2, 1, 2)
    assert "All replicas are masked" in js.table(runs.where(runs["mean"] < 0))
    masks = runs["mean"] < xr.DataArray([2, 10], dims="limit")
    assert js.table(runs.where(masks), format="csv").splitlines()[2].startswith("1,2.0,1.0,5.0,4.0,2,")


class Mixture(js.Model):
    rate: float
    shares: jax.Array
    unknown: float

    def __init__(self, rate=1.0, shares=(2, 4, 1)):
        self.rate, self.shares, self.unknown = rate, jnp.asarray(shares) / jnp.sum(jnp.asarray(shares)), float("nan")

    def init(self, key):
        return 1.0

    def step(self, state, key):
        return state, state

    def energy(self, state, output):
        return self.rate * state


MIXTURE = Mixture()


def test_rounding_and_nan_do_not_keep_a_model_from_being_copied():
    for shares in np.random.default_rng(0).random((20, 3)):
        assert Mixture(1.0, shares).replace(rate=2.0).rate == 2


@pytest.mark.parametrize(
    "quantity",
    [MIXTURE.energy, lambda x, y, model=MIXTURE: model.rate, lambda x, y: sum(MIXTURE.rate * k for k in (x, y))],
)
def test_each_way_to_hold_the_model_gets_the_warning(quantity):
    (doubt,) = doubts_of_fixed_model(MIXTURE, parse_request(MIXTURE, {"x": quantity}))
    assert "reads the model from a variable" in doubt.advice


def test_a_map_has_a_lifetime_if_it_can_be_absorbed():
    class Sinking(js.Map):
        def absorbed(self, state):
            return state < 0.01

    maps = js.Map(abs), js.Map(abs, absorbed=jnp.isnan), Sinking(abs, parameters={})
    assert ["lifetime" in named_observables(model) for model in maps] == [False, True, True]


@pytest.mark.slow  # JAX must forget all that it has compiled.
def test_arrays_and_values_under_jaxs_own_caches_are_noticed():
    def scaled(x):
        return gains["jit"] * x

    def branch(x):
        return gains["cond"] * x

    matrix, gains, compiled = np.eye(2), {"jit": 1.0, "cond": 1.0}, jax.jit(scaled)
    model = js.Map(lambda x: matrix @ compiled(jax.lax.cond(x[0] > 0, branch, branch, x)), lambda key: jnp.ones(2))

    def last():
        return js.simulate(model, replicas=1, steps=1, observe="final_state", check=False)["final_state"][0, 0]

    assert last() == 1
    matrix[0, 0] = 2
    assert last() == 2
    gains |= {"jit": 3.0, "cond": 5.0}
    assert last() == 30


def test_a_subclass_of_map_sweeps_through_its_own_constructor():
    class Decay(js.Map):
        def __init__(self, rate=0.5, shift=1.0):
            super().__init__(
                lambda x, rate, shift: rate * x + shift, lambda key: 2 * shift, {"rate": rate, "shift": shift}
            )

    runs = js.simulate(Decay(), replicas=1, steps=1, observe="final_state", sweep={"shift": [1.0, 3.0]}, check=False)
    assert runs["final_state"].values.ravel().tolist() == [2, 6]

    class Heated(js.Map):
        def __init__(self, factor, heat=1.0, **rest):
            super().__init__(lambda x, heat, noise: x, parameters={"heat": heat, "noise": factor * heat**0.5}, **rest)

    hotter = Heated(3, name="Oven").replace(heat=4.0)
    assert (hotter.parameters(), hotter.label()) == ({"heat": 4, "noise": 6}, "Oven")
    assert hotter.replace(noise=1.0).replace(heat=9.0).parameters() == {"heat": 9, "noise": 1}


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, jax.vmap])
def test_a_driver_under_a_transformation_points_to_what_works(transform):
    def mean(a):
        return js.simulate(js.Map(lambda x, a: a * x, jax.random.normal, {"a": a}))["mean"].values.mean()

    with pytest.raises(TypeError, match=r"tuning\.gradient.*rollout"):
        transform(mean)(jnp.ones(2) if transform is jax.vmap else 0.5)


def test_a_custom_vjp_points_to_two_orbits():
    half = jax.custom_vjp(lambda x: x / 2)
    half.defvjp(lambda x: (x / 2, None), lambda _, slope: (slope / 2,))
    with pytest.raises((TypeError, ValueError), match="two-orbit"):
        js.lyapunov_spectrum(js.Map(lambda x: half(x), jax.random.normal))


def test_a_step_can_read_a_member_of_a_users_enumeration():
    side = enum.IntEnum("Side", {"LEFT": -1, "RIGHT": 1}, module=__name__).LEFT
    runs = js.simulate(js.Map(lambda x: x + int(side)), initial_states=[0], steps=2, observe="final_state", check=False)
    assert runs["final_state"].item() == -2


@pytest.mark.slow
def test_a_users_own_jit_and_a_run_share_an_array_in_two_precisions():
    slope = np.array([0.7])
    step = jax.jit(lambda x: slope * x)
    step(jnp.ones(1))
    slope[0] = 0.3
    runs = js.simulate(js.Map(step, lambda key: jnp.ones(1)), replicas=1, steps=1, observe="final_state")
    assert runs["final_state"].item() == 0.3
    assert jax.jit(lambda x: slope * x)(jnp.ones(1)) == np.float32(0.3)
    assert step(jnp.ones(1)).dtype == np.float32  # Whether JAX traces it again for the new value is up to JAX.
