"""No GPU is at hand, so the kernels are lowered for one, and their code is read."""

import re

import jax
import jax.export
import jax.numpy as jnp
import pytest

import jaxsim as js
from jaxsim.execute.executor import count
from jaxsim.execute.machine import Machine
from jaxsim.execute.marks import unit_of
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import Clock
from jaxsim.run import blocks


class Caught(Exception):
    pass


@pytest.fixture
def lowered(monkeypatch):
    """The code of the first tile that a driver would hand to an accelerator."""

    def catch(executor, device, task, rows, *rest):
        raise Caught(executor, task, rows)

    def whole_run(executor, program, inputs):
        carry, stride = executor.restart.jitted(inputs, executor.start.jitted(inputs, None)), unit_of(program)
        for advance in (
            executor.whole_strides(tuple(program.foreseen(0, stride)[0].items()), stride),
            executor.any_steps,
        ):
            carry = advance.jitted(inputs, Clock.of(0, 0), count(100), carry)
        return jax.tree.leaves(executor.finish.jitted(inputs, Clock.of(100, 100), carry, None))

    def lower(analysis, model, **keywords):
        with pytest.raises(Caught) as caught:
            analysis(model, replicas=4096, dtype="float32", **keywords)
        executor, task, rows = caught.value.args
        assert len(rows) == 4096
        leaves, structure = jax.tree.flatten(task.inputs(rows))
        function = jax.jit(lambda leaves: whole_run(executor, task.program, jax.tree.unflatten(structure, leaves)))
        with precision("float32"):
            return jax.export.export(function, platforms=["cuda", "tpu"])(leaves).mlir_module()

    monkeypatch.setattr(Machine, "is_cpu", lambda self: False)
    monkeypatch.setattr(blocks, "Tile", catch)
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


@pytest.mark.medium
def test_faults_would_be_seen(lowered):
    def model(step):
        return js.Map(step, lambda key: jax.random.normal(key, (3, 3)))

    assert faults(lowered(js.simulate, model(lambda x: jnp.linalg.qr(x)[0])))
    assert faults(lowered(js.simulate, model(lambda x: jnp.dot(x, x, precision="default")))) == {"rounded product"}
    assert faults("stablehlo.constant dense<1.0> : tensor<3xf64>") == {"f64"}
    with pytest.raises((NotImplementedError, ValueError), match="callback"):
        lowered(js.simulate, model(lambda x: jax.pure_callback(abs, x, x, vmap_method="expand_dims")))
