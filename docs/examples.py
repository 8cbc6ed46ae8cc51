"""Runs the manual's examples, and writes their outputs and pictures into its pages: `python -m docs.examples [PAGE]`.

A page's `python` and `sh` blocks run in turn, in one empty folder. The `text` block right after one holds its output.
A picture that the page shows is renewed if an example has saved one of that name.
"""

import contextlib
import io
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import jaxsim as js

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"(?ms)^```(python|sh)\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?")
PICTURE = re.compile(r'<img src="([^"]+\.png)"')

# What installs, or takes minutes, has its own run in CI or in `make test-installs`. Here its arguments are checked.
STAND_INS = f"""
make() {{ command make --dry-run --directory "{ROOT}" "$@" > /dev/null; }}
pip() {{ test "$*" = "install ."; }}
python() {{ PYTHONPATH="{ROOT}" "{sys.executable}" "$@" --dry-run > /dev/null; }}
jaxsim() {{ if [ "$1" = check ]; then command jaxsim "$@" --help > /dev/null; else command jaxsim "$@"; fi; }}
srun() {{
    export SLURM_JOB_ID=1 SLURM_STEP_NODELIST=localhost SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_LOCALID=0
    export JAX_COORDINATOR_ADDRESS=localhost:$PORT JAX_COORDINATOR_BIND_ADDRESS=localhost:$PORT
    command "$@" --replicas 2 --steps 10 &> /dev/null
}}
"""


def outputs_of(page: Path, folder: Path) -> list[str]:
    """What each of its examples prints. Tables show their doubts, so the warnings are left out."""
    names, outputs = {"__name__": __name__}, []
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore", category=js.DoubtWarning):
        for language, code, _ in EXAMPLE.findall(page.read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names) if language == "python" else print(_in_a_shell(code), end="")
            outputs.append("".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines()))
    plt.close("all")
    return outputs


def _in_a_shell(code: str) -> str:
    with socket.create_server(("localhost", 0)) as free:
        port = free.getsockname()[1]
    variables = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PORT": str(port),
    }
    ended = subprocess.run(["bash", "-euc", STAND_INS + code], env=variables, capture_output=True, encoding="utf-8")
    if ended.returncode:
        raise RuntimeError(f"{code}ended with {ended.returncode}: {ended.stderr}")
    return "".join(re.findall(r"(?m)^jaxsim: .*\n", ended.stderr)) + ended.stdout


def shrunk(picture: Image.Image) -> Image.Image:
    """With a palette, which makes its file a third as large."""
    return picture.convert("RGB").quantize(255, Image.Quantize.FASTOCTREE)


def renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        outputs, text = iter(outputs_of(page, Path(folder))), page.read_text("utf-8")
        for picture in PICTURE.findall(text):
            if (saved := Path(folder, Path(picture).name)).exists():
                shrunk(Image.open(saved)).save(page.parent / picture, optimize=True)

    def with_output(example: re.Match[str]) -> str:
        output = next(outputs)
        return f"```{example[1]}\n{example[2]}```" + f"\n\n```text\n{output}```" * bool(output)

    page.write_text(EXAMPLE.sub(with_output, text), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    if unknown := {*sys.argv[1:]} - {page.stem for page in PAGES}:
        sys.exit(f"There is no page called {min(unknown)}.")
    for page in PAGES:
        if page.stem in sys.argv[1:] or (not sys.argv[1:] and EXAMPLE.search(page.read_text("utf-8"))):
            start = time.perf_counter()
            renew(page)
            print(f"{page.relative_to(ROOT)}, {time.perf_counter() - start:.0f} s", flush=True)
