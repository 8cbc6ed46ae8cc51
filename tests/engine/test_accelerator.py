"""Scan as a GPU gets it, run on the CPU and held to the definition."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax import lax

import jaxsim as js
from jaxsim.analyses.averages.observation import Observation
from jaxsim.analyses.lyapunov.benettin import Benettin
from jaxsim.analyses.orbits.recurrence import Transients
from jaxsim.core.jaxprs import equations
from jaxsim.core.program import Replica
from jaxsim.execute.executor import count
from jaxsim.execute.marks import unit_of
from jaxsim.execute.selects import without_branches
from jaxsim.execute.tile import Tile
from jaxsim.numerics.keys import Streams
from jaxsim.numerics.wide import Clock
from tests.engine.studies import STUDIES, assert_same
from tests.support import CSG, as_on_a_gpu, assert_trees_close, float64, slow_among, watching_tiles


@pytest.fixture
def widths(monkeypatch):
    seen = []
    watching_tiles(monkeypatch, "finish", lambda tile: seen.append(tile.width))
    return seen


@pytest.mark.medium
@pytest.mark.parametrize("name", slow_among(STUDIES, ["game", "solved", "cycles", "chaos"]))
def test_one_wide_tile_gives_the_same_results(name, widths):
    usual = STUDIES[name](engine="scan")
    widths.clear()
    with as_on_a_gpu():
        assert_same(name, STUDIES[name](), usual)
    assert widths[0] >= usual["status"].size


MATRIX = np.arange(9.0).reshape(3, 3) / 20

STEPS = {
    "branch": lambda x, n: lax.switch(n % 4, [jnp.sin, jax.nn.relu, lambda x: jnp.log(jnp.abs(x) + 1)], x - 0.3),
    "short loop": lambda x, n: lax.while_loop(lambda y: y.sum() < 4, lambda y: jnp.abs(y) + 0.3, x),
    "scan": lambda x, n: jnp.add(*lax.scan(lambda c, row: (c * row, c.sum()), x, MATRIX, reverse=True)),
    "nested": lambda x, n: lax.cond(
        x[0] > 0, lambda: lax.fori_loop(0, 3, lambda _, y: lax.cond(n > 9, jnp.sin, jnp.cos, y), x), lambda: -x
    ),
}


@pytest.mark.parametrize("name", STEPS)
def test_rewriting_keeps_the_meaning(name):
    def run(x, n):
        def step(_, carry):
            return jnp.cos(STEPS[name](*carry) / 9 + carry[0] / 4), carry[1] + 1

        return lax.fori_loop(0, 22, step, (x, n))

    def rewritten(x, n):
        return without_branches(run, x, n)

    with float64():
        start = np.random.default_rng(0).normal(size=3), np.int32(0)
        assert_trees_close(jax.jit(rewritten)(*start), jax.jit(run)(*start), rtol=1e-12)
        assert "cond" not in asks_the_host(jax.make_jaxpr(rewritten)(*start))


def test_a_branch_that_guards_an_error_or_an_endless_loop_is_kept():
    def step(x, length):
        x = eqx.error_if(x, length > 100, "too long")
        return lax.cond(length > 0, lambda x: lax.while_loop(lambda y: y > 0, lambda y: y - length, x), jnp.cos, x)

    with as_on_a_gpu():
        runs = js.simulate(
            js.Map(step, parameters={"length": 0.0}), initial_states=[1.0], steps=64, observe="final_state"
        )
    assert runs["final_state"].item() == pytest.approx(0.739085)


LATTICE = js.Map(lambda x: jnp.roll(x, 1), lambda key: jax.random.uniform(key, (2**22,)))


def test_a_trace_with_gaps_is_computed_only_in_the_strides_that_hold_its_steps():
    counter, trace = js.Map(lambda n: n + 1), js.Trace(lambda n, _: n, at=[1, 64, 65, 640, 1001])
    program = Observation.of(counter, (("n", trace),), 1024)
    busy = [measured for measured in range(0, 1024, 64) if not program.foreseen(measured, 64)[0]]
    assert busy == [0, 64, 576, 960]
    with as_on_a_gpu():
        runs = js.simulate(counter, initial_states=[0], burn_in=128, steps=1024, observe={"n": trace})
    assert runs["n"].values.tolist() == [[129, 192, 193, 768, 1129]]


def test_the_search_for_a_transient_has_loops_of_a_fixed_length():
    table, key = js.models.DecisionTable(3), jax.random.key(0)
    replica = Replica(table, Streams(key, key, key), given=(jnp.int32(16), jnp.int32(40)))

    def advance(state):
        return Transients().advance(replica, state, Transients().start(replica, state), Clock.of(0, 0), 64)

    assert asks_the_host(jax.make_jaxpr(lambda state: without_branches(advance, state))(table.init(key))) == []


def asks_the_host(program):
    """The loops and branches for which a GPU would stop, by the name of each."""
    names = [equation.primitive.name for equation in equations(program)]
    return [name for name in names if name in ("while", "cond")]


@pytest.mark.parametrize(
    ("driver", "model", "keywords", "stops"),
    [
        (js.simulate, js.Map(lambda x, a: lax.cond(a > 0, jnp.sin, jnp.cos, x), lambda key: 1.0, {"a": 1.0}), {}, 1),
        (js.simulate, CSG(), {"observe": {"x": js.Running("mean", per_decade=5)}}, 1),
        (js.simulate, LATTICE, {"observe": {"x": js.Trace(lambda x, _: jnp.sort(x)[0], every=50)}}, 1),
        (js.find_cycles, js.models.DecisionTable(22), {}, 1),
        (js.simulate, js.models.StochasticMinorityGame(), {}, 2),
        (js.lyapunov_spectrum, js.models.Logistic(), {}, 1),
        (js.covariant_vectors, js.models.Logistic(), {}, 1),
    ],
)
def test_only_the_number_of_strides_is_data(driver, model, keywords, stops, monkeypatch):
    """And the number of tries, in sampling by rejection."""

    def trace(tile, steps):
        program, stride = tile.task.program, unit_of(tile.task.program)
        strides = tile.executor.whole_strides(tuple(program.foreseen(0, stride)[0].items()), stride).jitted
        raise StopIteration(asks_the_host(strides.trace(tile.inputs, tile.moment.clock(), count(0), tile.carry).jaxpr))

    monkeypatch.setattr(Tile, "advance", trace)
    with as_on_a_gpu(), pytest.raises(StopIteration) as caught:
        driver(model, replicas=2, engine="scan", **keywords)
    assert caught.value.value == ["while"] * stops


@pytest.mark.parametrize("interval", [1, 7, 16, 33, 64])
def test_the_shadow_runs_in_every_audited_interval_and_few_others(interval):
    program, shadowed = Benettin(2, np.asarray(interval), audit_all=np.asarray(False)), []
    while len(shadowed) < 20_000:
        fields, strides = program.foreseen(len(shadowed), unit_of(program))
        shadowed += [fields["frames"] == 2] * strides * unit_of(program)
    shadowed = shadowed[:20_000]
    audited = np.arange(20_000) // interval % (4096 // interval) < 256 // interval
    assert np.all(shadowed >= audited)
    assert np.mean(shadowed) < 1.5 * audited.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (js.models.Lorenz(), {"running_every": 50, "sweep": {"rho": [14, 28]}}),
        (js.models.Ikeda(0.5), {"method": "two-orbit"}),
        (js.models.Henon(0.5), {"method": "jacobian"}),
        (CSG(10, 3), {"exponents": 9, "interval": 5, "steps": 4200}),
    ],
)
def test_spectra_and_their_audit_agree(model, keywords):
    keywords = {"replicas": 3, "steps": 203, "burn_in": 71, "dtype": "float64"} | keywords
    usual = js.lyapunov_spectrum(model, **keywords)
    with as_on_a_gpu():
        xr.testing.assert_allclose(js.lyapunov_spectrum(model, **keywords), usual, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_covariant_vectors_agree():
    usual = js.covariant_vectors(js.models.Lozi(0.5, 0.2), steps=70, replicas=2, dtype="float64")
    with as_on_a_gpu():
        xr.testing.assert_allclose(
            js.covariant_vectors(js.models.Lozi(0.5, 0.2), steps=70, replicas=2, dtype="float64"), usual
        )


@pytest.mark.slow
def test_statuses_and_closed_orbits_are_as_strong():
    passing = js.Map(lambda x: x + 1, diverged=lambda x: x == 130)
    with as_on_a_gpu():
        assert js.lyapunov_spectrum(passing, initial_states=[0.0, 1.0], steps=200, burn_in=0)[
            "status"
        ].values.tolist() == ["diverged", "ok"]
        with pytest.warns(js.RoundingWarning):
            js.simulate(js.models.Logistic(3.65), replicas=32, steps=50_000, dtype="float32")


@pytest.mark.slow
def test_stragglers_run_again_in_narrow_tiles(widths):
    model = js.Map(lambda n: jnp.where(n[0] < n[1], n + np.array([1, 0]), n * np.array([0, 1])).astype(n.dtype))
    periods = np.where(np.arange(80_000) % 1000, 3, 5000)
    with as_on_a_gpu():
        cycles = js.find_cycles(model, initial_states=np.stack([0 * periods, periods - 1], 1))
    np.testing.assert_array_equal(cycles["period"], periods)
    assert widths[0] == 80_000
    assert widths[1] < 80_000 / 8
