"""Rows and columns that sum up the others. They are known by their arithmetic, and in many languages by their names."""

import re
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

NAME = re.compile(
    r"(?i)(?=.{1,60}$)(?:.*[\s_-])?"
    r"(?:(?:sub|grand)?tota+[lu]\w*|sum+[ae]?|som+[ae]?|sum\w?[ay]|all|overall|alle|\w*gesamt\w*|\w*summe"
    r"|mean|average|avg|median|mittel\w*|durchschnitt|moyenne|m[eé]dia|promedio|gemiddeld\w*|średnia|\w*m[ií]nim\w*"
    r"|\w*m[aá](?:x|ss|ks)im\w*|(?:row|col)?(?:min|max|sum|mean)s?|worst|best|count|итог\w*|всего|сумма"
    r"|среднее|мин\w*|макс\w*|разом|усього|razem|ogółem|celkem|spolu|toplam|összesen|yhteensä"
    r"|ukupno|skupaj|kokku|iš viso|kopā|i alt|jumlah|tổng.*"
    r"|σύνολο|Σ|المجموع|סה.כ|कुल|รวม"
    r"|.{0,2}(?:合計|合计|総計|总计|總計|計|总和|平均|最小|最大|합계|총계|평균|최소|최대).{0,2})"
    r"(?:[\s_:.(-].*)?"
)
_KINDS: dict[str, Any] = {"sum": np.sum, "mean": np.mean, "minimum": np.min, "maximum": np.max, "median": np.median}


def summary_kind(last: Float[np.ndarray, " cells"], others: Float[np.ndarray, "rows cells"], rounded: bool) -> str:
    """What `last` is of the others, or "". It may be `rounded` to its last digit. Cells that are NaN do not count."""
    known = np.isfinite(last) & np.isfinite(others).all(0)
    if len(others) < 2 or not known.any():
        return ""
    last, others = last[known], others[:, known]
    digits = next((at for at in range(9) if np.allclose(last, last.round(at), 1e-13, 0)), 9)
    slack = 0.51 * 10.0**-digits * rounded + 1e-9 * abs(others).max()
    with warnings.catch_warnings(action="ignore"):
        kinds = [kind for kind in _KINDS if rounded or kind != "median"]
        return next((kind for kind in kinds if np.all(abs(_KINDS[kind](others, 0) - last) <= slack)), "")
