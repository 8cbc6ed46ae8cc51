"""A call's keywords, declared and checked once for all drivers, as one value."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypedDict

import jax
import numpy as np
import xarray as xr
from jaxtyping import Int, Shaped, UInt32

from jaxsim import calls, checks
from jaxsim.core import captures
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, State
from jaxsim.core.tracing import holds_users_code
from jaxsim.dynamics.driven import is_driven
from jaxsim.ensemble.building import Built, build, dependent_values, padded
from jaxsim.ensemble.continuing import Past
from jaxsim.ensemble.dtypes import in_widest, usual_dtype
from jaxsim.ensemble.groups import Group, grouped
from jaxsim.ensemble.starts import Ends, Starts, checked_starts, ends_of
from jaxsim.ensemble.sweeps import Sweep, Swept, checked_sweep
from jaxsim.ensemble.targets import Target, checked_target
from jaxsim.files import PathLike
from jaxsim.memory import parse_bytes, require_room_for_results
from jaxsim.numerics.keys import MAX_SEED, is_key, stream_words
from jaxsim.numerics.precision import dtype_name, precision
from jaxsim.numerics.wide import MAX_STEPS

DEFAULT_REPLICAS, MAX_REPLICAS, MAX_REPEATS = 256, 2**31 - 1, 2**14
ENGINES = ("auto", "scan", "kernel")

DECIDING = 256
"""So many of a point's first replicas decide what is chosen for it, whichever are asked for."""


class Keywords(TypedDict, total=False):
    """What every driver takes beside `steps`, whose default is its own. `simulate` says what they mean."""

    replicas: int | range | None
    burn_in: int | None
    seed: int
    sweep: Swept
    repeats: int | None
    target_error: Mapping[str, float] | None
    max_replicas: int | None
    initial_states: State | xr.Dataset | None
    dtype: Any
    progress: bool | None
    checkpoint: PathLike | None
    max_memory: float | str | None
    engine: str
    check: bool


DEFAULTS = dict.fromkeys(Keywords.__annotations__) | {"seed": 0, "engine": "auto", "check": True}


def driver(function: Callable[calls.Arguments, calls.Value]) -> Callable[calls.Arguments, calls.Value]:
    """Spell out a driver's `**keywords` in its signature, for `help` and for the advice on a wrong one."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    first = 1 + [parameter.name for parameter in own].index("steps")
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name], annotation=kind)
        for name, kind in Keywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*own[:first], *shared, *own[first:]])  # type: ignore[attr-defined]
    return captures.releasing_arrays(calls.explains_keywords()(function))


class Setting(NamedTuple):
    """What a run can choose for each point."""

    burn_in: int
    steps: int
    substeps: int = 1
    """A factor beside the model's own, which is 1 unless the model leaves its substeps open."""
    period: float | None = None
    """The steps in a period of the force, if whole ones are measured."""
    is_halved: bool = False
    """Whether `dt` is half the model's. Such a run only shows the bias of a step that cannot be cut."""
    own: Any = None
    """What else an analysis chooses, such as the size of a population. None stands for its first guess."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """What a driver is asked to run: the points of a sweep, times the replicas, times their repeats."""

    model: Model
    sweep: Sweep
    groups: list[Group]
    dependent: dict[str, Shaped[np.ndarray, " points"]]
    """The parameters that follow from the swept ones."""
    padding: bool
    """Whether the groups' models may be padded to a larger size than their parameters say."""
    numbers: range
    """The numbers of the replicas."""
    repeats: int
    steps: int
    burn_in: int
    seed: int
    dtype: str
    initial_states: Starts | None
    target: Target | None
    progress: bool | None
    checkpoint: PathLike | None
    max_memory: float | None
    engine: str
    check: bool
    open: frozenset[str] = frozenset()
    """What the caller has left to us, of "dtype", "burn_in", "steps" and "substeps"; and "periods" if the steps are
    to be whole periods of a force."""
    period: float | None = None
    is_lengthened: bool = False
    """Whether the lengths are not the first guess's. What counts time from the start is then left out."""
    own: Any = None
    """The analysis's own part of the `Setting`."""

    @property
    def replicas(self) -> int:
        """The number of lanes of a point. A replica's repeats lie side by side."""
        return len(self.numbers) * self.repeats

    @property
    def size(self) -> int:
        """The number of lanes of all points together."""
        return sum(len(group.points) for group in self.groups) * self.replicas

    @property
    def leg(self) -> int:
        return self.initial_states.leg if isinstance(self.initial_states, Ends) else 0

    @property
    def past(self) -> Past:
        return self.initial_states.past if isinstance(self.initial_states, Ends) else Past()

    @property
    def elapsed(self) -> int:
        """The steps of earlier runs, from which the time goes on."""
        return self.past.elapsed

    @property
    def labels(self) -> Int[np.ndarray, " replicas"]:
        """The replicas' numbers. A run that goes on from a result keeps those, gaps and all."""
        return (
            self.initial_states.numbers
            if isinstance(self.initial_states, Ends)
            else np.arange(self.numbers.start, self.numbers.stop)
        )

    def lanes(self, group: Group) -> Int[np.ndarray, " lanes"]:
        return np.arange(len(group.points) * self.replicas)

    def streams(self, lanes: Int[np.ndarray, " lanes"]) -> UInt32[np.ndarray, "lanes 3 2"]:
        replicas, repeats = np.divmod(lanes % self.replicas, self.repeats)
        numbers = self.labels[replicas] if isinstance(self.initial_states, Ends) else self.numbers.start + replicas
        return stream_words(self.seed, numbers, self.leg * MAX_REPEATS + repeats)

    def given_states(self, group: Group, lanes: Int[np.ndarray, " lanes"] | None = None) -> State | None:
        """Return the `initial_states` of these lanes in the types of the group's state, or None if there are none.

        By default the lanes are those of the first point.
        """
        if group.given is None:
            return None
        states, sources = group.given
        points, places = np.divmod(np.arange(self.replicas) if lanes is None else lanes, self.replicas)

        def chosen(leaf: np.ndarray, like: jax.ShapeDtypeStruct) -> np.ndarray:
            values = leaf[sources[points], places // (self.replicas // leaf.shape[1])]
            return values if is_key(like) else values.astype(like.dtype)

        return jax.tree.map(chosen, states, group.state)

    def without(self, *names: str) -> "Plan":
        """Return the plan in which these settings are no longer open."""
        return dataclasses.replace(self, open=self.open - set(names))

    def in_dtype(self, dtype: str) -> "Plan":
        return self if dtype == self.dtype else dataclasses.replace(self, dtype=dtype).over(self.sweep, self.numbers)

    def revised(self, setting: Setting, points: Int[np.ndarray, " chosen"]) -> "Plan":
        """Return the plan for some of the points, with another setting. They keep their places in the sweep."""
        changes: dict[str, Any] = {"substeps": setting.substeps} if setting.substeps > 1 else {}
        changes |= {"dt": self.model.time_step() / 2} if setting.is_halved else {}  # type: ignore[operator]
        plan = self
        if changes:
            plan = dataclasses.replace(self, model=self.model.replace(**changes)).over(self.sweep, self.numbers)
        groups = [group.only(kept) for group in plan.groups if (kept := np.isin(group.points, points)).any()]
        lengths = {"burn_in": setting.burn_in, "steps": setting.steps, "period": setting.period, "own": setting.own}
        is_lengthened = (setting.burn_in, setting.steps, setting.period) != (self.burn_in, self.steps, self.period)
        return dataclasses.replace(plan, groups=groups, is_lengthened=is_lengthened, **lengths)  # type: ignore[arg-type]

    def over(self, sweep: Sweep, numbers: range) -> "Plan":
        """Return the same plan for other points and replicas."""
        return _with_groups(dataclasses.replace(self, sweep=sweep, numbers=numbers), build(self.model, sweep))


def plan_run(
    model: Model,
    steps: int | Callable[[Model], int],
    keywords: Keywords,
    least_burn_in: Callable[[Model], int] | None = None,
    padding: bool = False,
) -> Plan:
    """Check the keywords, and build the model of each point. `least_burn_in` raises a model's default.

    If `steps` is a function of the model, it gives a first guess, which the run may raise. Where the steps or the
    burn-in depend on the model, all points begin with the longest. With `padding`, the caller reads nothing that would
    show a state to be larger than its parameters say.
    """
    require_model(model)
    given: dict[str, Any] = DEFAULTS | keywords
    captures.require_concrete((model, starts := given["initial_states"]))
    dtype = None if given["dtype"] is None else dtype_name(given["dtype"])
    seed = checks.integer("seed", given["seed"], 0, MAX_SEED)
    progress = None if given["progress"] is None else checks.switch("progress", given["progress"])
    max_memory = None if given["max_memory"] is None else parse_bytes("max_memory", given["max_memory"])
    engine = checks.choice("engine", given["engine"], ENGINES)
    sweep = checked_sweep(model, given["sweep"])
    if isinstance(starts, xr.Dataset):
        starts, sweep = ends_of(starts, model, sweep)
        seed = seed if "seed" in keywords else starts.seed
        checked_sweep(model, sweep.only(np.arange(1)).values)
    elif starts is not None:
        starts = checked_starts(starts)
    numbers, repeats = _numbers(given["replicas"], starts), _repeats(given["repeats"], starts)
    target = checked_target(given["target_error"], given["max_replicas"], len(numbers), starts is not None)

    require_room_for_results(sweep.size * len(numbers) * repeats, 0)
    built = build(model, sweep)
    models = [point for part in built for point in part.models]
    left_open = {
        "dtype": dtype is None,
        # A schedule counts time from the start. Given starts and steps ask for one window.
        "steps": callable(steps) and not is_driven(model),
        "burn_in": given["burn_in"] is None and not is_driven(model) and (callable(steps) or starts is None),
        "substeps": model._can_be_cut() and not sweep.values.keys() & {"dt", "substeps"},
    }
    steps = checks.integer("steps", max(map(steps, models)) if callable(steps) else steps, 1, MAX_STEPS)
    if (burn_in := given["burn_in"]) is None:
        burn_in = max(max(least_burn_in(point) if least_burn_in else 0, point.default_burn_in()) for point in models)
        if burn_in > MAX_STEPS:
            raise ValueError(f"at these parameters the model needs {burn_in:.2g} steps to settle; choose a burn_in")
    burn_in = checks.integer("burn_in", burn_in, 0, MAX_STEPS)
    padding = padding and starts is None and given["checkpoint"] is None and not holds_users_code(model)
    usual = dtype or usual_dtype(model, starts, burn_in + steps)
    plan = Plan(
        model, sweep, [], {}, padding, numbers, repeats, steps, burn_in, seed, usual,
        starts, target, progress, given["checkpoint"], max_memory, engine, checks.switch("check", given["check"]),
        frozenset(name for name, is_open in left_open.items() if is_open),
    )  # fmt: skip

    def in_dtype(dtype: str) -> Plan:
        made = _with_groups(dataclasses.replace(plan, dtype=dtype), built)
        is_rounded = dtype == "float64" and any(
            group.code and group.traced.rounds_to_float32() for group in made.groups
        )
        return in_dtype("float32") if is_rounded else made

    return _with_groups(plan, built) if dtype else in_widest(in_dtype, plan.dtype)


def _with_groups(plan: Plan, built: list[Built]) -> Plan:
    with precision(plan.dtype), captures.with_present_arrays(plan.model):
        parts = padded(built, plan.replicas * (plan.burn_in + plan.steps)) if plan.padding else built
        groups = grouped(parts, plan.initial_states, plan.dtype)
    return dataclasses.replace(plan, groups=groups, dependent=dependent_values(plan.sweep, built))


def _numbers(replicas: int | range | None, starts: Starts | None) -> range:
    if replicas is None:
        first = int(starts.numbers[0]) if isinstance(starts, Ends) else 0
        return range(first, first + (starts.count() if starts else DEFAULT_REPLICAS))
    if not isinstance(replicas, range):
        numbers = range(checks.integer("replicas", replicas, 1, MAX_REPLICAS))
    elif (numbers := replicas).step != 1 or not 0 <= numbers.start < numbers.stop <= MAX_REPLICAS:
        raise ValueError(f"a range of replicas must rise in steps of 1, within 0 to {MAX_REPLICAS}; not {replicas}")
    if starts is not None and len(numbers) != starts.count():
        raise ValueError(f"replicas is {replicas}, but initial_states holds {starts.count()}; leave replicas out")
    return numbers


def _repeats(repeats: int | None, starts: Starts | None) -> int:
    before = starts.repeats if isinstance(starts, Ends) else 1
    count = before if repeats is None else checks.integer("repeats", repeats, 1, MAX_REPEATS)
    if before not in (1, count):
        raise ValueError(f"repeats is {count}, but initial_states holds {before}; leave repeats out")
    return count
