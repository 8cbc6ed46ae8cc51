import json

import numpy as np
import pytest

import jaxsim as js
from jaxsim.cli import main
from jaxsim.models import EquilibriumStrategy, FictitiousPlay, FixedStrategy, MatrixGame, Network

A, B = np.array([[3.0, 0, 2], [5, 1, -1]]), np.array([[3.0, 5, 0], [0, 1, 4]])
NFG = 'NFG 1 R "" { "" "" } { 2 3 } 3 3 5 0 0 5 1 1 2 0 -1 4'


@pytest.mark.medium
def test_payoffs_regrets_and_gap_follow_from_the_moves():
    game = MatrixGame((A, B), Network(5), FixedStrategy([0.5, 0.2, 0.3]))
    moves = js.Trace(lambda state, play: (play.row.move, play.column.move))
    runs = js.simulate(game, replicas=1, steps=300, observe=[*game.default_observables, {"move": moves}]).squeeze()
    i, j = runs["move_0"].values, runs["move_1"].values
    a, b = np.bincount(i) / 300, np.bincount(j) / 300
    expected = {
        "payoff": A[i, j].mean(),
        "column_payoff": B[i, j].mean(),
        "row_regret": (A @ b).max() - A[i, j].mean(),
        "column_regret": (a @ B).max() - B[i, j].mean(),
        "nash_gap": (A @ b).max() + (a @ B).max() - a @ (A + B) @ b,
    }
    assert {name: runs[name].item() for name in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.medium
def test_a_pair_that_is_zero_sum_is_played_as_its_first_matrix():
    players = js.models.OptimisticGradient(), Network(5)
    one, pair = (js.simulate(MatrixGame(own, *players), replicas=2, steps=200) for own in (A, (A, -A)))
    np.testing.assert_array_equal(one["column_histogram"], pair["column_histogram"])
    np.testing.assert_allclose(one["duality_gap"], pair["nash_gap"], atol=1e-6)


@pytest.mark.medium
def test_a_file_gives_both_matrices_and_the_command_both_regrets(tmp_path, capsys):
    (file := tmp_path / "game.nfg").write_text(NFG)
    np.testing.assert_array_equal(js.read_game(file).payoff, [A, B])
    with pytest.raises(ValueError, match="needs a zero-sum game"):
        js.equilibrium(js.read_game(file).payoff)
    command = ["game", str(file), "--row", "1:0", "--column", "0:0:1", "--steps", "10", "--replicas", "2"]
    assert main([*command, "--json", "--out", str(tmp_path / "a.nc"), "--plot", str(tmp_path / "a.png")]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert [shown["points"][0]["observables"][f"{side}_regret"]["mean"] for side in ("row", "column")] == [0, 5]
    assert shown["pure_equilibria"] == []
    assert main(["show", str(tmp_path / "a.nc")]) == 0
    assert "1  3, 3  0, 5   2, 0" in capsys.readouterr().out


@pytest.mark.medium
def test_replicas_on_different_equilibria_are_doubted_and_learning_is_not():
    game = MatrixGame((np.eye(2), np.eye(2)), Network(5), Network(5))
    dominated = np.array([[1.0, 1], [0, 0]])
    with pytest.warns(js.DoubtWarning, match="2 groups"):
        split = js.simulate(game, replicas=32, steps=2000)
    assert set(js.doubts(split)["variable"]) == {"row_histogram", "column_histogram"}
    assert js.doubts(js.simulate(game.replace(payoff=(dominated, dominated.T)), replicas=32, steps=2000)).empty


def test_no_player_is_given_one_of_many_equilibria():
    with pytest.raises(ValueError, match="needs a zero-sum game"):
        js.simulate(MatrixGame((A, B), EquilibriumStrategy(), FictitiousPlay()))
