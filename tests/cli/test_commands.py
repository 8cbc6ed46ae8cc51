import json
import subprocess
import sys

import pytest

import jaxsim as js
from jaxsim.cli import main
from tests.support import CSG

MODEL_FILE = """
import jax, jaxsim as js
print("loading")
def step(x, K, seed, flip): return (-K if flip else K) * x
model = js.Map(step, lambda key: 1.0, {"K": 1, "seed": 0.5, "flip": False})
shrinking = js.Map(lambda x: x[1:], lambda key: jax.numpy.ones(3))
broken = js.Map(lambda x: x + missing, lambda key: 1.0)
"""

COIN_FILE = """
import jax, jaxsim as js
heads = js.Map(lambda run, key, noise: (run + 1) * jax.random.bernoulli(key, noise), lambda key: 0, {"noise": 0.5})
def is_head(run, output): return run > 0
"""


@pytest.fixture
def jaxsim(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(MODEL_FILE)

    def call(line):
        return main(line.split()), *capsys.readouterr()

    return call


def parsed(outcome):
    status, out, err = outcome
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


@pytest.mark.medium
def test_run_gives_the_librarys_numbers(jaxsim, tmp_path):
    document = parsed(jaxsim("run csg --gamma 8,12 --replicas 8 --steps 1e2 --seed 3 --json --out a.nc --plot a.png"))
    summary = js.summarize(js.simulate(CSG(), sweep={"gamma": [8, 12]}, replicas=8, steps=100, seed=3)).sel(gamma=12)
    assert (document["format"], document["model"]) == (1, "csg")
    asked = {"replicas": 8, "steps": 100, "burn_in": 1000, "seed": 3, "dtype": "float32"}
    assert document["settings"] == asked | {"engine": "kernel", "closed_orbits": 0}
    point = document["points"][1]
    assert point["parameters"] == {"memory": 20, "gamma": 12.0, "eta": 1.0}
    assert point["status"] == {"ok": 8, "absorbed": 0, "diverged": 0}
    assert point["observables"]["mean_square"] == {
        "mean": float(summary["mean_square"]),
        "stderr": float(summary["mean_square_stderr"]),
    }
    assert js.load("a.nc").sizes == {"gamma": 2, "replica": 8}
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.medium
def test_lyapunov_has_lists_and_nulls(jaxsim):
    good, lost = parsed(jaxsim("lyapunov --json henon --a 1.4,9 --replicas 16"))["points"]
    assert good["observables"]["exponents"]["mean"] == pytest.approx([0.419, -1.623], abs=0.01)
    assert good["observables"]["exponents"]["resolved"] == [True, True]
    assert lost["observables"]["kaplan_yorke"] == {"mean": None, "stderr": None}


@pytest.mark.slow
def test_the_commands_for_rare_events(jaxsim, tmp_path):
    (tmp_path / "coin.py").write_text(COIN_FILE)
    sizes = "--replicas 8 --steps 1000 --population 128 --no-check --json"
    points = parsed(jaxsim(f"deviations coin.py:heads --quantity coin.py:is_head --tilt -1:1:3 {sizes} --plot a.png"))
    found = [point["observables"]["generating_function"]["mean"] for point in points["points"]]
    assert found == pytest.approx([-0.3799, 0, 0.6201], abs=0.003)
    points = parsed(
        jaxsim(f"passage coin.py:heads --noise 0.5,0.25 --score 0 --source 0 --target 9 {sizes} --plot b.png")
    )
    found = [point["observables"]["passage"]["mean"] for point in points["points"]]
    assert found == pytest.approx([2**10 - 2, (4**10 - 4) / 3], rel=0.15)
    assert min((tmp_path / name).stat().st_size for name in ("a.png", "b.png")) > 10_000


def test_a_range_holds_the_decimals_that_it_says(jaxsim):
    points = parsed(jaxsim("run henon --b -0.1:0.3:5 --replicas 1 --steps 1 --json"))["points"]
    assert [point["parameters"]["b"] for point in points] == [-0.1, 0, 0.1, 0.2, 0.3]


def test_a_users_model_gets_flags(jaxsim):
    line = "run own.py:model --K 2,2.5 --flip --model-seed 3 --seed 1 --steps 3 --observe final_state --json"
    points = parsed(jaxsim(line))["points"]
    assert [point["observables"]["final_state"]["mean"] for point in points] == [-8, -15.625]
    assert points[0]["parameters"]["seed"] == 3


def test_models_lists_flags_and_observables(jaxsim):
    assert "--memory=20 --gamma=12 --eta=1" in jaxsim("models")[1]
    listed = parsed(jaxsim("models --json"))["models"]
    assert list(listed) == list(js.models.CATALOGUE)
    assert {"mean_square", "weight_norm_squared", "lifetime"} <= set(listed["csg"]["observables"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run csg --memory 0", "memory must be a whole number of at least 1, not 0"),
        ("run csg --memory 10:20:4", "memory must be a whole number"),
        ("run csg --gamma nan", "gamma must be a finite number"),
        ("run csg --gamma 8,,12", "'' is not a number"),
        ("run csg --gamma 6:20", "first:last:points"),
        ("run csg --gamma 6:20:1e9", "first:last:points"),
        ("run csg --gamma 8 --gamma 12", "given twice"),
        ("run csg --gama 8", "--gamma"),
        ("run standard-mg --memory 3", "unknown flag --memory; choose from --players, --options, --patterns"),
        ("run csg --gamma 8 12", "a list without spaces"),
        ("run csg --seed 1,2", "only a model's parameters take lists"),
        ("run evolutionary-mg --imitate maybe", "is not yes or no"),
        ("run csg --out a.csv", "saved as netCDF"),
        ("simulate csg", "(see `jaxsim --help`)"),
        ("run csg --observe energy", "unknown observable 'energy'"),
        ("run csg --out nowhere/a.nc", "the folder 'nowhere' does not exist"),
        ("run csg --out .", "it is a folder"),
        ("run csg --plot a.txt", "must end in"),
        ("run csg --out a.png --plot a.png", "would overwrite"),
        ("run own.py:model --out own.py", "would overwrite"),
        ("run gsc", "unknown model 'gsc'"),
        ("run", "MODEL"),
        ("run own.py", "own.py:model"),
        ("run other.py:model", "no file 'other.py'"),
        ("run own.py:modle", "its models are: model, shrinking, broken"),
        ("run own.py:step", "wrap a step in jaxsim.Map"),
        ("run own.py:shrinking", "changes the shape"),
        ("run own.py:broken", "own.py, line 7: NameError"),
        ("lyapunov henon --exponents 3", "from 1 to 2"),
        ("lyapunov henon --observe meen", "unknown observable"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(jaxsim, line, cause):
    status, out, err = jaxsim(f"{line} --steps 1e12")
    assert (status, out) == (2, "")
    (message,) = err.removeprefix("loading\n").splitlines()
    assert cause in message


def test_help_does_not_import_jax():
    program = "import sys; from jaxsim.cli import main; main(['run', '--help']); assert 'jax' not in sys.modules"
    assert b"--replicas" in subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout


@pytest.mark.medium
def test_cycles(jaxsim):
    line = "cycles table --memory 3,6 --observer-memory 5 --replicas 8 --steps 100 --json --plot a.png"
    closed, cut = parsed(jaxsim(line))["points"]
    assert closed["observables"]["period"] == {"mean": 16, "stderr": 0}
    assert cut["status"] == {"ok": 0, "absorbed": 0, "diverged": 0, "unfinished": 8}
    assert cut["observables"]["period"]["mean"] is None


def test_the_table_is_followed_by_the_engine(jaxsim):
    assert jaxsim("run henon --replicas 8 --steps 10")[1].endswith("\n\nThe engine was kernel.\n")
    assert "engine" not in jaxsim("run henon --replicas 8 --steps 10 --format csv")[1]


def test_predict(jaxsim, tmp_path):
    (tmp_path / "bits.txt").write_text("bit\n" + "0\n0\n1\n" * 100 + "\n0\n")
    status, out, err = jaxsim("predict bits.txt --memory 1,2 --burn-in 3 --out a.nc --plot a.png")
    assert (status, err) == (
        0,
        "jaxsim: note: 1 blank lines between the values were passed over; --missing skip settles it\n",
    )
    assert out == js.table(js.load("a.nc")) + "\n"
    assert out.splitlines()[7].split()[5:7] == ["1.0000", "+"]
    point = parsed(jaxsim("predict bits.txt --memory 2 --burn-in 3 --json"))["points"][0]
    assert (point["scored"], point["observables"]["table"]["mean"]) == (296, 1)
    assert jaxsim("predict none.txt") == (2, "", "jaxsim: cannot read 'none.txt': No such file or directory\n")
    assert "would overwrite" in jaxsim("predict bits.txt --out bits.txt")[2]


@pytest.mark.slow
def test_the_minority_games_presets(jaxsim):
    line = "run standard-mg --players 31 --patterns 4,64 --replicas 16 --steps 2000 --plot a.png --json"
    crowded, sparse = (point["observables"] for point in parsed(jaxsim(line))["points"])
    assert crowded["volatility"]["mean"] > 1 > sparse["volatility"]["mean"]
    status, out, _ = jaxsim("run stochastic-mg --guessers 10 --replicas 8 --steps 100 --plot a.png")
    assert status == 0
    assert all(word in out for word in ("exact chain", "stochastic", "guessers"))


@pytest.mark.medium
def test_game(jaxsim, tmp_path):
    (tmp_path / "g.csv").write_text(",$left,right\nup,3,−1\n\x1b[2Jdown,-2,1", encoding="utf-8")
    line = "game g.csv --memory 10 --steps 5000 --replicas 4"
    document = parsed(jaxsim(f"{line} --json --out a.nc --plot a.png"))
    assert document["equilibrium"] == {
        "value": pytest.approx(1 / 7),
        "row": pytest.approx([3 / 7, 4 / 7]),
        "column": pytest.approx([2 / 7, 5 / 7]),
    }
    found = document["points"][0]["observables"]
    assert list(found) == ["row_histogram", "column_histogram", "row_norms", "payoff", "duality_gap"]
    assert found["row_histogram"]["mean"] == pytest.approx([3 / 7, 4 / 7], abs=0.03)
    assert js.load("a.nc")["column_move"].values.tolist() == ["$left", "right"]
    text = jaxsim(line)[1]
    assert all(word in text for word in ("0.1428571429", "$left", "0.428571"))
    assert "\x1b" not in text
    assert "would overwrite" in jaxsim("game g.csv --out g.csv")[2]
