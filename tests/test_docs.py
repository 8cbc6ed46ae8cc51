"""The manual's examples run, and its links lead somewhere."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.optimised

ROOT = Path(__file__).parent.parent
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)

# What installs, or takes minutes, has its own run in CI or in `make test-installs`. Here its arguments are checked.
STAND_INS = f"""
make() {{ command make --dry-run --directory "{ROOT}" "$@"; }}
pip() {{ test "$*" = "install ."; }}
python() {{ PYTHONPATH="{ROOT}" "{sys.executable}" "$@" --dry-run; }}
jaxsim() {{ if [ "$1" = check ]; then command jaxsim "$@" --help; else command jaxsim "$@"; fi; }}
srun() {{
    export SLURM_JOB_ID=1 SLURM_STEP_NODELIST=localhost SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_LOCALID=0
    export JAX_COORDINATOR_ADDRESS=localhost:$PORT JAX_COORDINATOR_BIND_ADDRESS=localhost:$PORT
    command "$@" --replicas 2 --steps 10
}}
"""


def examples(language):
    found = {page: [code for kind, code in FENCED.findall(text) if kind == language] for page, text in PAGES.items()}
    return [pytest.param("\n".join(blocks), id=page.name) for page, blocks in found.items() if blocks]


@pytest.mark.slow
@pytest.mark.parametrize("code", examples("python"))
def test_the_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": __name__})


@pytest.mark.slow
@pytest.mark.parametrize("code", examples("sh"))
def test_the_shell_examples_run(code, tmp_path):
    with socket.create_server(("localhost", 0)) as free:
        port = free.getsockname()[1]
    variables = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PORT": str(port)}
    command = ["bash", "-euc", STAND_INS + code]
    ended = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_no_example_is_in_a_language_that_is_not_run():
    assert {kind for text in PAGES.values() for kind, _ in FENCED.findall(text)} <= {"python", "sh", "json", ""}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", PAGES.get(page, "")), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings)}


def test_links_lead_somewhere():
    local = re.compile(r"\]\((?!https://)([^)#]*)#?([^)]*)\)")
    links = [
        (page.parent / file if file else page, anchor)
        for page, text in PAGES.items()
        for file, anchor in local.findall(FENCED.sub("", text))
    ]
    assert links
    assert [(path, anchor) for path, anchor in links if not path.exists() or anchor not in anchors(path)] == []
