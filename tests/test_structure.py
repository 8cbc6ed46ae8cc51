"""The shape of the package: its layers and its public names."""

import ast
import functools
import inspect
from pathlib import Path

import pytest

import jaxsim as js

ROOT = Path(__file__).parents[1]
PACKAGES = [js, js.models, js.plot, js.series, js.theory, js.tuning]

LAYERS = [
    "__main__",
    "cli",
    "plot",
    "tuning",
    "analyses",
    "coupled",
    "models",
    "series",
    "run",
    "diagnostics",
    "execute",
]
LAYERS += ["ensemble", "compiler", "results", "observables", "dynamics", "core", "numerics"]
"""Each may import those after it."""

BASE = ["theory", "readers", "payoffs", "memory", "nvidia", "files", "typeset", "calls", "checks"]


def imports(path):
    """The full name of all that a file imports, within functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@functools.cache
def parts_used():
    """For each part of the package, the others that it imports. The whole package counts as `cli`, which may use it."""
    used = {}
    for path in (ROOT / "jaxsim").rglob("*.py"):
        part = path.relative_to(ROOT / "jaxsim").parts[0].removesuffix(".py")
        ours = {f"{name}.cli".split(".")[1] for name in imports(path) if name.split(".")[0] == "jaxsim"}
        used.setdefault(part, set()).update(ours - {part, "__version__"})
    return used


def test_imports_run_one_way():
    order = ["__init__", *LAYERS, *BASE]
    assert set(parts_used()) == set(order)
    upwards = {part: used - set(order[order.index(part) :]) for part, used in parts_used().items()}
    assert {part: used for part, used in upwards.items() if used} == {}


def test_the_theory_is_independent_and_the_analyses_know_no_model():
    assert parts_used()["theory"] == set()
    assert not {"models", "theory"} & (parts_used()["analyses"] | parts_used()["run"])
    assert parts_used()["compiler"] <= {"core", "numerics"}


def test_experiments_import_only_public_names():
    # These compile and launch CUDA text with the engine's own means.
    exempt = [ROOT / "experiments/benchmarks" / name for name in ("gpu.py", "by_hand.py")]
    public = {package.__name__ for package in PACKAGES}
    public |= {f"{package.__name__}.{name}" for package in PACKAGES for name in package.__all__}
    used = {name for path in (ROOT / "experiments").rglob("*.py") if path not in exempt for name in imports(path)}
    assert {name for name in used if name.startswith("jaxsim")} - public == set()


def has_docstring(item):
    """A class needs one of its own, and not the signature that a dataclass or a named tuple puts in its place."""
    text = item.__doc__ if inspect.isclass(item) else inspect.getdoc(item)
    return bool(text) and not text.startswith(f"{getattr(item, '__name__', '')}(")


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_every_public_name_has_a_docstring(package):
    items = {name: getattr(package, name) for name in package.__all__ if name != "CATALOGUE"}
    for title, kind in [pair for pair in items.items() if inspect.isclass(pair[1])]:
        methods = inspect.getmembers(kind, lambda item: inspect.isfunction(item) or isinstance(item, property))
        fields = getattr(kind, "__dataclass_fields__", ())  # A default can be a function.
        items |= {f"{title}.{name}": item for name, item in methods if name[0] != "_" and name not in fields}
    assert [name for name, item in items.items() if not has_docstring(item)] == []


@pytest.mark.parametrize("driver", [js.simulate, js.lyapunov_spectrum, js.find_cycles, js.covariant_vectors])
def test_a_drivers_signature_shows_the_shared_keywords(driver):
    shown = inspect.signature(driver).parameters
    assert list(shown)[:3] == ["model", "steps", "replicas"]
    assert [shown[name].default for name in ("seed", "dtype", "engine", "checkpoint")] == [0, None, "auto", None]


def test_only_a_cluster_needs_a_private_name_of_jax():
    private = [path.name for path in (ROOT / "jaxsim").rglob("*.py") if "jax._src" in path.read_text("utf-8")]
    assert private == ["processes.py"]
