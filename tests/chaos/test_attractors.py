import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js

WELLS = js.Map(
    lambda x, tilt: x + 0.1 * (x - tilt) * (1 - x**2), lambda key: jax.random.uniform(key, minval=-1), {"tilt": 0.0}
)
"""Starts below `tilt` end at -1, and the others at 1."""


@pytest.fixture(scope="module")
def wells():
    return js.find_attractors(WELLS, sweep={"tilt": [-0.5, 0.2]}, replicas=800, steps=600)


def test_each_point_has_the_exact_basins_means_and_exponents(wells):
    np.testing.assert_allclose(wells["mean"], [[1, -1], [-1, 1]], atol=1e-5)
    np.testing.assert_allclose(wells["exponents"][..., 0], np.log([[0.7, 0.9], [0.76, 0.84]]), atol=1e-4)
    ends = wells["mean"].isel(basin=wells["attractor"])
    assert ((ends > 0) == (wells["origin"].squeeze() > wells["tilt"])).all()
    assert (abs(wells["fraction"] - [[0.75, 0.25], [0.6, 0.4]]) < 3 * wells["fraction_stderr"]).all()
    np.testing.assert_allclose(wells["fraction_stderr"] ** 2, wells["fraction"] * (1 - wells["fraction"]) / 799)
    assert js.doubts(wells).empty


def test_the_result_is_saved_shown_and_drawn_but_not_joined(wells, tmp_path):
    js.save(wells, tmp_path / "wells.nc")
    loaded = js.load(tmp_path / "wells.nc")
    assert js.table(loaded) == js.table(wells)
    assert "-0.35667" in js.table(wells, names="exponents")
    assert js.plot.basins(loaded.sel(tilt=0.2)).axes[0].get_ylabel() == "attractor"
    with pytest.raises(ValueError, match="numbers its own attractors"):
        js.concat([wells, wells])
    with pytest.warns(js.DoubtWarning, match="other replicas"):
        js.summarize(wells.isel(replica=slice(100)))


@pytest.mark.slow
def test_lorenz_has_three_attractors_at_24_4():
    found = js.find_attractors(js.models.Lorenz(rho=24.4), replicas=256)
    x, beta = (8 / 3 * 23.4) ** 0.5, 8 / 3
    assert found.sizes["basin"] == 3
    np.testing.assert_allclose(sorted(found["mean"][1:].values.tolist()), [[-x, -x, 23.4], [x, x, 23.4]], atol=1e-3)
    rates = np.sort(np.roots([1, 11 + beta, beta * 34.4, 20 * beta * 23.4]).real)[::-1]
    np.testing.assert_allclose(found["exponents"][1:], [rates, rates], atol=2e-3)
    assert found["exponents"][0, 0] > 0.7
    assert 2.0 < found["kaplan_yorke"][0] < 2.1


def test_newtons_method_has_three_basins_in_the_plane():
    line = np.linspace(-2, 2, 30)
    starts = (line + 1j * line[:, None]).ravel()
    newton = js.Map(lambda z: z - (z**3 - 1) / (3 * z**2))
    found = js.find_attractors(newton, initial_states=starts, steps=120, burn_in=100, exponents=0)
    np.testing.assert_allclose((found["mean_real"] + 1j * found["mean_imag"]) ** 3, [1, 1, 1], atol=1e-5)
    picture = js.plot.basins(found).axes[0].collections[0].get_array()
    assert picture.shape[:2] == (30, 30)
    assert (picture[14, 25] == picture[15, 25]).all()  # About the root 1.
    assert (picture[22, 10] != picture[7, 10]).any()


@pytest.mark.medium
def test_the_basins_of_one_delayed_number_lie_on_a_line():
    wells = js.DelayFlow(lambda x, past: jnp.tanh(2 * past) - x, delay=0.5, dt=0.25)
    found = js.find_attractors(wells, initial_states=[-2.0, -0.3, 0.2, 0.5, 1.5], steps=240, exponents=0)
    points = js.plot.basins(found).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points, [[-2, 1], [-0.3, 1], [0.2, 0], [0.5, 0], [1.5, 0]])


def test_cycles_about_one_centre_are_told_apart_and_escapes_are_counted():
    def spiral(z):
        radius = abs(z)
        return z * jnp.exp(1j) * jnp.where(radius > 4, 2, 1 - 0.1 * jnp.sin(jnp.pi * (radius - 1)) / radius)

    radii = np.array([0.5, 1.5, 1.9, 2.2, 3.5, 5.0])
    found = js.find_attractors(js.Map(spiral), initial_states=radii + 0j, steps=1200, exponents=0, check=False)
    assert found["attractor"].values.tolist() == [0, 0, 0, 1, 1, -1]
    np.testing.assert_allclose(found["mean_square"], [1, 9], rtol=1e-4)
    np.testing.assert_allclose(found["fraction"], [3 / 6, 2 / 6])


@pytest.mark.medium
def test_a_continuum_of_ends_is_doubted():
    with pytest.warns(js.DoubtWarning, match="conserved quantity"):
        js.find_attractors(js.Map(lambda x: x, jax.random.uniform), replicas=40, steps=120, exponents=0)


def test_hopping_between_wells_is_doubted():
    hopping = js.Map(lambda x, key: jnp.where(jax.random.uniform(key) < 3e-4, -x, x), lambda key: 1.0)
    with pytest.warns(js.DoubtWarning, match="nearer to another group"):
        js.find_attractors(hopping, steps=1200, exponents=0)


def test_the_doubt_about_unlike_replicas_points_here():
    with pytest.warns(js.DoubtWarning, match="find_attractors"):
        js.simulate(WELLS, steps=600, burn_in=600, observe="mean")


@pytest.mark.medium
def test_a_checkpoint_holds_both_runs(tmp_path):
    first, again = (js.find_attractors(WELLS, steps=600, replicas=32, checkpoint=tmp_path / "run") for _ in range(2))
    assert first.equals(again)
    assert sorted(own.name[:7] for own in (tmp_path / "run").iterdir()) == ["orbits-", "spectra"]
    grown = js.find_attractors(WELLS, steps=600, replicas=64, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(grown["final_state"][:32], first["final_state"])


def test_each_coordinate_has_its_own_scale():
    mixed = js.Map(lambda x: x + 0.1 * jnp.array([300 - x[0], x[1] * (1 - (1000 * x[1]) ** 2)]))
    starts = np.array([[-700, 1e-3], [1300, 2e-3], [0, -1e-3], [9, 5e-4]])
    found = js.find_attractors(mixed, initial_states=starts, steps=600, exponents=0, dtype="float64")
    assert found["attractor"].values.tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"steps": 50}, "at least 120"),
        ({"target_error": {"fraction": 0.01}}, "no target_error"),
        ({"observe": {"x": js.Trace(pooled=True)}}, "mix the attractors"),
        ({"by": 3}, "by"),
    ],
)
def test_what_cannot_work_is_refused(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        js.find_attractors(WELLS, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "gap"), [(1.0, 0.03), (0.1, 0.2)])
def test_two_cycles_that_are_near_beside_their_broken_turns(rate, gap):
    def field(s, rate, gap):
        r = jnp.sqrt(s @ s)
        return -(r - 1) * (r - 1 - gap / 2) * (r - 1 - gap) / gap**2 * s + rate * jnp.array([-s[1], s[0]])

    starts = np.stack([1 + gap * np.linspace(-0.5, 1, 30), np.zeros(30)], 1)
    flow = js.Flow(field, parameters={"rate": rate, "gap": gap}, dt=0.01)
    found = js.find_attractors(flow, initial_states=starts, exponents=0, observe=[])
    np.testing.assert_array_equal(found["attractor"], starts[:, 0] > 1 + gap / 2)


@pytest.mark.slow
def test_a_saddle_on_a_line_of_symmetry_is_doubted():
    switch = js.Flow(lambda x: 3 / (1 + x[::-1] ** 2) - x, dt=0.1)
    line = np.linspace(0, 3, 6)
    for shift, doubted in (0, True), (0.01, False):
        starts = np.stack(np.meshgrid(line, line + shift), -1).reshape(-1, 2)
        found = js.find_attractors(switch, initial_states=starts, steps=1200, observe=[])
        assert any("6 replicas rest" in own for own in js.doubts(found)["advice"]) == doubted
        assert found.sizes["basin"] == 2 + doubted
