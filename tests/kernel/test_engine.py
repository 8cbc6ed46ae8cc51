"""The drivers give on the engine "kernel" what they give on scan."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax import lax

import jaxsim as js
from jaxsim.engine.backends.kernel import choice, launchers
from tests.support import WALK, as_on_a_gpu, ended, python, slow_among

pytestmark = pytest.mark.usefixtures("with_warp")

PIECES = [
    lambda x, y, key: x * y + 12345,
    lambda x, y, key: x % (y % 7 - 3),
    lambda x, y, key: x // (y | 1) ^ y,
    lambda x, y, key: (x << (y & 63)) - (x >> (y & 63)),
    lambda x, y, key: x[y % (len(x) + 2) - 1],
    lambda x, y, key: x.at[y[:2] % (len(x) + 2)].add(y[:2]),
    lambda x, y, key: jnp.concatenate([y.sum()[None], x[:-1]]),
    lambda x, y, key: jnp.where(x > y, x[::-1], y.cumsum()),
    lambda x, y, key: lax.cond(x[0] > y[-1], lambda: x.at[1].set(y.max()), lambda: y - x),
    lambda x, y, key: lax.fori_loop(0, y[0] & 3, lambda turn, own: jnp.roll(own, 1) + turn, x),
    lambda x, y, key: x + jax.random.randint(key, x.shape, -99, 99),
    lambda x, y, key: ((x % 1024).astype(float) / 8 - (y % 64)).round().astype(int) * (x @ y),
]


def both(driver, *arguments, **keywords):
    scan, kernel = (driver(*arguments, engine=engine, **keywords) for engine in ("scan", "kernel"))
    assert (scan.attrs["engine"], kernel.attrs["engine"]) == ("scan", "kernel")
    return scan, kernel


@pytest.mark.parametrize("seed", slow_among(range(6), range(1, 6)))
def test_random_steps(seed):
    draw, size = np.random.default_rng(seed), (4, 40, 150, 300)[seed % 4]
    recipe = [(piece, *draw.integers(at + 2, size=2)) for at, piece in enumerate(draw.choice(PIECES, 10))]

    def step(state, key):
        values = list(state)
        for piece, first, second in recipe:
            values.append(piece(values[first], values[second], key))
        return values[-1], sum(values[2::2])

    model = js.Map(step, lambda key: tuple(jax.random.randint(key, (2, size), -(2**30), 2**30)))
    xr.testing.assert_equal(
        *both(js.simulate, model, replicas=21, steps=70, burn_in=3, observe="final_state", check=False)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", js.models.CATALOGUE)
def test_the_catalogue(name):
    # At its default kick, the standard map makes a rounding error up to ten times larger in each step.
    model = js.models.CATALOGUE[name](**{"kick": 1.0} if name == "standard-map" else {})
    scan, kernel = both(js.simulate, model, replicas=5, steps=8, burn_in=0, check=False)
    xr.testing.assert_allclose(scan, kernel, rtol=2e-3, atol=2e-4)


def test_sweeps_statuses_and_doubts_with_one_kernel_for_all_values(monkeypatch):
    model = js.Map(lambda x, key, a: a * x + jax.random.normal(key), lambda key: 99.0, {"a": 0.5})
    observe = ["mean", {"bins": js.Histogram(bins=30, range=(-3, 3)), "x": js.Trace(every=3)}]
    scan, kernel = both(js.simulate, model, replicas=40, steps=600, observe=observe, sweep={"a": [0.0, 0.99, 2.0]})
    xr.testing.assert_allclose(scan, kernel, rtol=1e-3, atol=2e-3)
    assert set(kernel["status"].sel(a=2).values) == {"diverged"}
    assert len(js.doubts(scan))
    assert js.doubts(kernel).drop(columns="advice").equals(js.doubts(scan).drop(columns="advice"))
    monkeypatch.setattr(launchers, "kernel_of", lambda text: pytest.fail("it compiled again"))
    assert (
        js.simulate(model, replicas=7, steps=600, observe=observe, sweep={"a": [0.1, 0.2]}).attrs["engine"] == "kernel"
    )


def walks(**keywords):
    return js.simulate(WALK, replicas=50, burn_in=70, observe=["final_state", "mean"], **keywords)


def test_a_checkpoint_moves_between_the_engines(tmp_path):
    for steps, engine in [(200, "kernel"), (500, "scan"), (900, "kernel")]:
        resumed = walks(steps=steps, engine=engine, checkpoint=tmp_path)
    xr.testing.assert_equal(resumed, walks(steps=900, engine="scan"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (js.models.Henon(), {"running_every": 4}),
        (js.models.Lorenz(), {"dtype": "float64", "method": "jacobian"}),
        (js.models.ConfusedSequenceGenerator(10), {"exponents": 12, "interval": 4}),
    ],
)
def test_spectra(model, keywords):
    scan, kernel = both(js.lyapunov_spectrum, model, replicas=5, steps=12, burn_in=0, check=False, **keywords)
    xr.testing.assert_allclose(
        *(own[["exponents", "status", "interval"]] for own in (scan, kernel)), rtol=1e-2, atol=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", [js.models.DecisionTable(13), js.models.ConfusedBitGenerator(8)])
def test_cycles(model):
    scan, kernel = both(js.find_cycles, model, replicas=50)
    xr.testing.assert_equal(scan, kernel)
    assert kernel["transient"].max() > 0


@pytest.mark.parametrize(
    ("step", "start", "refusal", "reason"),
    [
        (lambda x: jnp.linalg.cholesky(x), jnp.eye(2), "primitive cholesky", "cholesky"),
        (lambda x: 1j * x, 1j, "type complex64", "complex64"),
        (lambda x: x + 1, np.zeros(2**19), "a kernel's limit is", "524288 numbers"),
    ],
)
def test_what_is_not_covered_is_named(step, start, refusal, reason):
    model = js.Map(step, lambda key: start)
    with pytest.raises(ValueError, match=refusal):
        js.simulate(model, observe=(), engine="kernel")
    runs = js.simulate(model, replicas=1, steps=1, observe=(), check=False)
    assert runs.attrs["engine"] == "scan"
    assert reason in runs.attrs["engine_reason"]


def test_auto_keeps_a_seeds_integers_and_needs_no_warp(monkeypatch):
    spin = js.Map(lambda up, key: up ^ (jax.random.uniform(key) < jnp.exp(-1.0 - up)), lambda key: 0)
    assert "round exp" in js.simulate(spin, replicas=1, steps=1, observe=()).attrs["engine_reason"]
    monkeypatch.setattr(launchers, "has_warp", lambda: False)
    assert "[fast]" in walks(steps=200).attrs["engine_reason"]


@pytest.mark.slow
def test_a_gpus_kernel_is_tried_first(monkeypatch):
    def run(**stand_ins):
        choice._faults.clear()
        jax.clear_caches()
        with as_on_a_gpu(), monkeypatch.context() as patch:
            for name, own in stand_ins.items():
                patch.setattr(launchers, name, own)
            return walks(steps=200, engine="kernel")

    def one_off(*arguments, right=launchers.in_jit):
        states, *rest = right(*arguments)
        return [states + 1, *rest]

    for stand_ins, reason in [({"in_jit": one_off}, "differs from scan"), ({"kernel_of": None}, "Warp failed")]:
        with pytest.warns(UserWarning, match=reason):
            fallen = run(**stand_ins)
        assert (fallen.attrs["engine"], reason in fallen.attrs["engine_reason"]) == ("scan", True)
    sound = run()
    assert sound.attrs["engine"] == "kernel"
    xr.testing.assert_equal(sound, fallen)


QUIET = """
import jax, jaxsim as js
def secret_name(x, secret_rate): return secret_rate * x
model = js.Map(jax.named_call(secret_name, name="secret */"), jax.random.normal, {"secret_rate": -1.0}, name="secret")
runs = js.simulate(model, replicas=100, steps=100, observe={"secret": js.Final()}, engine="kernel")
assert runs.equals(js.simulate(model, replicas=100, steps=100, observe={"secret": js.Final()}, engine="scan"))
"""


@pytest.mark.slow
def test_warp_is_quiet_caches_on_disk_and_gets_no_name_on_several_devices(tmp_path):
    times = []
    for devices in (1, 3):
        assert ended(python("-c", QUIET, WARP_CACHE_PATH=str(tmp_path), JAX_NUM_CPU_DEVICES=str(devices))) == ("", "")
        times.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.o")})
    assert len(times[0]) == 1
    assert times[1] == times[0]
    assert not any(b"secret" in path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file())


@pytest.mark.slow
def test_auto_takes_a_quenched_matrix_with_long_rows():
    game = js.models.PerceptronMinorityGame(11, memory=100)
    scan, kernel = both(js.simulate, game, replicas=4, steps=100, burn_in=0)
    xr.testing.assert_allclose(scan, kernel, rtol=1e-4)
    assert js.simulate(game, replicas=4, steps=100, burn_in=0).attrs["engine"] == "kernel"
    assert js.simulate(game.replace(players=51, memory=20), replicas=1, steps=1, observe=()).attrs["engine"] == "scan"
