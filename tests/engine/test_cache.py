"""A new process finds all that an earlier one compiled."""

import os

import pytest

from jaxsim.execute import cache
from tests.support import ended, python

PROGRAM = """
import jax, jaxsim as js
from jaxsim.compiler import layouts
misses, lowered = [], layouts.lowered
jax.monitoring.register_event_listener(lambda name, **_: "compilation_cache" in name and misses.append(name))
layouts.lowered = lambda *given: misses.append("kernel") or lowered(*given)
model = js.Map(lambda x, r: r * x * (1 - x), jax.random.uniform, {"r": 3.3})
runs = js.simulate(model, replicas=8, steps=200, burn_in=200), js.lyapunov_spectrum(js.models.Lorenz(), replicas=8)
assert jax.config.jax_compilation_cache_dir is None
asked, found = (sum(name.endswith(end) for name in misses) for end in ("use_cache", "cache_hits"))
print(asked - found, misses.count("kernel"), runs[0]["mean"].values.sum(), runs[1]["exponents"].values.sum())
"""


@pytest.mark.slow
@pytest.mark.optimised
def test_a_second_process_compiles_nothing_and_a_bad_cache_does_no_harm(tmp_path):
    def run(folder):
        out, errors = ended(python("-c", PROGRAM, XDG_CACHE_HOME=str(folder), JAX_ENABLE_COMPILATION_CACHE="true"))
        assert not errors
        return out.split()

    first, second = run(tmp_path), run(tmp_path)
    assert int(first[0]) > 0 < int(first[1])
    assert second == ["0", "0", *first[2:]]
    for file in tmp_path.glob("jaxsim/*/*"):
        file.write_bytes(file.read_bytes()[:50])
    (tmp_path / "file").touch()
    assert run(tmp_path)[2:] == run(tmp_path / "file")[2:] == first[2:]


def test_the_oldest_entries_go_once_the_cache_is_full(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    for age in range(3):
        before = set(tmp_path.rglob("*.zip"))
        cache.kept(age, lambda: {"data": bytes(1000)})
        os.utime(*set(tmp_path.rglob("*.zip")) - before, (1000 - age,) * 2)
    cache._prune.cache_clear()
    assert [len(cache.kept(age, lambda: {"data": b""})["data"]) for age in range(3)] == [1000, 1000, 0]
