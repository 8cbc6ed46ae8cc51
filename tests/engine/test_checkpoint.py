import errno
import json
import os
import signal
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.cli import main
from jaxsim.execute import cpu
from jaxsim.execute.processes import Cluster
from jaxsim.execute.tile import Tile
from jaxsim.run import blocks
from jaxsim.run.checkpoints import folder as checkpoint
from tests.support import BACKENDS, CSG, WALK, as_on_a_gpu, coin_walk, ended, python, slow_among

TRACES = {"even": js.Trace(every=7), "log": js.Running("mean", per_decade=4)}


def walks(model=WALK, **keywords):
    usual = {"replicas": 40, "steps": 200, "burn_in": 70, "observe": "mean", "engine": "scan"}
    return js.simulate(model, **usual | keywords)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def work(monkeypatch):
    """The steps of each block. A save follows every block."""
    taken, advance = [], Tile.advance
    monkeypatch.setattr(Tile, "advance", lambda self, steps: taken.append(steps) or advance(self, steps))
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 1e-9)
    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    monkeypatch.setattr(checkpoint, "SHARE", np.inf)
    return taken


CALLS = {
    "simulate": lambda steps, **rest: js.simulate(
        CSG(5), steps=steps, replicas=20, burn_in=100, sweep={"gamma": [8, 12]}, observe=["lifetime", TRACES], **rest
    ),
    "lyapunov": lambda steps, **rest: js.lyapunov_spectrum(
        js.models.Henon(), steps=steps, replicas=8, burn_in=21, running_every=50, **rest
    ),
    "cycles": lambda steps, **rest: js.find_cycles(
        js.models.ConfusedBitGenerator(8), steps=4 * steps, replicas=50, **rest
    ),
}


@pytest.fixture(params=slow_among(BACKENDS, ["gpu"]))
def backend(request):
    with BACKENDS[request.param]():
        yield


@pytest.mark.medium
@pytest.mark.parametrize("name", slow_among(CALLS, ["lyapunov", "cycles"]))
def test_a_run_resumes_and_extends_bit_for_bit(name, backend, work, tmp_path, monkeypatch):
    call = CALLS[name]
    whole, unbroken, save = call(301), len(work), checkpoint.Checkpoint.save

    def interrupt(self):
        """By the work done, since the threads' timing decides how many blocks lie between two saves."""
        save(self)
        if len(work) >= 2:
            work.clear()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "save", interrupt)
        for _ in range(2):
            work.clear()
            with pytest.raises(KeyboardInterrupt):
                call(301, checkpoint=tmp_path / "broken")
    work.clear()
    xr.testing.assert_identical(call(301, checkpoint=tmp_path / "broken"), whole)
    assert 0 < len(work) < unbroken

    call(131, checkpoint=tmp_path / "short")
    work.clear()
    xr.testing.assert_identical(call(301, checkpoint=tmp_path / "short"), whole)
    assert 0 < len(work) < unbroken
    assert len(list((tmp_path / "broken").glob("records-*"))) < 10


def test_another_machine_cuts_its_own_tiles_and_a_state_may_hold_a_key(work, tmp_path, monkeypatch):
    model = js.Map(lambda key_: jax.random.split(key_)[0], lambda key: key)
    walks(model, steps=128, observe="final_state", checkpoint=tmp_path)
    monkeypatch.setattr(cpu, "cores", lambda: 7)
    work.clear()
    resumed = walks(model, steps=192, observe="final_state", checkpoint=tmp_path)
    assert work == [64] * (7 if jax.default_backend() == "cpu" else 1)
    xr.testing.assert_identical(resumed, walks(model, steps=192, observe="final_state"))


@pytest.mark.medium
@pytest.mark.parametrize(("first", "second"), [("cpu", "gpu"), ("gpu", "cpu")])
def test_a_checkpoint_moves_between_a_laptop_and_a_gpu(first, second, work, tmp_path, monkeypatch):
    """Each goes on in its own tiles: the GPU in one that takes every step at most once, and the CPU in narrow ones."""
    monkeypatch.setattr(cpu, "cores", lambda: 3)
    whole, advance = walks(steps=1024), Tile.advance

    def until_interrupted(self, steps):
        if len(work) >= (35 if first == "cpu" else 9):
            raise KeyboardInterrupt
        return advance(self, steps)

    work.clear()
    with BACKENDS[first](), monkeypatch.context() as patch:
        patch.setattr(Tile, "advance", until_interrupted)
        with pytest.raises(KeyboardInterrupt):
            walks(steps=1024, checkpoint=tmp_path)
    work.clear()
    with BACKENDS[second]():
        xr.testing.assert_identical(walks(steps=1024, checkpoint=tmp_path), whole)
    assert sum(work) == 3 * (1024 - 7 * 64) if second == "cpu" else 0 < sum(work) < 1024


def test_replicas_at_many_steps_meet_in_one_wide_tile(work, tmp_path, monkeypatch):
    """Seven tiles of a laptop are each stopped at another step."""
    monkeypatch.setattr(cpu, "cores", lambda: 7)
    whole, ends = walks(steps=1024), iter(range(1, 8))

    def stop_early(self, job, tile, goal):
        tile.advance(70)
        for _ in range(next(ends)):
            tile.advance(64)
            self._mark(tile)
        self._keep(job, tile)
        return True

    with monkeypatch.context() as patch:
        patch.setattr(blocks.Work, "_take_tile", stop_early)
        with pytest.raises(ValueError, match="not enough values"):
            walks(steps=1024, checkpoint=tmp_path)
    work.clear()
    with as_on_a_gpu():
        xr.testing.assert_identical(walks(steps=1024, checkpoint=tmp_path), whole)
    assert sum(work) == 1024 - 64


@pytest.mark.medium
def test_slow_saves_are_rare(tmp_path, monkeypatch):
    saves = []
    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 1e-9)
    monkeypatch.setattr(checkpoint.Archive, "flush", lambda self: saves.append(time.monotonic()) or time.sleep(0.01))
    walks(steps=30_000, checkpoint=tmp_path)
    assert np.all(np.diff(saves[:-1]) >= 0.01 / 0.02)
    assert len(saves) >= 2


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"model": WALK.replace(bias=0.4)}, "the parameter bias 0.5, not 0.4"),
        ({"sweep": {"bias": [0.1, 0.5]}}, r"the parameter bias 0.5, not \[0.1, 0.5\]"),
        ({"model": CSG()}, 'the model "Map", not "ConfusedSequenceGenerator"'),
        (
            {"model": js.Map(lambda x, key, bias: coin_walk(x, key, bias) + 1, WALK.start, {"bias": 0.5})},
            "code for the model",
        ),
        ({"observe": {"mean": lambda x, output: 2 * x}}, "code for the observables"),
        ({"observe": "trace"}, r'observe \["mean"\], not \["trace"\]'),
        ({"initial_states": np.arange(40)}, "initial_states null"),
        ({"replicas": 39}, "replicas 40, not 39"),
        ({"burn_in": 0}, "burn_in 70, not 0"),
        ({"dtype": "float64"}, "dtype"),
        ({"steps": 199}, "steps 200, which can be raised"),
    ],
)
def test_another_run_is_refused(change, difference, tmp_path):
    walks(checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"is of another run: it has .*{difference}"):
        walks(checkpoint=tmp_path, **change)
    assert contents(tmp_path) == before


def halving(slope):
    half = jax.custom_jvp(lambda x: x / 2)
    half.defjvp(lambda x, dx: (half(*x), slope * dx[0]))
    return js.Map(lambda x: half(x), jax.random.uniform)


def averages(step, **keywords):
    return lambda **rest: js.simulate(js.Map(step, lambda key: jax.random.uniform(key, (3,))), **keywords | rest)


EDITS = {
    "a constant": [averages(lambda x, r=r: r * x * (1 - x)) for r in (3.9, 3.91)],
    "a small increment": [averages(lambda x, a=a: x + 1e-3 * (a - x)) for a in (2.0, 2.1)],
    "a setting": [averages(lambda x, widths=widths: jnp.pad(x[1:], widths)) for widths in [(1, 0), (0, 1)]],
    "a callback": [
        averages(lambda x, f=f: jax.pure_callback(f, x, x, vmap_method="expand_dims")) for f in (np.sin, np.cos)
    ],
    "an observable": [averages(jnp.cos, observe={"x": lambda x, _, n=n: x**n}) for n in (2, 3)],
    "a sparse trace": [averages(jnp.cos, observe={"x": js.Trace(lambda x, _, n=n: x**n, every=50)}) for n in (2, 3)],
    "a later time": [averages(lambda x, t, end=end: x + (t < end) / 2) for end in (10, 50)],
    "a trace's steps": [averages(jnp.cos, observe={"x": js.Trace(at=[10, last])}) for last in (20, 90)],
    "a histogram's range": [averages(jnp.cos, observe={"x": js.Histogram(bins=2, range=(0, top))}) for top in (8, 9)],
    "a derivative": [lambda slope=slope, **rest: js.lyapunov_spectrum(halving(slope), **rest) for slope in (0.5, 0.6)],
}


@pytest.mark.medium
@pytest.mark.parametrize("edit", slow_among(EDITS, [*EDITS][1:]))
def test_an_edit_is_refused_after_an_upgrade_and_the_same_code_goes_on(edit, tmp_path):
    sizes = {"replicas": 4, "check": False, "engine": "scan", "checkpoint": tmp_path}
    (before, after), file = EDITS[edit], tmp_path / "checkpoint.json"
    before(steps=100, **sizes)
    file.write_text(json.dumps(json.loads(file.read_text()) | {"versions": "another JAX", "code": {}}))
    with pytest.raises(ValueError, match="other code for the"):
        after(steps=200, **sizes)
    with pytest.warns(UserWarning, match="made with another JAX. Its code gives the same on a few states"):
        resumed = before(steps=200, **sizes)
    xr.testing.assert_identical(resumed, before(steps=200, **sizes | {"checkpoint": None}))


def test_code_with_the_same_trace_goes_on_quietly_after_an_upgrade_though_its_callback_counts(tmp_path):
    def count(x):
        nonlocal calls
        calls += 1

    calls, file = 0, tmp_path / "checkpoint.json"
    run = averages(lambda x: jax.debug.callback(count, x) or x / 2, replicas=2, check=False, checkpoint=tmp_path)
    run(steps=64), run(steps=128)
    file.write_text(json.dumps(json.loads(file.read_text()) | {"versions": "another JAX"}))
    with warnings.catch_warnings(action="error"):
        assert run(steps=192).attrs["steps"] == 192
    assert calls >= 2 * 192


def test_arrays_are_stored_by_name(tmp_path):
    js.simulate(
        js.Map(lambda x: x, lambda key: {"a b?": 2.5}), replicas=3, steps=64, observe="mean", checkpoint=tmp_path
    )
    stored = {name.rpartition("/")[2]: array for name, array in np.load(next(tmp_path.glob("records-*"))).items()}
    assert set(stored["state['a b%3F']"]) == {2.5}
    assert set(stored["notes['mean'][1]['a b%3F'].high"]) == {160}


@pytest.mark.medium
def test_a_constant_deep_in_the_code_is_noticed(tmp_path):
    def model(couplings):
        return js.Map(jax.jit(lambda x: jnp.tanh(couplings @ x)), lambda key: jnp.ones(2))

    walks(model(np.eye(2)), checkpoint=tmp_path)
    walks(model(np.eye(2)), checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other code for the model"):
        walks(model(1.001 * np.eye(2)), checkpoint=tmp_path)


@pytest.mark.medium
def test_an_observable_sized_for_the_run_cannot_be_extended(tmp_path):
    class Share(js.Mean):
        def for_run(self, steps):
            return js.Mean(lambda x, output: x / steps)

    walks(observe={"share": Share()}, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="share sized for steps 200, not 300"):
        walks(observe={"share": Share()}, steps=300, checkpoint=tmp_path)


@pytest.mark.parametrize("name", ["checkpoint.json", "records-*"])
def test_damage_is_named_and_nothing_is_destroyed(name, tmp_path):
    whole = walks(checkpoint=tmp_path)
    file, before = next(tmp_path.glob(name)), contents(tmp_path)
    data = file.read_bytes()
    place = data.index(b"\n") + 1
    for damaged in b"", data[: len(data) // 2], data[:-1], data[:place] + b"\xff\xfe" + data[place + 2 :]:
        file.write_bytes(damaged)
        with pytest.raises(ValueError, match=f"{file.name}.* truncated or damaged"):
            walks(checkpoint=tmp_path)
        assert contents(tmp_path) == before | {file.name: damaged}
    if name.startswith("records"):
        file.unlink()
        xr.testing.assert_identical(walks(checkpoint=tmp_path), whole)


def test_a_full_disk_destroys_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "")

    walks(checkpoint=tmp_path)
    before, flush = set(tmp_path.iterdir()), checkpoint.Archive.flush
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Archive, "flush", lambda self: patch.setattr(os, "fsync", full) or flush(self))
        with pytest.raises(OSError, match=r"No space left on device.* is intact"):
            walks(steps=400, checkpoint=tmp_path)
    assert set(tmp_path.iterdir()) == before
    xr.testing.assert_identical(walks(steps=400, checkpoint=tmp_path), walks(steps=400))


def test_a_newer_format_a_second_run_and_a_file_are_refused(tmp_path):
    (tmp_path / "checkpoint.json").write_text('{"format": 4}')
    with pytest.raises(ValueError, match="has format 4, and this jaxsim reads up to 3"):
        walks(checkpoint=tmp_path)
    with pytest.raises(OSError, match="it is a file"):
        walks(checkpoint=tmp_path / "checkpoint.json")
    (tmp_path / "checkpoint.json").unlink()
    with checkpoint._claimed(tmp_path, Cluster()), pytest.raises(OSError, match="in use"):
        walks(checkpoint=tmp_path)


EAGER = """
import signal, sys
from jaxsim.cli import main
from jaxsim.run.checkpoints import folder as checkpoint
from jaxsim.run import blocks
checkpoint.SECONDS, checkpoint.SHARE, blocks.BLOCK_SECONDS = 0, float("inf"), 1e-9
signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background inherits its absence.
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_process_is_killed_in_mid_write_and_interrupted(tmp_path):
    line = f"run csg --replicas 64 --steps 30000 --checkpoint {tmp_path} --out {tmp_path}/runs.nc".split()
    for sign, status, awaited in (signal.SIGKILL, -9, ".jaxsim-*.npz"), (signal.SIGINT, 130, "records-*"):
        process, seen, before = python("-c", EAGER, *line), set(), set(tmp_path.iterdir())
        while len(seen - before) < 6 and process.poll() is None:
            seen |= set(tmp_path.glob(awaited))
        process.send_signal(sign)
        message = ended(process, status)[1]
    assert "the same command resumes" in message
    assert main(line) == 0
    xr.testing.assert_equal(js.load(tmp_path / "runs.nc"), js.simulate(CSG(), replicas=64, steps=30_000))
    assert not list(tmp_path.glob(".jaxsim-*"))


@pytest.mark.medium
def test_an_extension_that_saved_nothing_leaves_the_finished_run(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    finished = js.simulate(WALK, replicas=2, steps=128, checkpoint=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", full_disk)
        with pytest.raises(OSError, match="No space"):
            js.simulate(WALK, replicas=2, steps=640, checkpoint=tmp_path)
    xr.testing.assert_identical(js.simulate(WALK, replicas=2, steps=128, checkpoint=tmp_path), finished)
