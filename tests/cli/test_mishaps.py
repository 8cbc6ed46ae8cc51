"""A full disk, Ctrl-C at an awkward moment, and sizes that cannot work."""

import errno
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsim as js
from jaxsim.cli import main


def test_a_result_that_cannot_be_saved_goes_elsewhere(tmp_path, monkeypatch, capsys):
    (full := tmp_path / "full").mkdir()
    monkeypatch.chdir(tmp_path)
    write = Path.write_bytes

    def write_unless_full(path, data):
        if path.parent == full:
            raise OSError(errno.ENOSPC, "")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_unless_full)
    assert main(["run", "henon", "--replicas", "2", "--steps", "10", "--out", str(full / "a.nc")]) == 2
    said = capsys.readouterr()
    spare = re.search(r"No space left on device; the result was saved as '(.*)' instead", said.err)[1]
    assert js.load(spare).sizes["replica"] == 2
    assert "mean_square" in said.out


AWKWARD = {
    "in an import": "import signal; signal.raise_signal(signal.SIGINT)",
    "in a destructor": """
import signal, time
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
def wait():
    Doomed()
    for _ in range(600):
        time.sleep(0.1)
""",
}


@pytest.mark.parametrize("code", AWKWARD.values(), ids=AWKWARD)
def test_ctrl_c_is_never_lost(code, tmp_path):
    (tmp_path / "awkward.py").write_text(code)
    program = """
import signal, sys
from jaxsim.cli import commands, main
signal.signal(signal.SIGINT, signal.default_int_handler)
commands.models.callback = lambda as_json: __import__("awkward").wait()
sys.argv[1:] = ["models"]
sys.exit(main())
"""
    ended = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.strip()) == (130, "jaxsim: interrupted")


@pytest.mark.parametrize("flags", ["csg --memory 1e10", "sgen --memory 1e13", "kuramoto --oscillators 1e30"])
def test_a_size_that_cannot_fit_gets_one_line(flags, capsys):
    assert main(["run", *flags.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.filterwarnings("error:the sweep has")
def test_a_sweep_that_would_compile_for_hours_says_so_first():
    with pytest.raises(UserWarning, match=r"9,000 values of memory.* 2 hours"):
        js.simulate(js.models.ConfusedSequenceGenerator(), sweep={"memory": range(2, 9002)})
