import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.typeset import with_error
from tests.support import CSG


@given(st.floats(-1e12, 1e12), st.floats(1e-12, 1e12))
def test_rounding_loses_little_beside_the_error(mean, error):
    digits, _, power = with_error(mean, error).partition(")e")
    shown_mean, shown_error = (float(part) * 10 ** int(power or 0) for part in digits.lstrip("(").split(" ± "))
    assert abs(shown_mean - mean) <= 0.051 * error + 1e-7 * abs(mean)
    assert shown_error == pytest.approx(error, rel=0.051, abs=2e-7 * abs(mean))


def test_the_mean_field_stands_beside_the_simulation():
    lines = js.table(js.simulate(CSG(), replicas=4, steps=10, sweep={"gamma": [3, 8]})).splitlines()
    assert lines[3].split()[:4] == ["gamma", "mean_square", "mean", "field"]
    assert "n/a" in lines[5]
    assert "0.81689" in lines[6]


def test_unresolved_exponents_are_marked_and_a_missing_dimension_is_explained():
    text = js.table(js.lyapunov_spectrum(js.models.Henon(), replicas=8, interval=30))
    assert [line.endswith("*") for line in text.splitlines() if line.startswith(("    1 ", "    2 "))] == [False, True]
    assert "kaplan_yorke is missing: it needs an exponent that the arithmetic did not resolve" in text


def test_a_users_text_cannot_steer_the_terminal():
    model = js.Map(lambda x: x, lambda key: 1.0, name="red\x1b[31m\n")
    assert js.table(js.simulate(model, replicas=2, steps=1)).startswith("red\\x1b[31m\\n\n")
