"""The reader of payoff files."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxsim as js

PAYOFF = [[1, -0.5, 2], [-3, 0.25, 0]]
LABELS = ["go up", "down"], ["a", "b", "c"]
NUMBERS = ["1", "2"], ["1", "2", "3"]
NFG = 'NFG 1 R "title" { "A" "B" } '


@pytest.fixture
def read(tmp_path):
    def call(content, **keywords):
        (tmp_path / "game").write_bytes(content.encode() if isinstance(content, str) else content)
        payoff, rows, columns = js.read_game(tmp_path / "game", **keywords)
        return payoff.tolist(), rows, columns

    return call


@pytest.mark.parametrize(
    "content",
    [
        "1,-0.5,2\n-3,0.25,0",
        "\ufeff1,−0.5,2\r\n−3,0.25,0\r\n\r\n",
        "1;-0,5;2\n-3;0,25;0\n".encode("utf-16"),
        "1\t-1/2\t2\n-3\t1/4\t0\n",
        "# my game\n  1  -.5  2e0\n -3  ¼  0  # last\n",
        "My game\n\n1,-0.5,2,\n-3,0.25,0,\n,,,\n",
        "[[1, -0.5, 2],\n [-3, 0.25, 0]]",
        "[[1,-0.5,2],[-3,0.25,0]]",
        "{{1, -1/2, 2}, {-3, 1/4, 0}}",
        "# mine\n" + NFG + "{ 2 3 }\n1 -1 -3 3 -1/2 1/2 0.25 -0.25 2 -2 0 0",
        '"1","-0.5","2"\n"-3","0.25","0"\n',
        NFG + "{ 2 3 }\n1 -1 -3 3 -1/2 1/2 0.25 -0.25 2 -2 0 0",
        NFG + "{ 2 3 }\n1 9 -3 13 -1/2 21/2 0.25 9.75 2 8 0 10",
    ],
)
def test_plain_matrices(read, content):
    assert read(content) == (PAYOFF, *NUMBERS)


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\ngo up,1,-0.5,2\ndown,-3,0.25,0\n",
        "a,b,c\ngo up,1,-0.5,2\ndown,-3,0.25,0\n",
        "Game 7\n\nA\\B;a;b;c\ngo up;1;-0,5;2\ndown;-3;0,25;0\n\nSource: ours\n",
        "        a     b  c\ngo up   1  -0.5  2\ndown   -3  0.25  0\n",
        "a b c\ngo up 1 -0.5 2\ndown -3 0.25 0\n",
        "| | a | b | c |\n|---|---|---|---|\n| go up | 1 | -1/2 | 2 |\n| down | -3 | 1/4 | 0 |\n",
        NFG + '{ { "go up" "down" } { "a" "b" "c" } } ""\n{ { "" 2, -2 } { "x" 1, -1 } { "" -3, 3 } '
        '{ "" -1/2, 1/2 } { "" 0.25, -0.25 } }\n2 3 4 5 1 0',
    ],
)
def test_labelled_matrices(read, content):
    assert read(content) == (PAYOFF, *LABELS)


def test_labels_that_are_numbers(read):
    from_pandas = PAYOFF, ["0", "1"], ["0", "1", "2"]
    assert read(",0,1,2\n0,1,-0.5,2\n1,-3,0.25,0\n") == from_pandas
    assert read("   0     1  2\n0  1 -0.50  2\n1 -3  0.25  0\n") == from_pandas
    assert read("0,5,7,9\n10,1,-0.5,2\n20,-3,0.25,0\n", labels=True) == (PAYOFF, ["10", "20"], ["5", "7", "9"])
    assert read("0,1,2\n1,0,1\n2,1,0\n")[0] == [[0, 1, 2], [1, 0, 1], [2, 1, 0]]


@pytest.mark.parametrize(
    ("content", "rows", "columns"),
    [
        (",L,R\nMove left,1,2\nStay,3,4", ["Move left", "Stay"], ["L", "R"]),
        (",L,R\nRow,1,2\nColumn,3,4", ["Row", "Column"], ["L", "R"]),
        ("P1 \\ P2,10,20\nU,1,2\nD,3,4", ["U", "D"], ["10", "20"]),
        (",Door #1,Door #2\nPlan #1,1,2\nPlan #2,3,4 #5 was worse", ["Plan #1", "Plan #2"], ["Door #1", "Door #2"]),
        ("| |L|R|\n|-|-|-|\n|U|1|2|\n|D|3|4|", ["U", "D"], ["L", "R"]),
        ("Strategy,10,20\nLow,1,2\nHigh,3,4", ["Low", "High"], ["10", "20"]),
        (",L,R\n#1,1,2\n# old,7,7\nOther,3,4", ["#1", "Other"], ["L", "R"]),
        ("L R\ngo 1 2\ngo 3 4", ["go (1)", "go (2)"], ["L", "R"]),
    ],
)
def test_odd_labels_cost_no_payoff(read, content, rows, columns):
    assert read(content) == ([[1, 2], [3, 4]], rows, columns)


def test_a_title_is_no_header(read):
    assert read("Title\n,10,20\n5,1,2\n6,3,4", labels=True) == ([[1, 2], [3, 4]], ["5", "6"], ["10", "20"])


@pytest.mark.parametrize(
    ("content", "shapes"),
    [
        ("Option A,1,2\nWait,3,4\nRun,5,6", {("labels", True): (2, 2), ("header", 0): (3, 2)}),
        ("Fingers,One,Two\n1,2,-3\n2,-3,4", {("labels", True): (2, 2), ("labels", "none"): (2, 3)}),
        ("Stock,Low,High\n100,3,-1\n200,-2,1\n", {("labels", True): (2, 2), ("labels", "none"): (2, 3)}),
        ("0,1,2\n0,-1,1\n1,0,-1\n-1,1,0", {("header", 1): (3, 3), ("header", 0): (4, 3)}),
        (",L,R\nU,1,2\nD,3,4\nTotal,4,7", {("totals", "drop"): (2, 2), ("totals", "keep"): (3, 2)}),
        ("  L R\nU 3,7 2,1\nD 6,4 5,5", {("decimal", ","): (2, 2), ("decimal", "."): (2, 2, 2)}),
        ("3 0\n5 1\n\n7 5\n0 2\n9 4", {("layout", "matrix"): (5, 2), ("footer", 3): (2, 2)}),
        ("0,0,3\n0,1,-1\n1,0,-2\n1,1,1", {("layout", "cells"): (2, 2), ("layout", "matrix"): (4, 3)}),
    ],
)
def test_two_readings_are_refused_and_each_has_its_option(tmp_path, content, shapes):
    (file := tmp_path / "game").write_text(content)
    for (name, value), shape in shapes.items():
        with pytest.raises(
            ValueError,
            match={True: "--labels", "none": "--no-labels"}.get(value) if name == "labels" else f"--{name} {value}",
        ):
            js.read_game(file)
        assert np.shape(js.read_game(file, **{name: value}).payoff) == shape


def test_narrow_games_and_repeated_labels(read):
    assert [read(text)[0] for text in ("5", "5,2,7", "5\n2\n", "1,2\n3,4\n")] == [
        [[5]],
        [[5, 2, 7]],
        [[5], [2]],
        [[1, 2], [3, 4]],
    ]
    assert read(",x,x\na,1,2\nb,3,4\n")[2] == ["x (1)", "x (2)"]


def test_npy(tmp_path):
    np.save(tmp_path / "game.npy", np.asfortranarray(PAYOFF, ">f4"))
    assert js.read_game(tmp_path / "game.npy").payoff.tolist() == PAYOFF
    for array, cause in (np.ones(3), "two axes"), ([[1, np.inf]], "row 1, column 2"):
        np.save(tmp_path / "game.npy", array)
        with pytest.raises(ValueError, match=cause):
            js.read_game(tmp_path / "game.npy")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no numbers"),
        ("1,2,3\n4,5\n6,7,8\n", "ragged.*line 2 has 2 payoffs, and line 1 has 3"),
        ("1,2,3\n4,,6\n", "line 2, column 2: .*missing"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1: .*missing"),
        ("1,2\n3,nan\n", "line 2, column 2"),
        ("1,2\n3,1e999\n", "line 2, column 2"),
        ("1,2\n3,1/0\n", "line 2, column 2"),
        ("1,2\n3,four\n", "line 2, column 2: 'four' is not a number"),
        ("1,2\n3,4\nx,y\n", "line 3, column 1"),
        (",a,b\nx,1,\ny,2,\n", "line 2 has 2 cells, where the header has 3"),
        (",L,R\nU,,\nD,1,2\nE,3,4", "line 2 has 0 payoffs"),
        (",L,R\nU,x,y\nD,1,2\nE,3,4", "line 2, column 2"),
        (",L,R\nU,1\n\nD,2,3\n\nE,4,5", "line 2 has 1 payoffs"),
        ("1 1\n" * 12_000, "past the limit"),
        (NFG + "{ 2 1 }\n1 -1 2", "line 2: .*needs 4 payoffs, but there are 3"),
        (NFG + "{ 1 1 }\ninf 0", "line 2: the payoff 'inf'"),
        (NFG + '{ 1 1 } { { "" 1, -1 } }\n2', "line 2: '2' is not one of the 1 outcomes"),
        (NFG + "{ 100000 100000 }", "past the limit"),
        ('NFG 1 R "" { "A" "B" "C" } { 1 1 1 } 0 0 0', "3 players"),
        ('NFG 1 R "title { }', "not closed"),
        ('EFG 2 R "" { "A" "B" }', "extensive form"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_are_named_with_their_place(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


names = st.lists(st.text('ab {}",\\\né1', min_size=1, max_size=5), min_size=1, max_size=4, unique=True)
fractions = st.fractions(-1000, 1000, max_denominator=50)


def quoted(texts):
    return " ".join('"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"' for text in texts)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(names, names, fractions, st.booleans(), st.sampled_from([" ", "\n", "\r\n", "\t "]), st.data())
def test_nfg_round_trip(read, rows, columns, total, by_outcomes, space, data):
    payoff = [[data.draw(fractions | st.just(Fraction(0))) for _ in columns] for _ in rows]
    cells = [row[place] for place in range(len(columns)) for row in payoff]
    words = [f"{NFG}{{ {{ {quoted(rows)} }} {{ {quoted(columns)} }} }}"]
    if by_outcomes:
        outcomes = data.draw(st.permutations(sorted(set(cells))))
        words += ['"" {', *(f'{{ "" {value}, {total - value} }}' for value in outcomes), "}"]
        words += [str(0 if value == total == 0 else outcomes.index(value) + 1) for value in cells]
    else:
        words += [f"{value}{space}{total - value}" for value in cells]
    assert read(space.join(words)) == (np.array(payoff, float).tolist(), rows, columns)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.floats(-1e100, 1e100, allow_subnormal=False), min_size=6, max_size=6))
def test_nfg_keeps_every_digit(read, values):
    text = NFG + "{ 3 2 } " + " ".join(f"{value!r} {-value!r}" for value in values)
    assert read(text)[0] == np.reshape(values, (2, 3)).T.tolist()
