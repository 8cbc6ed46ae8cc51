"""The drivers give on the engine "kernel" what they give on scan."""

import contextlib
import sys
import zipfile

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax import lax

import jaxsim as js
from tests.kernel.emulation import H100, T4, on_an_emulated_gpu
from tests.support import WALK, ended, python, slow_among

DEVICES = {
    "cpu": contextlib.nullcontext,
    "T4": lambda: on_an_emulated_gpu(T4, replicas=2**16),
    "H100, few replicas": lambda: on_an_emulated_gpu(H100, replicas=64),
}
"""On a GPU, the number of replicas decides the layout too."""


@pytest.fixture(params=slow_among(DEVICES, list(DEVICES)[1:]))
def device(request):
    with DEVICES[request.param]():
        yield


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
    scan, kernel = (driver(*arguments, engine=engine, **keywords) for engine in ("scan", "auto"))
    assert (scan.attrs["engine"], kernel.attrs["engine"]) == ("scan", "kernel"), kernel.attrs.get("engine_reason")
    return scan, kernel


@pytest.mark.medium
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
    with list(DEVICES.values())[seed % 3]():
        runs = both(js.simulate, model, replicas=21, steps=70, burn_in=3, observe="final_state", check=False)
    xr.testing.assert_equal(*runs)


@pytest.mark.slow
@pytest.mark.parametrize("name", js.models.CATALOGUE)
@pytest.mark.parametrize(("where", "dtype"), [("cpu", "float32"), ("T4", "float64")])
def test_the_catalogue(name, where, dtype):
    # At its default kick, the standard map makes a rounding error up to ten times larger in each step.
    model = js.models.CATALOGUE[name](**{"kick": 1.0} if name == "standard-map" else {})
    with DEVICES[where]():
        scan, kernel = both(js.simulate, model, replicas=5, steps=8, burn_in=0, check=False, dtype=dtype)
    tolerance = 2e-3 if dtype == "float32" else 1e-9
    xr.testing.assert_allclose(scan, kernel, rtol=tolerance, atol=tolerance / 10)


@pytest.mark.medium
def test_sweeps_statuses_and_doubts_with_one_kernel_for_all_values(device, monkeypatch):
    model = js.Map(lambda x, key, a: a * x + jax.random.normal(key), lambda key: 99.0, {"a": 0.5})
    observe = ["mean", {"bins": js.Histogram(bins=30, range=(-3, 3)), "x": js.Trace(every=3)}]
    scan, kernel = both(
        js.simulate, model, replicas=40, steps=600, observe=observe, sweep={"a": [0.0, 0.99, 4.0]}, burn_in=0
    )
    xr.testing.assert_allclose(scan, kernel, rtol=1e-3, atol=2e-3)
    assert set(kernel["status"].sel(a=4).values) == {"diverged"}
    assert len(js.doubts(scan))
    assert js.doubts(kernel).drop(columns="advice").equals(js.doubts(scan).drop(columns="advice"))
    monkeypatch.setattr("jaxsim.compiler.layouts.lowered", lambda *given: pytest.fail("it compiled again"))
    again = js.simulate(model, replicas=37, steps=600, observe=observe, sweep={"a": [0.1, 0.2]}, burn_in=0)
    assert again.attrs["engine"] == "kernel"


def walks(**keywords):
    return js.simulate(WALK, replicas=50, burn_in=70, observe=["final_state", "mean"], **keywords)


@pytest.mark.medium
def test_a_checkpoint_moves_between_the_engines(device, tmp_path):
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
def test_spectra(model, keywords, device):
    scan, kernel = both(js.lyapunov_spectrum, model, replicas=5, steps=12, burn_in=0, check=False, **keywords)
    xr.testing.assert_allclose(
        *(own[["exponents", "status", "interval"]] for own in (scan, kernel)), rtol=1e-2, atol=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "where"),
    [
        (js.models.DecisionTable(13), "cpu"),
        (js.models.DecisionTable(7), "T4"),
        (js.models.ConfusedBitGenerator(8), "cpu"),
    ],
)
def test_cycles(model, where):
    with DEVICES[where]():
        scan, kernel = both(js.find_cycles, model, replicas=50)
    xr.testing.assert_equal(scan, kernel)
    assert kernel["transient"].max() > 0


@pytest.mark.parametrize(
    ("step", "start", "refusal", "reason"),
    [
        (lambda x: jnp.linalg.cholesky(x), jnp.eye(2), "primitive cholesky", "cholesky"),
        (lambda x: 1j * x, 1j, "type complex128", "complex128"),
    ],
)
def test_what_is_not_covered_is_named(step, start, refusal, reason):
    model = js.Map(step, lambda key: start)
    with pytest.raises(ValueError, match=refusal):
        js.simulate(model, observe=(), engine="kernel")
    runs = js.simulate(model, replicas=1, steps=1, observe=(), check=False)
    assert runs.attrs["engine"] == "scan"
    assert reason in runs.attrs["engine_reason"]


def test_an_integer_model_that_draws_through_exp_gets_a_kernel():
    spin = js.Map(lambda up, key: up ^ (jax.random.uniform(key) < jnp.exp(-1.0 - up)), lambda key: 0)
    xr.testing.assert_equal(*both(js.simulate, spin, replicas=50, steps=100, observe="final_state", check=False))


def test_a_cpu_without_warp_goes_on_and_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "warp", None)
    assert 'pip install "warp-lang' in walks(steps=200).attrs["engine_reason"]


def test_few_replicas_of_a_huge_state_stay_on_a_gpus_scan():
    model = js.Map(lambda x: x + 1, lambda key: jnp.zeros(2**19))
    with on_an_emulated_gpu():
        runs = js.simulate(model, replicas=2, steps=1, burn_in=0, observe=(), check=False)
    assert (runs.attrs["engine"], runs.attrs["engine_reason"][:15]) == ("scan", "scan is as fast")


@pytest.mark.medium
def test_equal_coordinates_stay_equal(device):
    """Their synchrony is unstable, so it lasts only if all entries are rounded alike."""

    def coupled(x, coupling):
        mapped = 4 * x * (1 - x)
        return (1 - coupling) * mapped + coupling * mapped[::-1]

    for sites in 2, 37:
        model = js.Map(coupled, lambda key, sites=sites: jnp.full(sites, jax.random.uniform(key)), {"coupling": 0.1})
        runs = js.simulate(model, replicas=8, steps=200, burn_in=0, observe="final_state", engine="kernel", check=False)
        ends = runs["final_state"].values
        assert np.ptp(ends, axis=0).min() > 0.1
        np.testing.assert_array_equal(np.ptp(ends, axis=1), 0)


@pytest.mark.medium
@pytest.mark.parametrize(("length", "by"), [(40, 1), pytest.param(2000, -3, marks=pytest.mark.slow)])
def test_a_window_that_shifts_gives_the_same_integers(length, by, device):
    def shifted(x):
        new = (x[: abs(by)] * 3 + x @ jnp.arange(length)) % 1009
        return jnp.concatenate([new, x[:-by]] if by > 0 else [x[-by:], new])

    model = js.Map(shifted, lambda key: jax.random.randint(key, (length,), 0, 1009))
    observe = ["final_state", {"oldest": js.Trace(lambda x, _: x[-1])}]
    xr.testing.assert_equal(*both(js.simulate, model, replicas=19, steps=150, burn_in=3, observe=observe, check=False))


QUIET = """
import jax, jaxsim as js
def secret_name(x, secret_rate): return secret_rate * x
model = js.Map(jax.named_call(secret_name, name="secret */"), jax.random.normal, {"secret_rate": -1.0}, name="secret")
runs = js.simulate(model, replicas=100, steps=100, observe={"secret": js.Final()}, engine="kernel")
assert runs.equals(js.simulate(model, replicas=100, steps=100, observe={"secret": js.Final()}, engine="scan"))
"""


@pytest.mark.slow
def test_a_kernel_is_quiet_is_kept_on_disk_and_gets_no_name_on_several_devices(tmp_path):
    times = []
    for devices in (1, 3):
        assert ended(python("-c", QUIET, XDG_CACHE_HOME=str(tmp_path), JAX_NUM_CPU_DEVICES=str(devices))) == ("", "")
        times.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.zip")})
    assert sum("code" in zipfile.ZipFile(path).namelist() for path in times[0]) == 1
    assert times[1] == times[0]
    assert not any(b"secret" in path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file())


ON_SEVERAL = """
import jax, jaxsim as js, xarray as xr
from experiments.benchmarks.works import ising
from tests.kernel.emulation import on_an_emulated_gpu
sizes = dict(replicas=7, steps=9, burn_in=2, observe="final_state", sweep={"T": [2.0, 3.0]}, check=False)
with on_an_emulated_gpu() as kernels:
    runs = js.simulate(ising(12), **sizes)
xr.testing.assert_equal(runs, js.simulate(ising(12), engine="scan", **sizes))
print(jax.device_count(), runs.attrs["engine"], kernels[0].threads > 1)
"""


@pytest.mark.slow
def test_several_gpus():
    assert ended(python("-c", ON_SEVERAL, JAX_NUM_CPU_DEVICES="3"))[0].split() == ["3", "kernel", "True"]


def test_a_default_device_that_is_given_by_name_keeps_its_kernels():
    with jax.default_device(jax.default_backend()):
        assert js.simulate(js.models.Henon(), replicas=2, steps=1, check=False).attrs["engine"] == "kernel"
