"""What axes and legends call a parameter or an observable: its symbol, or else its name as plain text."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import xarray as xr

from jaxsim.results.points import show
from jaxsim.typeset import latex_text, printable

_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega"
_ANY_MODEL = {name: rf"$\{name}$" for name in _GREEK.split()} | {
    "dt": r"$\Delta t$",
    "time": "step $t$",
    "index": "index $i$",
    "lag": "lag, in steps",
    "frequency": "frequency, in cycles per step",
}

_ANALYSES = {
    "exponents": r"Lyapunov exponent $\lambda_i$",
    "kaplan_yorke": r"Kaplan-Yorke dimension $D_\mathrm{KY}$",
    "kolmogorov_sinai": r"entropy bound $h_\mathrm{KS}$",
    "running": r"running estimate of $\lambda_i$",
    "generating_function": "generating function",
    "passage": "mean passage, in steps",
    "passage_in_time": "mean passage time",
    "survival": "survival $S(t)$",
    "mean": r"mean $\langle x \rangle$",
    "mean_square": r"mean square $\langle x^2 \rangle$",
}

_GENERATORS = {
    "memory": "$M$",
    "flip_probability": "$p$",
    "mean": r"$\langle s \rangle$",
    "mean_square": r"$\langle s^2 \rangle$",
    "weight_norm": "$|w|$",
    "weight_norm_squared": "$|w|^2$",
    "merit_factor": "merit factor $F$",
}

_GAMES = {
    "players": "$N$",
    "patterns": "$P$",
    "options": "$Q$",
    "memory": "$M$",
    "switch_probability": "$p$",
    "threshold": "$d$",
    "volatility": r"volatility $\sigma^2/N$",
    "information": "information $H$",
    "attendance_information": "$H_A/N$",
    "frozen_fraction": r"frozen fraction $\phi$",
    "center_norm": "$|C|$",
    "center_norm_squared": "$C^2$",
    "sigma_min_squared": r"$\sigma_\mathrm{min}^2/N$",
    "attendance": "attendance $A$",
    "mean": r"$\langle A \rangle$",
    "mean_square": r"$\langle A^2 \rangle$",
}

_MODELS = dict.fromkeys(
    ["ConfusedSequenceGenerator", "ConfusedBitGenerator", "SequenceGenerator", "BitGenerator", "DecisionTable"],
    _GENERATORS,
) | {f"{kind}MinorityGame": _GAMES for kind in ("", "Standard", "Perceptron", "Evolutionary", "Stochastic")}


def literal(text: Any) -> str:
    """Text that Matplotlib will neither read as mathematics nor hide from a legend."""
    text = printable(text)
    text = latex_text(text) if mpl.rcParams["text.usetex"] else text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def symbol(result: xr.Dataset, name: str) -> str:
    """A variable's attribute `long_name` goes first. A user's own observable never gets the symbol of one of ours."""
    if name in result.variables and "long_name" in result[name].attrs:
        return literal(result[name].attrs["long_name"])
    own = any(f'"{name}"' in result.attrs.get(kind, "") for kind in ("own_observables", "derived"))
    known = _ANY_MODEL if own else _ANY_MODEL | _ANALYSES | _MODELS.get(result.attrs.get("model", ""), {})
    if name in known:
        return known[name]
    if len(name) == 1 and name.isascii() and name.isalpha():
        return f"${name}$"
    return literal(name if own or name.startswith("_") else name.replace("_", " "))


def settings(result: xr.Dataset, values: Mapping[str, Any]) -> str:
    return ", ".join(f"{symbol(result, name)} = {literal(show(value, 4))}" for name, value in values.items())
