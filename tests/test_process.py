"""The settings that the command line makes for its own process."""

import json

import jax.numpy as jnp
import pytest

import jaxsim as js
from tests.support import ended, python

pytestmark = pytest.mark.optimised

PROGRAM = """
import jax, json, jaxsim as js
js.fuse_loops()
loop = jax.jit(lambda x: jax.lax.fori_loop(0, 99, lambda i, x: x * x, x)).lower(jax.numpy.ones(9999)).compile()
runs = [js.simulate(js.models.CATALOGUE[name](), replicas=2, steps=70, burn_in=0, observe="trace") for name in {names}]
print(json.dumps(["xla_cpu_small_call" in loop.as_text(), *(own["trace"].values.tolist() for own in runs)]))
"""


@pytest.mark.slow
def test_fused_loops_give_the_same_results():
    names = ["cbg", "table", "standard-mg", "csg"]
    process = python("-c", PROGRAM.format(names=names), XLA_FLAGS="--xla_backend_extra_options=xla_cpu_other=1")
    ours = [
        js.simulate(js.models.CATALOGUE[name](), replicas=2, steps=70, burn_in=0, observe="trace") for name in names
    ]
    fused, *theirs = json.loads(ended(process)[0])
    assert fused
    assert theirs[:3] == [own["trace"].values.tolist() for own in ours[:3]]
    assert jnp.allclose(jnp.array(theirs[3])[:, :20], ours[3]["trace"].values[:, :20], atol=1e-4)


def test_a_late_call_says_so(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    jnp.zeros(1)
    with pytest.warns(UserWarning, match="already started"):
        js.fuse_loops()


@pytest.mark.slow
def test_the_command_line_keeps_compilations_where_it_can(tmp_path):
    (tmp_path / "file").touch()
    command = "-m", "jaxsim", "run", "henon", "--replicas", 2, "--steps", 10
    homes = [{"XDG_CACHE_HOME": str(tmp_path / name), "HOME": str(tmp_path / name)} for name in ("cache", "file")]
    kept, unwritable = (ended(python(*command, **home)) for home in homes)
    assert kept == unwritable
    assert list((tmp_path / "cache").rglob("*advance*"))
