"""What every model in the catalogue must do."""

import jax
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.observables.selection import named_observables
from tests.support import CSG, as_on_a_gpu, assert_trees_close, float64, slow_among

MODELS = {name: build() for name, build in js.models.CATALOGUE.items()}
MODELS |= {f"csg-{memory}": CSG(memory, 7.0, 0.3) for memory in (1, 50, 133)}
MODELS |= {
    "csg-rates": CSG(5, 9.0, [1, 2, 0, 1, 3]),
    "cbg-43": js.models.ConfusedBitGenerator(43, 0.3),
    "cbg-noisy": js.models.ConfusedBitGenerator(50, 0.3, 0.2),
    "cbg-rates": js.models.ConfusedBitGenerator(5, [1, 2, 0, 1, 3], frozen={2: 0.1}),
    "table-noisy": js.models.DecisionTable(6, 0.7, 8),
}
CALM = {
    "henon": {"a": 1.06},
    "lozi": {"a": 0.9},
    "ikeda": {"u": 0.6},
    "logistic": {"r": 3.58},
    "skew-tent": {"peak": 0.99},
    "standard-map": {"kick": 0.1},
    "folded-towel": {"a": 3.5, "b": 3.4},
}


@pytest.mark.parametrize("name", slow_among(MODELS, [name for name in MODELS if name.endswith(("-mg", "-game"))]))
def test_the_engine_follows_step(name):
    assert_follows_step(MODELS[name], 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*(name for name in js.models.CATALOGUE if name != "cat"), "csg-rates", "cbg-rates", "table-noisy"]
)
def test_the_gpus_engine_follows_step(name):
    """For a whole stride and a few steps. Maps get parameters at which rounding hardly grows; the cat map has none."""
    with as_on_a_gpu():
        assert_follows_step(MODELS[name].replace(**CALM.get(name, {})), 70)


def assert_follows_step(model, steps):
    observe = list(named_observables(model))
    runs = js.simulate(model, replicas=3, steps=steps, burn_in=3, seed=2, observe=observe, dtype="float64")
    with float64():
        alone = jax.jit(lambda key: js.rollout(model, key, steps=steps, burn_in=3, observe=observe))(
            js.replica_key(2, 1)
        )
    ours = [runs[name].values[1] for name in runs.data_vars if name != "status"]
    theirs = [leaf for name in observe for leaf in jax.tree.leaves(alone.observed[name])]
    assert_trees_close(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.optimised] * (name == "standard-mg")) for name in js.models.CATALOGUE],
)
def test_the_defaults_run_survive_and_extend(name, tmp_path):
    js.simulate(MODELS[name], replicas=16, steps=70, checkpoint=tmp_path)
    runs = js.simulate(MODELS[name], replicas=16, steps=150, checkpoint=tmp_path)
    xr.testing.assert_identical(runs, js.simulate(MODELS[name], replicas=16, steps=150))
    assert (runs["status"] == "ok").sum() >= 10
    assert all(np.isfinite(mean).all() for mean in js.summarize(runs).data_vars.values())


@pytest.mark.parametrize("name", js.models.CATALOGUE)
def test_each_real_parameter_is_checked(name):
    for parameter, value in MODELS[name].parameters().items():
        if isinstance(value, float):
            with pytest.raises(ValueError, match=parameter):
                MODELS[name].replace(**{parameter: np.nan})
    assert MODELS[name].replace().parameters() == MODELS[name].parameters()
