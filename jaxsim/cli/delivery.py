"""Where a command's result goes. In a cluster, process 0 alone writes."""

import contextlib
import dataclasses
import functools
import os
import tempfile
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import click

import jaxsim as js
from jaxsim.files import require_writable
from jaxsim.typeset import printable

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True)
class Delivery:
    """The flags that say what to do with a result."""

    out: str | None = None
    plot: str | None = None
    as_json: bool = False
    format: str | None = None
    x: str | None = None
    derived: Sequence[str] = ()
    variances: bool = False

    @classmethod
    def taken_from(cls, flags: dict[str, Any], *sources: str | None) -> Self:
        """They are removed from the flags, and checked before any work is done."""
        from jaxsim.execute.processes import Cluster

        self = cls(**{own.name: flags.pop(own.name) for own in dataclasses.fields(cls) if own.name in flags})
        if self.as_json and self.format:
            raise ValueError("give only one of --json and --format")
        if self.variances and (flags.get("repeats", 2) or 0) < 2 and not flags.get("initial_states"):
            raise ValueError("--variances needs --repeats 2 or more")
        self._functions()
        with Cluster() as cluster:
            if cluster.index == 0:
                self._require_paths(sources)
        return self

    def deliver(self, result: "xr.Dataset", model: str, names: list[str] | None = None) -> None:
        """Save, print and draw. A failure of one does not keep the result from the others."""
        from jaxsim.execute.processes import Cluster

        @functools.cache
        def shown() -> "xr.Dataset":
            more = self.derived or self.variances
            return js.summarize(result, derived=self._functions(), variances=self.variances) if more else result

        with Cluster() as cluster, contextlib.ExitStack() as deliveries:
            if cluster.index:
                return
            if self.plot is not None:
                deliveries.callback(lambda: self._draw(shown(), names))
            deliveries.callback(lambda: click.echo(self._text(shown(), model, names)))
            if self.out is not None:
                _save(result, self.out)

    def _text(self, result: "xr.Dataset", model: str, names: list[str] | None) -> str:
        from jaxsim.models.matrix.report import game_table, is_game
        from jaxsim.results.json import prediction_to_json, to_json

        names = names and [*names, *(own for own in self._functions() if own not in names)]
        if self.as_json:
            return (
                prediction_to_json(result) if result.attrs["analysis"] == "predict" else to_json(result, model, names)
            )
        if self.format not in (None, "text"):
            return js.table(result, names=names, format=self.format)
        as_game = is_game(result) and "survival" not in result
        return (game_table(result, names) if as_game else js.table(result, names=names)) + _engine_line(result)

    def _draw(self, result: "xr.Dataset", names: list[str] | None) -> None:
        """The figure that suits what the result holds."""
        from jaxsim.models.matrix.report import is_game

        if result.attrs["analysis"] == "predict":
            js.plot.predictability(result, self.plot)
        elif "survival_stderr" in result:
            js.plot.survival(result, path=self.plot)
        elif is_game(result):
            js.plot.game(result, self.plot, x=self.x)
        elif self.derived or (names and result.attrs["analysis"] == "simulate"):
            js.plot.observables(result, self.plot, x=self.x, names=names and [*names, *self._functions()])
        elif result.attrs["analysis"] == "alignment":
            js.plot.alignment_index(result, self.plot)
        elif result.attrs["analysis"] == "large_deviations":
            js.plot.large_deviations(result, self.plot)
        elif result.attrs["analysis"] == "rare_passage":
            js.plot.rare_passage(result, self.plot, x=self.x)
        elif result.attrs["analysis"] == "attractors":
            js.plot.basins(result, self.plot)
        elif "crossing" in result.dims:
            js.plot.section(result, path=self.plot)
        elif result.attrs["analysis"] != "lyapunov":
            js.plot.observables(result, self.plot, x=self.x)
        elif kind := next((own for name, own in _FIGURES.items() if name in result), None):
            getattr(js.plot, kind)(result, self.plot)
        else:
            (js.plot.spectrum if "kaplan_yorke" in result else js.plot.observables)(result, self.plot, x=self.x)

    def _functions(self) -> dict[str, Callable[["xr.Dataset"], Any]]:
        return dict(map(_formula, self.derived))

    def _require_paths(self, sources: Sequence[str | None]) -> None:
        from jaxsim.results.netcdf import require_netcdf_name

        taken = {os.path.realpath(source): "the input" for source in sources if source}
        for flag, path in {"--out": self.out, "--plot": self.plot}.items():
            if path is not None and (other := taken.setdefault(str(require_writable(path)), flag)) != flag:
                raise ValueError(f"{flag} would overwrite {path!r}, which is also {other}")
        if self.out is not None:
            require_netcdf_name(self.out)
        if self.plot is not None:
            import matplotlib

            matplotlib.use("agg")
            from jaxsim.plot.frame import require_picture

            require_picture(self.plot)


def _engine_line(result: "xr.Dataset") -> str:
    """Return the line that says how the steps were taken. A prediction takes none."""
    engine, reason = result.attrs.get("engine"), result.attrs.get("engine_reason")
    if engine is None:
        return ""
    return "\n\n" + printable(f"The engine was {engine}, since {reason}." if reason else f"The engine was {engine}.")


def _save(result: "xr.Dataset", path: str) -> None:
    """A finished run must not be lost to a full disk, so it goes elsewhere if it cannot go there."""
    try:
        js.save(result, path)
    except OSError as error:
        for folder in (os.getcwd, tempfile.gettempdir, Path.home):
            with contextlib.suppress(OSError, RuntimeError):
                spare = os.path.join(folder(), f"{Path(path).stem[:60]}-{uuid.uuid4().hex[:8]}.nc")
                js.save(result, spare)
                break
        else:
            raise
        raise OSError(f"{error}; the result was saved as {spare!r} instead") from None


_FIGURES = {"orbit": "orbit_diagram", "finite_time": "finite_time_exponents", "angles": "covariant_vectors"}


def _formula(text: str) -> tuple[str, Callable[["xr.Dataset"], Any]]:
    """NAME=FORMULA, in Python, of the means, the swept parameters and NumPy's functions."""
    import numpy as np

    name, _, formula = map(str.strip, text.partition("="))
    try:
        code = compile(formula, "--derived", "eval")
    except SyntaxError:
        raise ValueError(
            f"--derived takes NAME=FORMULA, such as 'variance=mean_square-mean**2', not {text!r}"
        ) from None

    def function(means: "xr.Dataset") -> Any:
        known = {own: means.get(f"actual_{own}", means[own]) for own in code.co_names if own in means.variables}
        try:
            return eval(code, {own: getattr(np, own) for own in code.co_names if hasattr(np, own)} | known)
        except (NameError, AttributeError, LookupError) as error:
            raise ValueError(f"--derived {name}: {error}; the means are {', '.join(map(str, means))}") from None

    return name, function
