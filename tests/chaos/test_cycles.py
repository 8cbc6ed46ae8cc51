import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.execute import cpu
from jaxsim.numerics.keys import Streams
from tests.support import CSG, assert_agrees

CBG, TABLE = js.models.ConfusedBitGenerator, js.models.DecisionTable


def lasso(n, tail, loop):
    return jnp.where(n + 1 < tail + loop, n + 1, tail).astype(n.dtype)


def test_every_shape_of_lasso():
    sizes = [1, 2, 63, 64, 65, 127, 128, 129, 1000]
    cycles = js.find_cycles(
        js.Map(lasso, lambda key: 0, {"tail": 0.0, "loop": 1.0}),
        replicas=1,
        steps=3064,
        sweep={"tail": [0, *sizes], "loop": sizes},
    )
    assert (cycles["period"] == cycles["loop"]).all()
    assert (cycles["transient"] == cycles["tail"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [js.models.BitGenerator(12), CBG(5), CBG(18, start_norm=0, frozen={1: 9.0}), TABLE(10, 0), TABLE(10, 1)]
)
def test_it_agrees_with_a_record_of_every_state(model):
    cycles, step = js.find_cycles(model, replicas=5, seed=1), jax.jit(model.step)
    for replica in range(5):
        key = Streams.of(js.replica_key(1, replica)).start
        state, seen = model.init(key), {}
        while (name := b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(state))) not in seen:
            seen[name], state = len(seen), step(state, key)[0]
        assert (cycles["transient"][replica], cycles["period"][replica]) == (seen[name], len(seen) - seen[name])


@pytest.mark.slow
@pytest.mark.optimised
def test_the_confused_bit_generator(monkeypatch):
    cycles = js.find_cycles(CBG(8), replicas=20_000)
    assert_agrees(js.summarize(cycles), "period", 95.2, 0.5)
    assert (cycles["period"] % 4 == 0).all()
    assert cycles["period"].min() == js.theory.cbg_shortest_period(8)
    monkeypatch.setattr(cpu, "cores", lambda: 3)
    xr.testing.assert_equal(js.find_cycles(CBG(8), replicas=50), cycles.isel(replica=slice(50)))


@pytest.mark.slow
@pytest.mark.optimised
def test_all_tables_of_four_bits():
    history, table = np.divmod(np.arange(2**20, dtype=np.uint32), 2**16)
    starts = js.models.TableState(history, table[:, None])
    cycles = js.find_cycles(TABLE(4), initial_states=starts, sweep={"flip_probability": [0, 1]})
    static, antipersistent = cycles.isel(flip_probability=0), cycles.isel(flip_probability=1)
    assert float(static["period"].mean()) == pytest.approx(3.8117, abs=5e-5)
    assert (antipersistent["period"] == 32).all()
    assert (antipersistent["transient"] == 0).mean() == js.theory.antipersistent_cycle_share(4)
    assert antipersistent["transient"].max() == 53


@pytest.mark.medium
def test_a_replica_at_the_limit_is_reported_and_not_averaged():
    cycles = js.find_cycles(CBG(8), replicas=300, steps=200)
    whole, open_ = js.find_cycles(CBG(8), replicas=300), cycles["status"] == "unfinished"
    assert 0 < open_.sum() < 300
    xr.testing.assert_equal(cycles["period"], whole["period"].where(~open_))
    summary = js.summarize(cycles)
    assert np.isnan(summary["period"])
    assert np.isnan(summary["transient"])
    assert summary["unfinished"] == open_.sum()
    assert "reached the step limit" in js.table(cycles)


def test_the_transient_counts_from_the_end_of_the_burn_in():
    model = js.Map(lambda n: lasso(n, 10, 3))
    assert js.find_cycles(model, initial_states=[0, 8], burn_in=4)["transient"].values.tolist() == [6, 0]


def test_whole_floats_and_constant_floats_are_discrete_and_may_diverge():
    model = js.Map(lambda state: (state[0] ** 2 - 1, state[1]))
    cycles = js.find_cycles(model, initial_states=(np.array([1.0, 3.0]), np.array([0.3, 0.3])))
    assert cycles["status"].values.tolist() == ["ok", "diverged"]
    assert float(js.summarize(cycles)["period"]) == 2


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (CBG(flip_probability=0.1), {}, "deterministic"),
        (TABLE(), {"sweep": {"flip_probability": [0, 0.5]}}, "deterministic"),
        (CSG(), {}, "discrete"),
        (js.Map(lambda x: 4 * x * (1 - x)), {"initial_states": np.linspace(0, 1, 7)}, "discrete"),
        (js.Map(lambda x: 1001 * x % 65537), {"initial_states": [1.0], "dtype": "float32"}, "discrete"),
        (js.models.Henon(), {}, "discrete"),
        (CBG(), {"steps": 2**31}, "steps must be"),
    ],
)
def test_models_without_exact_cycles_are_refused(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        js.find_cycles(model, **keywords)
