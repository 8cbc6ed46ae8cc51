"""A figure of a descent."""

from typing import TYPE_CHECKING, Unpack

from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot.frame import Look, panels
from jaxsim.plot.symbols import symbol

if TYPE_CHECKING:
    from jaxsim.tuning import Minimum


def descent(minimum: "Minimum", path: PathLike | None = None, **look: Unpack[Look]) -> Figure:
    """The loss and each parameter against the iteration. An array is drawn at its start and its end."""
    if not hasattr(minimum, "history"):
        raise TypeError(f"plot.descent draws what tuning.tune or minimize returns, not a {type(minimum).__name__}")
    history = minimum.history
    title = f"loss {minimum.loss:.4g}, {'converged' if minimum.converged else 'not converged'}"
    with panels(len(history.data_vars), title, path, look) as (figure, every):
        for axes, (name, values) in zip(every, history.data_vars.items(), strict=True):
            if values.ndim == 1:
                axes.plot(history["iteration"], values)
            else:
                axes.plot(values.values[0].ravel(), "--", color="grey", label="start")
                axes.plot(values.values[-1].ravel(), label="end")
            axes.set(xlabel="iteration" if values.ndim == 1 else "entry", ylabel=symbol(history, str(name)))
        if 0 < 100 * history["loss"].min() < history["loss"].max():
            every[0].set_yscale("log")
    return figure
