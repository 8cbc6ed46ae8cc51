"""Four CPU devices, and two processes on loopback, each beside a plain run."""

import json

import pytest

import jaxsim as js
from tests.engine.studies import STUDIES, assert_same
from tests.support import ended, python

ON_GPUS = """
import sys
from tests.engine.studies import STUDIES, js
from tests.support import as_on_a_gpu
with as_on_a_gpu():
    js.save(STUDIES["chaos"](), sys.argv[1])
"""


@pytest.mark.slow
def test_four_devices_and_a_checkpoint_that_moves_to_one(tmp_path):
    process = python("-m", "tests.engine.studies", tmp_path, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu")
    wide = python("-c", ON_GPUS, tmp_path / "wide.nc", JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu")
    assert ended(process)[0] == "4\n"
    ended(wide)
    assert_same("chaos", js.load(tmp_path / "wide.nc"), STUDIES["chaos"]())
    for name, study in STUDIES.items():
        assert_same(name, js.load(tmp_path / f"{name}-0.nc"), study())
    assert_same("game", STUDIES["game"](checkpoint=tmp_path / "game"), STUDIES["game"]())


@pytest.mark.slow
def test_two_processes(tmp_path, address):
    processes = [
        python("-m", "tests.engine.studies", tmp_path, address, index, JAX_PLATFORMS="cpu") for index in (0, 1)
    ]
    assert all(ended(process)[0].endswith("2\n") for process in processes)
    for name, study in STUDIES.items():
        alone = study()
        for index in 0, 1:
            assert_same(name, js.load(tmp_path / f"{name}-{index}.nc"), alone)


def joined(address, index, line):
    cluster = f"--coordinator {address} --processes 2 --process-id {index}"
    return python("-m", "jaxsim", *f"run table --replicas 9 {line} {cluster}".split(), JAX_PLATFORMS="cpu")


@pytest.mark.slow
def test_the_command_line_joins_and_one_process_writes(tmp_path, address):
    first, second = (joined(address, index, f"--json --out {tmp_path}/{index}.nc") for index in (0, 1))
    assert json.loads(ended(first)[0])["points"][0]["status"]["ok"] == 9
    assert ended(second)[0] == ""
    assert [file.name for file in tmp_path.iterdir()] == ["0.nc"]
    assert_same("table", js.load(tmp_path / "0.nc"), js.simulate(js.models.DecisionTable(), replicas=9))


@pytest.mark.slow
def test_processes_that_make_different_calls_all_stop(address):
    for process in [joined(address, index, f"--seed {index} --steps 1e12") for index in (0, 1)]:
        assert "all processes must make the same call, but process" in ended(process, 2)[1]
