import json
import math

import numpy as np
import pytest

from experiments import gallery
from experiments.claims import (
    APPROXIMATE,
    MISPRINT,
    NOT_REPRODUCED,
    REPRODUCED,
    ROUGHLY,
    Claim,
    Findings,
    Question,
    agree,
    between,
    claims_table,
    note,
    positive,
    value,
)
from experiments.study import log_slope

HOLDS, NEAR, FAR = (value("x", 1, (ours, 0.001)) for ours in (1.002, 1.04, 1.5))


@pytest.mark.parametrize(
    ("check", "holds", "roughly"),
    [
        (value("x", "0.82", (0.824, 0)), True, True),
        (value("x", "0.820", (0.824, 0.001)), False, True),
        (value("x", 1, (1.29, 0.1)), True, True),
        (value("x", -1, (-0.85, 0.01)), False, False),
        (value("x", -1, (-0.85, 0.01), ROUGHLY), False, True),
        (between("x", "1.1", "1.2", (1.06, 0)), True, True),
        (between("x", 1.1, 1.2, (1.09, 0.001)), False, False),
        (agree("x", (1, 0.03), (1.14, 0.04), "other"), True, True),
        (agree("x", (1, 0.03), (1.16, 0.04), "other"), False, True),
        (positive("x", (0.31, 0.1)), True, True),
        (positive("x", (0.29, 0.1)), False, False),
        (positive("x", (0, 0)), False, False),
    ],
)
def test_when_a_check_holds(check, holds, roughly):
    assert (check.holds(), check.holds(roughly=True)) == (holds, roughly)


@pytest.mark.parametrize(
    ("checks", "rest", "verdict"),
    [
        ([HOLDS], {"beside": [FAR], "meant": [FAR], "approximation": "Roughly."}, REPRODUCED),
        ([HOLDS, NEAR], {}, NOT_REPRODUCED),
        ([HOLDS, NEAR], {"approximation": "Roughly."}, APPROXIMATE),
        ([NEAR, FAR], {"approximation": "Roughly."}, NOT_REPRODUCED),
        ([FAR], {"approximation": "For large M.", "limit": [NEAR]}, APPROXIMATE),
        ([NEAR], {"approximation": "For large M.", "limit": [FAR]}, NOT_REPRODUCED),
        ([FAR], {"limit": [HOLDS]}, NOT_REPRODUCED),
        ([FAR], {"meant": [HOLDS]}, MISPRINT),
        ([FAR], {"meant": [NEAR]}, NOT_REPRODUCED),
        ([FAR], {"meant": [NEAR], "approximation": "Roughly."}, MISPRINT),
    ],
)
def test_the_verdict_follows_from_the_measurements(checks, rest, verdict):
    assert Claim("2.1", "It is so.", checks, **rest).verdict() == verdict


def test_a_measurement_that_failed_gets_no_verdict():
    with pytest.raises(ValueError, match="no verdict"):
        value("x", 1, (math.nan, 0.01))


def test_a_row_shows_how_far_off_an_approximation_is():
    claim = Claim(
        "2.2.3", "It is so.", [value("|w|", "0.566", (0.5481, 0.0015))], "Roughly.", beside=[note("y", (-2, 0))]
    )
    assert claim.row() == (
        r"| 2.2.3 | It is so. *Roughly.* | \|w\|: 0.5481 ± 0.0015 (thesis: 0.566; 3.2% off, 5% allowed)<br>"
        f"*Not counted:* y: −2 | {APPROXIMATE} |"
    )


def test_findings_survive_being_saved():
    claim = Claim("2.1", "It is so.", [FAR], meant=[positive("x", (1, 0))], beside=[NEAR])
    findings = Findings([claim], [Question("Why?", [note("y", (2, 0.1))])])
    assert Findings.from_json(**json.loads(json.dumps(findings._asdict()))).claims[0].row() == claim.row()


def test_a_page_counts_its_claims_and_discusses_only_those_not_reproduced():
    claims = [Claim("2.10", "Late.", [HOLDS], discussion="Unused."), Claim("2.9", "Early.", [FAR], discussion="Why.")]
    assert "Reproduced: 1." in gallery.totals(claims)
    assert gallery.discrepancies(claims) == "**Section 2.9: Early.** Why.\n\n- x: 1.5000 ± 0.0010 (thesis: 1)"
    assert claims_table(claims).index("Early") < claims_table(claims).index("Late")


def test_a_slope_and_its_error():
    assert log_slope([0, 2], np.exp([1, 4]), 0.1 * np.exp([1, 4])) == pytest.approx((1.5, 0.1 / math.sqrt(2)))
