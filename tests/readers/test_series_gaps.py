"""Gaps in a series, and numbers that may stand for them."""

import re

import numpy as np
import pytest

import jaxsim as js
from jaxsim.readers.gaps import suspected_code
from tests.readers.made_up import CLEAN, DAYS, VALUES, table


@pytest.mark.parametrize(
    "gap",
    [
        "-7777",
        "32767",
        "-3.4028235e38",
        "",
        ".",
        "null",
        "-1",
        "-99.99",
        "-9999",
        "9999.9",
        "1e+20",
        "n.v.",
        "-200",
        "0",
        "555",
    ],
)
def test_a_gap_is_refused_until_it_is_declared(read, gap):
    content = table("date,close", DAYS.date, [gap if at % 30 == 7 else own for at, own in enumerate(VALUES)])
    with pytest.raises(ValueError, match=r"line 9, column 2.*--missing") as refusal:
        read(content)
    code = re.search(r"--missing (?!none)'?([^ ']+)", str(refusal.value))[1]
    assert read(content, missing=code) == ([own for at, own in enumerate(VALUES) if at % 30 != 7], "")


def test_a_code_can_be_declared_a_value_and_a_plain_minus_one_is_none(read):
    assert read(table("x", [*VALUES, -1]), missing="none") == ([*VALUES, -1], "")
    steps = np.random.default_rng(0).integers(-1, 3, 99).tolist()
    assert read(table("x", steps)) == (steps, "")
    with pytest.warns(UserWarning, match="only negative value"):
        js.series.predictability([*VALUES, -1, *VALUES], memory=1)


def test_an_empty_column_does_not_pass_its_place_on_in_silence(read):
    with pytest.raises(ValueError, match="line 2, column 2: a value is missing"):
        read("day,close\n1,\n2,\n3,\n4,\n")
    assert "'close') is empty" in read(table("date,close,volume", DAYS.date, [""] * 72, VALUES))[1]


@pytest.mark.parametrize(("levels", "code"), [(2, -999), (2, -99), (5, -9999)])
def test_a_code_among_few_values(read, levels, code):
    values = [code if at % 30 == 7 else at * 7 % 11 % levels for at in range(72)]
    with pytest.raises(ValueError, match=f"--missing {code}"):
        read(table("x", values))
    with pytest.raises(ValueError, match="--missing -1"):
        read(table("x", [max(own, -1) for own in values]))


def ordinary_series():
    draw = np.random.default_rng(0)
    for size in [12, 40, 300, 5000] * 10:
        yield from (draw.poisson(3, size), draw.geometric(0.1, size), draw.normal(10, 8, size).round(1))
        yield from (
            draw.exponential(3, size).round(1) * draw.integers(2, size=size),
            draw.choice([-1, 1], size).cumsum(),
        )
        yield from (np.minimum(draw.normal(80, 15, size), 100).round(), draw.choice([0, 1, 5], size))


def test_ordinary_values_are_seldom_taken_for_codes():
    assert np.mean([suspected_code(values) is not None for values in ordinary_series()]) < 0.01


def test_no_advice_drops_a_cell_that_has_a_digit(read):
    with pytest.raises(ValueError, match=r"'5\.1k' is not a number$"):
        read(CLEAN + "2021-03-14,5.1k\n")


def test_a_code_that_a_comment_names(read):
    with pytest.raises(ValueError, match="--missing -999"):
        read("# missing value: -999\n" + table("x", [-1500, -999, *VALUES]))
    with pytest.raises(ValueError, match="--missing 0"):
        read("# 0 = missing\n" + table("x", [*VALUES, 0, 250]))


def test_a_spreadsheets_error_in_the_first_column_is_no_comment(read):
    assert read(table("a;b", ["#NV", "#NV", *VALUES[2:]], VALUES, by=";"), "b") == (VALUES, "")


def test_a_very_short_series_is_suspected_only_of_the_usual_codes(read):
    with pytest.raises(ValueError, match="--missing -999 "):
        read("x\n12.5\n-999\n13.1\n")
    assert read("x\n1\n2\n100\n3\n")[0] == [1, 2, 100, 3]
