"""The commands and their flags."""

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

import jaxsim as js
from jaxsim.cli.delivery import Delivery
from jaxsim.cli.parsing import GameCommand, ModelCommand
from jaxsim.cli.values import Errors, Number, Replicas, Values

if TYPE_CHECKING:
    import xarray as xr

    from jaxsim.core.model import Model

MODEL_HELP = """MODEL is a name from `jaxsim models`, or path/to/file.py:name. Its parameters are flags too: see
`--help` after MODEL. A list (--gamma 8,12) or a range (--gamma 6:20:15, for 15 points; 1:100:5:log
for equal factors) sweeps one."""

FILE_HELP = """FILE holds what the row player receives, or both players' payoffs: a table, a printed matrix, .xlsx,
.npy, or Gambit's .nfg. A list (--eta 0.1,1) sweeps a setting. The default eta is 1, unless the payoffs' spread is below
0.1 or above 1e10: then it is one over that."""

CODING_HELP = """How values become bits: as they are, by sign, or by up and down. [default: binary if there are two
values, else sign if both signs occur, else change]"""

QUANTITY_HELP = "What is summed: exponent, one of the model's means, or file.py:name for a function of (state, output)."
SCORE_HELP = "A coordinate of the state, by its number from 0; or file.py:name for a function of the state."

out_flag = click.option("--out", metavar="FILE.nc", help="Save the full results as netCDF.")
plot_flag = click.option("--plot", metavar="FILE.png", help="Draw the results; .pdf and .svg work too.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
format_flag = click.option(
    "--format", type=click.Choice(["text", "csv", "markdown", "latex"]), help="Of the tables. [default: text]"
)


READING = ("separator", "decimal", "header", "footer", "encoding", "sheet")


def reading_flags(function: Callable[..., None]) -> Callable[..., None]:
    """Each settles what is otherwise guessed."""
    flags = [
        click.option("--separator", metavar="SIGN", help="Between cells: a sign such as ';', or tab, space or none."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option("--header", type=Number(), help="How many lines stand above the data."),
        click.option("--footer", type=Number(), help="How many filled lines stand below the data."),
        click.option("--encoding", metavar="NAME", help="Such as cp1251."),
        click.option("--sheet", metavar="NAME", help="Of a workbook, or the file in a .zip; by name or number."),
    ]
    for flag in reversed(flags):
        function = flag(function)
    return function


def delivery_flags(function: Callable[..., None]) -> Callable[..., None]:
    flags = [
        click.option(
            "--derived", metavar="NAME=FORMULA", multiple=True, help="A function of the means, with its error."
        ),
        click.option("--variances", is_flag=True, help="Split each variance into disorder and noise. Needs repeats."),
        out_flag,
        plot_flag,
        click.option("--x-axis", "x", metavar="NAME", help="The parameter to draw against."),
        json_flag,
        format_flag,
    ]
    for flag in reversed(flags):
        function = flag(function)
    return function


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(js.__version__)
def jaxsim() -> None:
    """Ensemble averages and chaos analysis of neural-network and game models, or of your own."""


def model_command(
    steps: int | str, replicas: int | None = None, on_file: bool = False
) -> Callable[[Callable[..., None]], click.Command]:
    """Make a function a command with MODEL, or a game's FILE, and the flags that all analyses share."""
    number = Number()
    shared: list[Any] = [
        click.argument("name", metavar="FILE" if on_file else "MODEL"),
        click.option(
            "--replicas",
            type=Replicas(),
            help=f"Independent runs at each point; or further ones, as in 256:1024. [default: {replicas or 256}]",
        ),
        click.option("--repeats", type=number, help="Streams of noise for each start. [default: 1]"),
        click.option("--target-error", type=Errors(), help="Add replicas until each point has these errors."),
        click.option("--max-replicas", type=number, help="The limit for that. [default: 65536]"),
        click.option("--initial-states", metavar="FILE.nc", help="Go on from the final_state of a saved result."),
        click.option("--listed", is_flag=True, help="Pair the sweep's lists value by value, instead of combining all."),
        click.option(
            "--steps",
            type=number,
            help=f"Measured steps. [default: {steps}]",
            default=steps if isinstance(steps, int) else None,
        ),
        click.option("--burn-in", type=number, help="Steps before those. [default: until the results have converged]"),
        click.option("--seed", type=number, help="Fixes every start and random stream. [default: 0]"),
        click.option(
            "--dtype",
            type=click.Choice(["float32", "float64"]),
            help="[default: float64, unless the model needs no more than float32]",
        ),
        click.option(
            "--engine", type=click.Choice(["auto", "scan", "kernel"]), help="How steps are taken. [default: auto]"
        ),
        click.option("--check/--no-check", default=True, help="Test the run for doubts. [default: check]"),
        click.option("--observe", metavar="A,B", multiple=True, help="What to report. [default: the usual]"),
        click.option("--checkpoint", metavar="DIR", help="Save there as the run goes. The same command resumes it."),
        click.option("--max-memory", metavar="SIZE", help="Such as 2GB, on each device. [default: half of it]"),
        delivery_flags,
    ]

    def decorate(function: Callable[..., None]) -> click.Command:
        for flag in reversed(shared):
            function = flag(function)
        return jaxsim.command(
            cls=GameCommand if on_file else ModelCommand, epilog=FILE_HELP if on_file else MODEL_HELP
        )(function)

    return decorate


@jaxsim.command()
@json_flag
def models(as_json: bool) -> None:
    """List the models, with their flags and observables."""
    from jaxsim.cli.catalogue import listing

    click.echo(listing(as_json))


@jaxsim.command()
@json_flag
def check(as_json: bool) -> int:
    """Prove the installation on this device: known values, and the speed beside plain JAX. Exits 1 on a wrong value."""
    from jaxsim.cli.check import report

    return report(as_json)


@model_command(steps="10000, and more until the means have converged")
def run(observe: tuple[str, ...], **flags: Any) -> None:
    """Average observables over an ensemble."""
    _analyse(js.simulate, observe=_names(observe), **flags)


@model_command(steps="5000, or for a flow 500 units of time, and more until the exponents have converged")
@click.option("--exponents", metavar="auto|all|K", help="How many exponents. [default: auto]")
@click.option("--interval", type=Number(), help="Steps between orthonormalisations. [default: found by trial]")
@click.option("--method", type=click.Choice(["forward", "jacobian", "two-orbit"]), help="[default: forward]")
@click.option("--running-every", type=Number(), help="Keep the estimates after every so many steps.")
@click.option("--part", metavar="I,J", help="The conditional exponents of these coordinates, which count from 0.")
def lyapunov(observe: tuple[str, ...], exponents: str | None, part: str | None, **flags: Any) -> None:
    """Lyapunov exponents and the Kaplan-Yorke dimension, and any of the model's observables along the same orbits."""
    count = int(exponents) if exponents and exponents.isdecimal() else exponents
    offered = ["exponents", "kaplan_yorke", "kolmogorov_sinai", *(["running"] if flags["running_every"] else [])]
    places = part and [int(text) if text.strip().isdecimal() else text for text in part.split(",")]
    shown = _names(observe)
    own = [name for name in shown or () if name not in offered]
    _analyse(js.lyapunov_spectrum, shown=shown, observe=own, exponents=count, part=places, **flags)


@model_command(steps=10_000_000)
def cycles(observe: tuple[str, ...], **flags: Any) -> None:
    """Exact periods and transients of a deterministic, discrete model. --steps is the limit of the search."""
    _analyse(js.find_cycles, shown=_names(observe, ["period", "transient"]), **flags)


def population_flags(function: Callable[..., None]) -> Callable[..., None]:
    size = click.option("--population", type=Number(), help="Members of a replica. [default: 1024, or more]")
    noise = click.option("--noise", type=float, help="What parts a deterministic model's clones. [default: chosen]")
    return size(noise(function))


@model_command(steps="2000, or for a flow 200 units of time, and more until converged", replicas=16)
@click.option("--quantity", default="exponent", metavar="NAME", help=f"{QUANTITY_HELP} [default: exponent]")
@click.option("--tilt", type=Values(float), required=True, help="One tilt, a list or a range.")
@population_flags
def deviations(observe: tuple[str, ...], quantity: str, **flags: Any) -> None:
    """The generating function of a sum over time, by cloning. By default it gives generalised Lyapunov exponents."""
    from jaxsim.cli.sources import find_quantity

    _analyse(js.large_deviations, shown=_names(observe), quantity=find_quantity(quantity), **flags)


@model_command(steps="5000, or for a flow 200 units of time, and more until converged", replicas=16)
@click.option("--score", required=True, metavar="NAME", help=SCORE_HELP)
@click.option("--source", type=float, required=True, help="A passage begins at this score or below.")
@click.option("--target", type=float, required=True, help="It ends at this score or above.")
@population_flags
def passage(observe: tuple[str, ...], score: str, **flags: Any) -> None:
    """The mean time of a rare passage, by adaptive splitting."""
    from jaxsim.cli.sources import find_score

    _analyse(js.rare_passage, shown=_names(observe), score=find_score(score), **flags)


@model_command(steps=100_000, replicas=32, on_file=True)
@reading_flags
@click.option("--labels", is_flag=True, help="The first row and column are labels, even if they are numbers.")
@click.option("--no-labels", is_flag=True, help="The first column holds payoffs.")
@click.option(
    "--layout",
    type=click.Choice(["matrix", "cells", "pairs", "blocks"]),
    help="A line is a row, or lists one cell; or two columns hold a pair; or there is a block for each player.",
)
@click.option("--totals", type=click.Choice(["keep", "drop"]), help="A last row or column that sums up the others.")
def game(name: str, labels: bool, no_labels: bool, observe: tuple[str, ...], **flags: Any) -> None:
    """Two learners on the game in FILE, beside its exact equilibrium; or with their regrets, if it is not zero-sum."""
    from jaxsim.cli.games import play

    delivery = Delivery.taken_from(flags, name, flags["initial_states"])
    flags["replicas"] = flags["replicas"] or (None if flags["initial_states"] else 32)
    reading = {own: flags.pop(own) for own in (*READING, "layout", "totals")} | {
        "labels": "none" if no_labels else labels
    }
    delivery.deliver(play(name, reading, observe=_names(observe), **_keywords(flags, flags["given"])), "game")


@jaxsim.command()
@click.argument("file")
@click.option("--column", help="The column to read, by its name or its number from 1, or a range such as Jan:Dec.")
@reading_flags
@click.option(
    "--missing", metavar="CODE", multiple=True, help="Leave out gaps: skip, or a code such as -99.99; or none."
)
@click.option("--order", type=click.Choice(["file", "reversed", "time"]), help="Of the rows. [default: oldest first]")
@click.option("--coding", type=click.Choice(["auto", "binary", "sign", "change"]), default="auto", help=CODING_HELP)
@click.option("--memory", type=Values(int), help="One memory, a list or a range. [default: from 1 to 32]")
@click.option("--burn-in", type=Number(), default=0, help="Bits to learn from before scoring begins. [default: 0]")
@out_flag
@plot_flag
@json_flag
@format_flag
def predict(file: str, column: str | None, missing: tuple[str, ...], order: str | None, **flags: Any) -> None:
    """How well perceptrons and tables predict the series in FILE: text, CSV, .xlsx or .npy, also in .gz or .zip."""
    from jaxsim.readers.options import Options
    from jaxsim.readers.series import find_series
    from jaxsim.results.prediction_table import prediction_heading

    delivery = Delivery.taken_from(flags, file)
    values, place, reading = find_series(file, column, Options(*map(flags.pop, READING)), missing or None, order)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is the only negative value")  # The reader has weighed that.
        result = js.series.predictability(values, **flags)
    result = result.assign_attrs(source=f"{os.path.basename(file)}, {place}", reading=reading)
    if delivery.format == "csv":  # It has no room for what was read.
        click.echo(prediction_heading(result), err=True)
    delivery.deliver(result, "predict")


@jaxsim.command()
@click.argument("files", metavar="FILE.nc...", nargs=-1, required=True)
@click.option("--observe", metavar="A,B", multiple=True, help="What to report. [default: all]")
@click.option("--survival", metavar="NAME", help="Report the survival curve of a waiting time, such as lifetime.")
@delivery_flags
def show(files: tuple[str, ...], observe: tuple[str, ...], survival: str | None, **flags: Any) -> None:
    """Print, draw or export a saved result. Several, of further replicas or points, are joined."""
    delivery, results = Delivery.taken_from(flags, *files), list(map(js.load, files))
    result = js.concat(results) if len(results) > 1 else results[0]
    delivery.deliver(
        js.survival(result, survival) if survival else result, result.attrs.get("model", ""), _names(observe)
    )


def _names(lists: tuple[str, ...], offered: list[str] | None = None) -> list[str] | None:
    from jaxsim import checks

    names = [name.strip() for text in lists for name in text.removesuffix(",").split(",")]
    return (names if offered is None else [checks.choice("observable", name, offered) for name in names]) or None


def _analyse(
    driver: Callable[..., "xr.Dataset"],
    *,
    name: str,
    model: "Model",
    given: dict[str, Any],
    shown: list[str] | None = None,
    **flags: Any,
) -> None:
    delivery = Delivery.taken_from(flags, name.rpartition(":")[0], flags["initial_states"])
    # Whatever a user's model prints must not get into the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        result = driver(model.replace(**given) if given else model, **_keywords(flags, given))
    delivery.deliver(result, name, shown)


def _keywords(flags: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    from jaxsim.ensemble.starts import CLASH

    keywords = {key: value for key, value in flags.items() if value is not None}
    if "initial_states" in keywords:
        keywords["initial_states"] = ends = js.load(keywords["initial_states"])
        swept = flags["sweep"][0] if isinstance(flags["sweep"], list) else flags["sweep"]
        for name in json.loads(ends.attrs.pop("unswept", "{}")).keys() & given.keys() - swept.keys():
            raise ValueError(CLASH.format(name))
    return keywords
