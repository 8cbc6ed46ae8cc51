"""Payoff tables in everyday shapes: printed by programs, with pairs, as lists of cells, and with margins."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim.typeset import align

PAYOFF = [[1, -0.5, 2], [-3, 0.25, 0]]
FRAME = pd.DataFrame(PAYOFF, ["up", "down"], ["a", "b", "c"])
LONG = FRAME.stack().rename_axis(["row", "column"]).rename("payoff").reset_index()
DILEMMA = [[[3, 0], [5, 1]], [[3, 5], [0, 1]]]


@pytest.fixture
def read(attempt):
    def call(content, **keywords):
        game, notes = attempt(js.read_game, content, **keywords)
        return np.asarray(game.payoff).tolist(), [*game.row_labels, *game.column_labels], notes

    return call


PRINTED = {
    "NumPy's print": str(np.array(PAYOFF)),
    "NumPy's repr": repr(np.float32(PAYOFF)),
    "NumPy's input": f"import numpy as np\nA = np.array({PAYOFF}, dtype=float)  # mine\n",
    "NumPy's scalars": str([[*row] for row in np.array(PAYOFF)]),
    "tuples": "((1, -0.5, 2), (-3, 0.25, 0))",
    "rows in brackets": "[1 -0.5 2]\n[-3 0.25 0]\n",
    "JSON": f'{{"payoff": {PAYOFF}}}',
    "MATLAB's input": "A = [1 -0.5 2; -3 0.25 0];",
    "MATLAB's lines": "% mine\nA = [1, -1/2, 2\n     -3, 1/4, 0]",
    "MATLAB's display": "A =\n\n    1.0000   -0.5000    2.0000\n   -3.0000    0.2500         0\n",
    "MATLAB's factor": "A =\n\n   1.0e-02 *\n\n  100  -50  200\n -300   25    0\n",
    "MATLAB's blocks": "A =\n\n  Columns 1 through 2\n\n   1  -0.5\n  -3  0.25\n\n  Column 3\n\n   2\n   0\n",
    "R's print": "     [,1]  [,2] [,3]\n[1,]    1 -0.50    2\n[2,]   -3  0.25    0\n",
    "R's blocks": "     [,1]  [,2]\n[1,]    1 -0.50\n[2,]   -3  0.25\n     [,3]\n[1,]    2\n[2,]    0\n",
    "R's columns": "m <- matrix(c(1, -3, -0.5, 0.25, 2, 0), nrow = 2)",
    "R's rows": "matrix(c(1, -0.5, 2,\n -3, 0.25, 0), 2, 3, byrow=TRUE)",
    "R's array": "array(c(1, -3, -0.5, 0.25, 2, 0), dim = c(2, 3))",
    "semicolons after": "1,-0.5,2;\n-3,0.25,0;\n",
    "semicolons between": "1,-0.5,2;-3,0.25,0",
    "rbind": "rbind(c(1L, -0.5, 2), c(-3, 0.25, 0))",
    "cbind": "cbind(c(1, -3), c(-0.5, 0.25), c(2, 0))",
    "Mathematica": "m = {{1, -5.*^-1, 2}, {-3, 1/4, 0}} // MatrixForm",
    "Julia": "2×3 Matrix{Float64}:\n  1.0  -0.5   2.0\n -3.0   0.25  0.0\n",
    "LaTeX": "\\begin{pmatrix}\n1 & -\\frac{1}{2} & 2 \\\\\n-3 & 0.25 & 0\n\\end{pmatrix}",
    "dollars": "$1,-$0.50,$2\n-$3,$0.25,0\n",
    "per cent": "1%\t-0.5%\t2%\n-3%\t0.25%\t0%\n",
    "DataFrame": pd.DataFrame(PAYOFF, columns=[1, 2, 3]),
}


@pytest.mark.parametrize("content", PRINTED.values(), ids=PRINTED)
def test_a_matrix_as_programs_print_or_take_it(read, content):
    assert read(content) == (PAYOFF, ["1", "2", "1", "2", "3"], "")


LABELLED = {
    "DataFrame": FRAME,
    "print": str(FRAME) + "\n\n[2 rows x 3 columns]",
    "wrapped": FRAME.to_string(line_width=14),
    "named axes": FRAME.rename_axis(index="me", columns="you").to_string(),
    "named index": FRAME.rename_axis(index="me").to_string(),
    "input": f"pd.DataFrame({PAYOFF}, index=['up', 'down'], columns=['a', 'b', 'c'])",
    "dict": f"pd.DataFrame({FRAME.to_dict('list')}, index=['up', 'down'])",
    "R": 'matrix(c(1,-3,-.5,.25,2,0), 2, dimnames=list(c("up","down"), c("a","b","c")))',
    "colons": ",a,b,c\nup: 1, -0.5, 2\ndown: -3, 0.25, 0\n",
    "players' names": ",,Bob,,\n,,a,b,c\nAnn,up,1,-0.5,2\n,down,-3,0.25,0\n",
    "cells": LONG.to_csv(index=False),
    "cells with an index": LONG.to_csv(),
    "cells without a header": LONG.sort_values("column").to_csv(index=False, header=False, sep="\t"),
    "cells, columns first": LONG[["column", "row", "payoff"]],
}


@pytest.mark.parametrize("content", LABELLED.values(), ids=LABELLED)
def test_labels_come_along(read, content):
    assert read(content) == (PAYOFF, ["up", "down", "a", "b", "c"], "")


@pytest.mark.parametrize(
    "content",
    [
        ",C,D\nC,(3,3),(0,5)\nD,(5,0),(1,1)\n",
        ',C,D\nC,"3, 3","0, 5"\nD,"5, 0","1, 1"\n',
        "   C     D\nC  3, 3  0, 5\nD  5, 0  1, 1\n",
        "| | C | D |\n|-|-|-|\n| C | 3, 3 | 0, 5 |\n| D | 5, 0 | 1, 1 |\n",
        ",C,D\nC,3;3,0;5\nD,5;0,1;1\n",
        "(3,3) (0,5)\n(5,0) (1,1)\n",
        "[[(3, 3), (0, 5)], [(5, 0), (1, 1)]]",
        "one,two,u1,u2\nC,C,3,3\nC,D,0,5\nD,C,5,0\nD,D,1,1\n",
    ],
)
def test_pairs_are_both_players_payoffs(read, content):
    assert read(content)[::2] == (DILEMMA, "")


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        (',C,D\nC,"3,3","0,5"\nD,"5,0","1,1"\n', {"decimal .": DILEMMA, "decimal ,": [[3.3, 0.5], [5, 1.1]]}),
        ("3,3 0,5\n5,0 1,1\n", {"decimal .": DILEMMA, "decimal ,": [[3.3, 0.5], [5, 1.1]]}),
        (str(DILEMMA), {"layout matrix": DILEMMA, "layout cells": [[[3, 5], [3, 0]], [[0, 1], [5, 1]]]}),
        (
            ",L,R\nU,3,-1\nD,-2,1\nIsamba,1,0\n",
            {"totals drop": [[3, -1], [-2, 1]], "totals keep": [[3, -1], [-2, 1], [1, 0]]},
        ),
    ],
)
def test_of_two_readings_the_message_names_both_options(read, content, readings):
    for option, payoff in readings.items():
        with pytest.raises(ValueError, match=re.escape(f"--{option}")):
            read(content)
        assert read(content, **dict([option.split()]))[::2] == (payoff, "")


@pytest.mark.parametrize(
    "content",
    [
        ",L,R\nU,3,-1\nD,-2,1\nTotal,1,0\n",
        ";L;R\nU;3;-1\nD;-2;1\nИтого;1;0\n",
        ",L,R,合計\nU,3,-1,2\nD,-2,1,-1\n",
        ",L,R,All\nU,3,-1,2\nD,-2,1,-1\nAll,1,0,1\n",
        ",L,R,Row minima\nU,3,-1,-1\nD,-2,1,-2\nColumn maxima,3,1,0\n",
        ",L,R,floor\nU,3,-1,-1\nD,-2,1,-2\nceiling,3,1,\n",
        ",L,R\nU,3,-1\nD,-2,1\nMittelwert,0.5,0\nSumme,1,0\n",
        "name,L,R,notes\nU,3,-1,\nD,-2,1,\n",
        "name,L,R,notes\nU,3,1-,safe\nD,-2,1,bold\n",
        ",Total,L,R\nU,2,3,-1\nD,-1,-2,1\n",
        ",L,R,Maximin\nU,3,-1,-1\nD,-2,1,-2\nMinimax,3,1,\n",
        "L,R,name\n3,-1,U\n-2,1,D\n",
    ],
)
def test_margins_are_no_moves(read, content):
    payoff, labels, note = read(content)
    assert (payoff, labels) == ([[3, -1], [-2, 1]], ["U", "D", "L", "R"])
    assert re.search("left out|no move|not for a move", note)


def test_labels_may_have_a_unit_that_the_payoffs_lack(read):
    assert read(",$1,$2\n$1,3,-1\n$2,-2,1\n") == ([[3, -1], [-2, 1]], ["$1", "$2"] * 2, "")


def test_a_move_may_happen_to_be_the_sum_of_others(read):
    assert read(",L,R\nA,3,-1\nB,-2,1\nC,1,0\n")[::2] == ([[3, -1], [-2, 1], [1, 0]], "")


def test_numbers_can_be_the_labels_of_a_list(read):
    listed = "1,1,3\n1,2,-1\n2,1,-2\n2,2,1\n"
    assert read(listed)[0] == [[3, -1], [-2, 1]]
    assert len(read(listed, layout="matrix")[0]) == 4
    assert read("n,L,R\n1,3,-1\n2,-2,1\n", labels="none")[::2] == ([[1, 3, -1], [2, -2, 1]], "")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (str(np.eye(40)), "left out a part"),
        (str(pd.DataFrame(np.eye(70))), "left out a part"),
        ("[[1, 2], [3, 4]] / 2", "follows the matrix"),
        ("np.array([[1, 2], [3, 4]]).T", "follows the matrix"),
        ("[1 2; 3 4]'", "follows the matrix"),
        ("-np.array([[1, 2], [3, 4]])", "minus"),
        ("[[1, 2], [3, 4]", "brackets"),
        ("[[1, 2], [3]]", "ragged"),
        ("U,L,1\nU,R,2\nD,L,3\n", r"\(D, R\) 0 times"),
        (",L,R\nU,(1,2),3\nD,(1,2),(3,4)\n", "line 2, column 3 has one payoff"),
        ("$1,€2\n$3,$4\n", "line 1, column 2"),
        ("Player 1\n3 0\n5 1\nPlayer 2\n3 5\n0 1\n", "line 4 begins with a word"),
    ],
    ids=lambda own: own[:25],
)
def test_what_is_left_over_is_refused(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_wide_letters_line_up():
    assert align([["", "石头"], ["カード", "1"]]).splitlines() == ["        石头", "------  ----", "カード     1"]


@pytest.mark.parametrize(
    ("content", "payoff"),
    [
        (',L,R\nU,"$3,500","-$1,200"\nD,$200,"$4,750.50"\n', [[3500, -1200], [200, 4750.5]]),
        (";L;R\nU;€1,50;€0,50\nD;€2,25;€1,00\n", [[1.5, 0.5], [2.25, 1]]),
        ('me,you,payoffs\nC,C,"(3,3)"\nC,D,"(0,5)"\nD,C,"(5,0)"\nD,D,"(1,1)"\n', DILEMMA),
        (FRAME.stack().to_csv(), PAYOFF),
        ("row,col,payoff\nU,L,3\n,R,-1\nD,L,-2\n,R,1\n", [[3, -1], [-2, 1]]),
        (str(FRAME.set_axis([10, 20])), PAYOFF),
        (f">>> A\n{np.array(PAYOFF)!r}\n", PAYOFF),
        (f"A = np.array({PAYOFF})\nprint(A)\n", PAYOFF),
        ("A = [1 -0.5 2; % up\n -3 0.25 0]; % down\n", PAYOFF),
        ("matrix(data = c(1, -0.5, 2, -3, 0.25, 0), nrow = 2, byrow = TRUE)", PAYOFF),
        ("structure(c(1, -3, -0.5, 0.25, 2, 0), dim = 2:3)", PAYOFF),
        ("##      [,1] [,2]\n## [1,]    3   -1\n## [2,]   -2    1\n", [[3, -1], [-2, 1]]),
        ("Game 1\n3 -1\n-2 1\n", [[3, -1], [-2, 1]]),
    ],
)
def test_further_everyday_shapes(read, content, payoff):
    assert read(content)[::2] == (payoff, "")


@pytest.mark.parametrize(
    ("content", "layout"),
    [
        ("3,3,0,5\n5,0,1,1\n", "pairs"),
        (",C,D\nC,3,3,0,5\nD,5,0,1,1\n", "pairs"),
        (",P1,P2,P1,P2\nC,3,3,0,5\nD,5,0,1,1\n", "pairs"),
        ("3 0\n5 1\n\n3 5\n0 1\n", "blocks"),
    ],
)
def test_both_players_payoffs_as_plain_numbers(read, content, layout):
    with pytest.raises(ValueError, match=f"--layout {layout}"):
        read(content)
    assert read(content, layout=layout)[::2] == (DILEMMA, "")


def test_pairs_of_hundreds_are_no_thousands(read):
    content = ";H;L\nH;500,500;100,700\nL;700,100;300,300\n"
    with pytest.raises(ValueError, match="could part pairs"):
        read(content)
    assert read(content, decimal=".")[0] == [[[500, 100], [700, 300]], [[500, 700], [100, 300]]]


def test_small_games_with_everyday_labels_are_never_taken_for_totals(read):
    for payoff in np.random.default_rng(0).integers(0, 3, (150, 3, 2)):
        frame = pd.DataFrame(payoff, ["Top", "Middle", "Bottom"], ["Left", "Right"])
        assert read(frame.to_csv())[0] == payoff.tolist()


@pytest.mark.parametrize(
    ("content", "payoff"),
    [
        (",L,R,min\nU,3,1,1\nD,4,2,2\n", [[3, 1], [4, 2]]),
        (",L,R,\nU,3,-1,2\nD,-2,1,-1\n", [[3, -1], [-2, 1]]),
        (",A,B,C,Průměr\nU,4,-1,2,1.67\nD,-2,1,5,1.33\n", [[4, -1, 2], [-2, 1, 5]]),
        (",L,R\nU,3,-1\nD,-2,1\nTotal,9,9\n", [[3, -1], [-2, 1]]),
        (",C,D,Total\nC,(3,3),(0,5),(3,8)\nD,(5,0),(1,1),(6,1)\n", DILEMMA),
    ],
)
def test_a_margin_is_not_passed_in_silence_and_can_be_dropped(read, content, payoff):
    assert read(content, totals="drop")[::2] == (payoff, "")
    try:
        said = read(content)[2]
    except ValueError as error:
        said = str(error)
    assert "--totals" in said


def test_a_row_of_units_names_no_column(read):
    assert read("move,L,R\n,-,-\nU,3,-1\nD,-2,1\n")[1] == ["U", "D", "L", "R"]


@pytest.mark.parametrize(
    "content",
    [
        ",Boom,Flat,Bust\nBuild,90,20,-40\nRent,50,30,10\nProbability,0.3,0.5,0.2\n",
        ",Boom,Flat,Bust\nTodennäköisyys,0.3,0.5,0.2\nBuild,90,20,-40\nRent,50,30,10\n",
        ",Boom,Flat,Bust,EMV\nBuild,90,20,-40,29\nRent,50,30,10,32\nProb. in %,30,50,20,\n",
        ",Boom,Flat,Bust,Expected value\nBuild,90,20,-40,29\nRent,50,30,10,32\n",
    ],
)
def test_a_table_of_decisions_is_refused_until_its_odds_are_dropped(read, content):
    with pytest.raises(ValueError, match="--totals drop"):
        read(content)
    assert read(content, totals="drop") == (
        [[90, 20, -40], [50, 30, 10]],
        ["Build", "Rent", "Boom", "Flat", "Bust"],
        "",
    )
