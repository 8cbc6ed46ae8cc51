"""Rows and columns that sum up the others. They are known by their arithmetic, and in many languages by their names."""

import re
from typing import Any

import numpy as np
from jaxtyping import Float

_WORDS = {
    "sum": r"(?:sub|grand)?tota+[lu]\w*|sum+[ae]?s?|som+[ae]?|sum\w?[ay]|all$|overall|alle$|\w*gesamt\w*"
    r"|\w*summe|итог\w*|всего|сумма|разом|усього|razem|ogółem|celkem|spolu|toplam|összesen|yhteensä|ukupno"
    r"|skupaj|kokku|iš viso|kopā|i alt|jumlah|tổng|σύνολο|Σ|المجموع|סה.כ|कुल|รวม"
    r"|.{0,2}(?:計|计|总和|합계|총계).?",
    "mean": r"means?|average|avg|emv|expected|all$|mittel\w*|durchschnitt|moyenne|m[eé]dia|promedio|gemiddeld\w*"
    r"|średnia|среднее|.{0,2}(?:平均|평균).?",
    "minimum": r"\w*m[ií]nim\w*|maximin|mins?|worst|мин\w*|.{0,2}(?:最小|최소).?",
    "maximum": r"\w*m[aá](?:x|ss|ks)im\w*|minimax|max|best|макс\w*|.{0,2}(?:最大|최대).?",
    "median": r"median\w?",
}
_NAMES = {kind: re.compile(rf"(?i)(?:.*[\s_-]|row|col)?(?:{own})(?:[\s_:.(-].*)?") for kind, own in _WORDS.items()}
_KINDS: dict[str, Any] = {"sum": np.sum, "mean": np.mean, "minimum": np.min, "maximum": np.max, "median": np.median}


def kinds_named(label: str) -> list[str]:
    return [kind for kind, pattern in _NAMES.items() if pattern.fullmatch(label[:60])]


def summary_kind(last: Float[np.ndarray, " cells"], others: Float[np.ndarray, "rows cells"], label: str = "") -> str:
    """What `last` is of the others, or "". A label that names a kind allows only that. NaN does not count."""
    known = np.isfinite(last) & np.isfinite(others).all(0)
    if len(others) < 2 or not known.any():
        return ""
    last, others, named = last[known], others[:, known], kinds_named(label)
    digits = next((at for at in range(9) if np.allclose(last, last.round(at), 1e-13, 0)), 9)
    for kind in named or [*_KINDS][:-1]:
        exact = _KINDS[kind](others, 0)
        # It may be rounded, if that leaves it a few digits.
        finer = digits > 0 and not np.any(others % 1)
        rounding = 0.51 * 10.0**-digits * (bool(named) or finer or abs(last).max() * 10.0**digits >= 1000)
        if np.all(abs(exact - last) <= rounding * (kind in ("sum", "mean")) + 1e-9 * abs(others).max()):
            return kind
    return ""
