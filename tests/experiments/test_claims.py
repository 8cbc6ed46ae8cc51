import math

import numpy as np
import pytest

from experiments.study import Study, log_slope


@pytest.mark.parametrize(
    ("thesis", "ours", "verdict"),
    [
        ("0.82", (0.824, 0), "holds"),
        ("0.820", (0.824, 0.001), "holds roughly"),
        (1, (1.29, 0.1), "holds"),
        (1, (0.75, 0.01), "**fails**"),
        (1, (math.nan, 0.01), "undecided"),
    ],
)
def test_the_verdict_on_a_value(thesis, ours, verdict):
    study = Study(quick=True)
    study.value("name", "quantity", thesis, ours)
    assert study.claims[0].verdict() == verdict


def test_bounds_never_hold_roughly():
    study = Study(quick=True)
    study.between("name", "|D|", 1.1, 1.2, (1.06, 0.001))
    assert study.claims[0].row() == r"| name | \|D\| | 1.1 to 1.2 | 1.0600 ± 0.0010 | **fails** |"


def test_a_slope_and_its_error():
    assert log_slope([0, 2], np.exp([1, 4]), 0.1 * np.exp([1, 4])) == pytest.approx((1.5, 0.1 / math.sqrt(2)))
