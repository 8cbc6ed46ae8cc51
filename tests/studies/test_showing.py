"""Tables in each format, heat maps, figures for a journal, and `jaxsim show`."""

import io
import json

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.cli import main
from tests.studies.models import DECAY, noise

NASTY = r"=cmd|' \input{x} $a_b$ & 100% *z* <b> [l](u)"


@pytest.fixture(scope="module")
def grid():
    runs = noise(sweep={"centre": np.linspace(-1, 1, 12), "spread": np.geomspace(0.1, 10, 10)}, replicas=8)
    runs["status"], runs["value"] = runs["status"].astype(object), 1.5 * runs["value"]
    runs["status"][0, 0], runs["status"][1, 0, 0] = "diverged", "diverged"
    doubt = {"kind": "biased", "advice": "", "variable": "value", "point": {"centre": 1.0, "spread": 10.0}}
    return runs.assign_attrs(doubts=json.dumps([doubt]))


@pytest.fixture(scope="module")
def phases():
    game, sweep = js.models.StandardMinorityGame(payoff="linear"), {"players": [21, 31], "alpha": [0.2, 0.5, 2]}
    return js.simulate(game, sweep=sweep, replicas=4, steps=100, burn_in=100, observe="volatility", check=False)


def test_a_long_table_is_cut_and_an_exported_one_is_not(grid):
    assert "and 20 more points" in js.table(grid)
    assert js.table(grid).count("±") == 99
    assert js.table(grid, format="markdown").count("±") == js.table(grid, format="latex").count(r"\pm") == 119
    rows, summary = (
        pd.read_csv(io.StringIO(js.table(grid, format="csv"))),
        js.summarize(grid),
    )
    np.testing.assert_allclose(rows["value_stderr"], summary["value_stderr"].values.ravel(), rtol=1e-14)
    assert rows["doubts"].dropna().to_dict() == {119: "biased"}
    assert rows["diverged"].sum() == 9


def test_vectors_in_csv():
    runs = noise(sweep={"centre": [0.0, 1]}, replicas=2)
    runs["a"] = runs["value"].expand_dims(time=[10, 20, 30], axis=-1)
    assert pd.read_csv(io.StringIO(js.table(runs, format="csv")))["time"].tolist() == [10, 20, 30] * 2
    runs["b"] = runs["value"].expand_dims(lag=2, axis=-1)
    assert {"a[time=20]", "b_stderr[lag=1]"} < set(pd.read_csv(io.StringIO(js.table(runs, format="csv"))))


def test_labels_stay_text():
    runs = noise(sweep={"centre": [0.0, 1]}).rename(value=NASTY).assign_coords(centre=["-1+1", "[x]"])
    rows = pd.read_csv(io.StringIO(js.table(runs, format="csv")))
    assert (rows.columns[1], rows["centre"][0]) == (f"'{NASTY}", "'-1+1")
    latex, markdown = (js.table(runs, format=own) for own in ("latex", "markdown"))
    assert r"\textbackslash{}input\{x\} \$a\_b\$ \& 100\%" in latex
    assert "\n{[}x{]} &" in latex
    assert r"\=cmd\|' \\input{x} \$a_b\$ \& 100% \*z\* \<b\> \[l\](u)" in markdown
    js.plot.observables(runs).savefig(io.BytesIO())


def test_save_refuses_another_formats_name(tmp_path):
    with pytest.raises(ValueError, match=r"FILE\.nc"):
        js.save(noise(), tmp_path / "runs.CSV")
    assert not list(tmp_path.iterdir())


def test_results_that_xarray_has_changed(grid):
    line = grid.isel(spread=3, centre=slice(4))
    for changed, name in [
        (line.assign_coords(ratio=line["centre"] / 3).swap_dims(centre="ratio"), "ratio"),
        (line.rename(centre="c0", value="v"), "c0"),
        (xr.concat([line, line.copy(deep=True)], pd.Index([5, 6], name="size")), "size"),
        (line.isel(centre=0, replica=0), "centre = -1"),
        (js.summarize(line)[["value", "value_stderr", "ok"]], "centre"),
    ]:
        assert name in js.table(changed)
        assert js.plot.observables(changed).axes[0].has_data()


def test_a_heat_map_marks_its_cells(grid):
    axes = js.plot.observables(grid).axes[0]
    means, lost, some, doubted = axes.collections
    np.testing.assert_array_equal(means.get_array().filled(np.nan), js.summarize(grid)["value"].T)
    assert (lost.get_array().count(), len(some.get_paths()), axes.get_yscale()) == (1, 1, "log")
    assert doubted.get_paths()[0].contains_point((1, 10))
    assert js.plot.heatmap(grid, "value", x="spread").axes[0].get_xlabel() == "spread"
    chaos = grid.rename(value="exponents").assign_attrs(analysis="lyapunov")
    assert js.plot.heatmap(chaos).axes[0].collections[0].norm(0) == 0.5
    with pytest.raises(ValueError, match="two parameters"):
        js.plot.heatmap(grid.isel(centre=0))


def test_sizes_collapse_onto_the_theory_where_it_applies(phases):
    _, axes = plt.subplots()
    assert js.plot.observables(phases, x="alpha", ax=axes, yscale="log") is axes.figure
    assert (axes.get_xlabel(), axes.get_yscale()) == (r"$\alpha$", "log")
    assert r"\sigma^2/N" in axes.get_ylabel()
    assert {"$N$ = 21", "replica theory"} < {own.get_text() for own in axes.get_legend().get_texts()}
    np.testing.assert_allclose(axes.containers[0][0].get_xdata().astype(float), [4 / 21, 10 / 21, 2])
    alpha, theory = next(own for own in axes.lines if len(own.get_xdata()) == 200).get_data()
    np.testing.assert_allclose(theory, js.theory.mg_replica_solution(alpha).volatility)
    assert "replica theory  ok" in js.table(phases)
    sign = phases.assign_attrs(parameters=phases.attrs["parameters"].replace("linear", "sign"))
    for other in (sign, phases.assign_attrs(own_observables='["volatility"]'), phases.rename(players="size")):
        assert "replica theory  ok" not in js.table(other)


def test_a_figure_follows_the_style_and_stays_whole_in_a_column(phases, tmp_path):
    with mpl.rc_context({"figure.figsize": (3.4, 2.4), "font.size": 8, "axes.prop_cycle": mpl.cycler(color="kr")}):
        figure = js.plot.observables(phases, x="alpha")
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.4
    assert box.x0 >= 0
    assert box.x1 <= 3.4
    assert box.y1 <= figure.get_figheight()
    assert [own[0].get_color() for own in figure.axes[0].containers] == ["k", "r"]
    figure.savefig(tmp_path / "figure.pdf")
    assert b"/FontFile2" in (pdf := (tmp_path / "figure.pdf").read_bytes())
    assert b"/Type3" not in pdf


@pytest.mark.medium
def test_show(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, numbers in {"a.nc": 24, "b.nc": range(24, 64)}.items():
        js.save(noise(replicas=numbers, sweep={"centre": [0.0, 1]}), name)
    assert main(["show", "a.nc", "b.nc", "--out", "c.nc", "--plot", "c.png", "--format", "csv"]) == 0
    assert capsys.readouterr().out.strip() == js.table(noise(sweep={"centre": [0.0, 1]}), format="csv")
    assert main(["show", "c.nc", "--json", "--derived", "gap=sqrt((value[1] - value[0])**2)"]) == 0
    assert json.loads(capsys.readouterr().out)["derived"]["gap"]["mean"] == pytest.approx(1, 1e-4)
    js.save(js.simulate(DECAY, replicas=2000, steps=30, observe="lifetime"), "d.nc")
    assert main(["show", "d.nc", "--survival", "lifetime", "--plot", "d.pdf"]) == 0
    for wrong in (["--derived", "a=vlue"], ["--derived", "a"], ["--out", "c.nc"], ["--json", "--format", "csv"]):
        assert main(["show", "c.nc", *wrong]) == 2


@pytest.mark.medium
def test_the_flags_of_a_study(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(
        "import jax, jaxsim as js\n"
        "own = js.Map(lambda x, key, a, repeats: x + a + repeats * jax.random.normal(key), lambda key: 0.0,"
        " {'a': 1.0, 'repeats': 0.0})"
    )

    def points(line):
        assert main(["run", *line.split(), "--steps", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)["points"]

    first = points("own.py:own --a 1:100:3:log --observe final_state --replicas 4:8 --out a.nc")
    assert [own["parameters"]["a"] for own in first] == [1, 10, 100]
    assert points("own.py:own --initial-states a.nc --observe mean")[2]["observables"]["mean"]["mean"] == 200
    listed = points(
        "own.py:own --a 1,2 --repeats 0,1 --listed --run-repeats 2 --variances --observe mean --target-error mean=0.03"
    )
    assert listed[1]["observables"]["mean"]["stderr"] < 0.03
    assert "mean_noise_variance" in listed[0]["observables"]
    games = points("standard-mg --players 5,11 --alpha 2 --burn-in 0 --replicas 2 --observe mean")
    assert [own["parameters"]["patterns"] for own in games] == [10, 22]


def test_a_sweep_over_patterns_is_drawn_against_alpha_and_gains_no_coordinate():
    runs = js.simulate(
        js.models.StandardMinorityGame(5), sweep={"patterns": [1, 10]}, replicas=2, steps=1, burn_in=0, observe="mean"
    )
    assert list(runs.coords) == ["patterns", "replica"]
    assert js.plot.observables(runs, x="alpha").axes[0].containers[0][0].get_xdata().tolist() == [0.2, 2]
