import jax
import matplotlib as mpl
import numpy as np
import pytest

import jaxsim as js
from tests.support import CSG


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.medium
def test_a_sweep_is_drawn_with_its_errors_and_its_theory(tmp_path):
    runs = js.simulate(CSG(), replicas=8, steps=100, sweep={"gamma": [12, 8]}, observe="mean_square")
    before = dict(mpl.rcParams)
    (axes,) = js.plot.observables(runs, tmp_path / "a.png").axes
    summary = js.summarize(runs).sortby("gamma")
    line, _, (bars,) = axes.containers[0]
    np.testing.assert_allclose(line.get_ydata().astype(float), summary["mean_square"])
    np.testing.assert_allclose([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()], summary["mean_square_stderr"])
    assert sorted(legend_of(axes)) == ["mean field", "simulation"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert dict(mpl.rcParams) == before


@pytest.mark.medium
def test_unresolved_exponents_are_crosses():
    chaos = js.lyapunov_spectrum(js.models.Henon(), replicas=8, interval=30)
    axes = js.plot.spectrum(chaos).axes[0]
    assert [x for line in axes.lines if line.get_marker() == "x" for x in line.get_xdata()] == [2]
    assert legend_of(axes) == ["not resolved"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
@pytest.mark.parametrize("sweep", [{}, {"a": [1.4, 9]}, {"a": [9]}, {"a": np.linspace(1, 1.4, 5), "b": [0, 0.3]}])
def test_any_sweep_can_be_drawn(sweep, tmp_path):
    common = {"replicas": 2, "steps": 80, "sweep": sweep}
    runs = js.simulate(
        js.models.Henon(), observe={"x": lambda state, _: state[0], "mean": "mean", "t": "trace"}, **common
    )
    assert [axes.get_ylabel() for axes in js.plot.observables(runs, tmp_path / "a.svg").axes][1:] == [
        r"mean $\langle x \rangle$",
        "$t$",
    ]
    chaos = js.lyapunov_spectrum(js.models.Henon(), running_every=20, **common)
    assert len(js.plot.spectrum(js.summarize(chaos), tmp_path / "b.pdf").axes) == 3


def test_a_users_text_is_not_mathematics(tmp_path):
    model = js.Map(lambda x: x, jax.random.uniform, name=r"$\broken{$")
    runs = js.simulate(model, replicas=2, steps=1, observe={"$^$": js.Mean()})
    js.plot.observables(runs, tmp_path / "a.svg")
    assert "broken" in (tmp_path / "a.svg").read_text()


def test_the_style_restores_its_own_settings_and_leaves_those_of_a_notebook():
    with mpl.rc_context({"lines.linewidth": 7, "interactive": False}):
        with js.plot.style():
            assert (mpl.rcParams["lines.linewidth"], mpl.rcParams["axes.spines.top"]) == (7, False)
            mpl.interactive(True)
        assert (mpl.rcParams["axes.spines.top"], mpl.is_interactive()) == (True, True)
