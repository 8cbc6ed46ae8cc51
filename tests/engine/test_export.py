"""No GPU is at hand, so the kernels are lowered for one, and their code is read."""

import re

import equinox as eqx
import jax
import jax.export
import jax.numpy as jnp
import pytest

import jaxsim as js
from jaxsim.engine import blocks
from jaxsim.engine.backends import ACCELERATOR
from jaxsim.engine.job import restart, start
from jaxsim.engine.placement.devices import Devices
from jaxsim.numerics.precision import precision
from jaxsim.numerics.steering import steered
from jaxsim.numerics.wide import Clock
from tests.support import as_on_a_gpu


class Caught(Exception):
    pass


@pytest.fixture
def lowered(monkeypatch):
    """The code of the first tile that a driver would hand to an accelerator."""

    def catch(room, tiles, burn_in):
        raise Caught(*tiles[0])

    def whole_run(task, programs):
        carry = restart(task, start(task, None))
        for program in programs:
            carry, _ = program((task, Clock.of(0, 0), jnp.int32(100)), carry)
        return jax.tree.leaves(ACCELERATOR.finish(task, carry, Clock.of(100, 100)))

    def lower(analysis, model, **keywords):
        with as_on_a_gpu(), pytest.raises(Caught) as caught:
            analysis(model, replicas=4096, **keywords)
        task = caught.value.args[0]
        assert len(task.streams) == 4096
        programs = [ACCELERATOR.launch(task.job, 0, True, steps).program for steps in (1000, 1)]
        arrays, rest = eqx.partition(task, eqx.is_array)
        leaves, structure = jax.tree.flatten(arrays)
        function = jax.jit(lambda leaves: whole_run(eqx.combine(jax.tree.unflatten(structure, leaves), rest), programs))
        with precision("float32"), steered(for_cpu=False):
            return jax.export.export(function, platforms=["cuda", "tpu"])(leaves).mlir_module()

    monkeypatch.setattr(Devices, "are_cpus", lambda self: False)
    monkeypatch.setattr(blocks, "Batch", catch)
    return lower


def faults(code):
    """Host callbacks and solvers are custom calls; only those that draw bits or place arrays are harmless."""
    calls = set(re.findall(r"custom_call @(\w+)", code))
    found = {call for call in calls if not re.search("threefry|Sharding|mhlo", call)}
    found |= set(re.findall(r"[<x](f64)>|stablehlo\.(?:cholesky|triangular_solve|send|recv|outfeed)", code))
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", code)
    return found | {"rounded product" for line in products if line.count("HIGHEST") != 2}


@pytest.mark.slow
@pytest.mark.parametrize("name", js.models.CATALOGUE)
def test_each_models_kernel(name, lowered):
    assert not faults(lowered(js.simulate, js.models.CATALOGUE[name]()))


@pytest.mark.parametrize("method", ["forward", "jacobian"])
def test_the_lyapunov_kernel(method, lowered):
    assert not faults(
        lowered(js.lyapunov_spectrum, js.models.ConfusedSequenceGenerator(), method=method, exponents=9, interval=2)
    )


def test_the_cycle_kernel(lowered):
    assert not faults(lowered(js.find_cycles, js.models.ConfusedBitGenerator(8)))


def test_faults_would_be_seen(lowered):
    def model(step):
        return js.Map(step, lambda key: jax.random.normal(key, (3, 3)))

    assert faults(lowered(js.simulate, model(lambda x: jnp.linalg.qr(x)[0])))
    assert faults(lowered(js.simulate, model(lambda x: jnp.dot(x, x, precision="default")))) == {"rounded product"}
    assert faults("stablehlo.constant dense<1.0> : tensor<3xf64>") == {"f64"}
    with pytest.raises((NotImplementedError, ValueError), match="callback"):
        lowered(js.simulate, model(lambda x: jax.pure_callback(abs, x, x, vmap_method="expand_dims")))
