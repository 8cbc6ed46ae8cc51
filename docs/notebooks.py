"""Runs the notebooks, and saves them with their outputs: `python -m docs.notebooks [NUMBER]`."""

import base64
import io
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

from docs.examples import ROOT, shrunk

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def executed(path: Path) -> nbformat.NotebookNode:
    """In an empty folder, with JAX set as it is for a user."""
    variables = {name: own for name, own in os.environ.items() if not name.startswith(("XLA_", "JAX_NUMPY"))}
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    client = nbclient.NotebookClient(nbformat.read(path, 4), timeout=900, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as folder:
        return client.execute(cwd=folder, env=variables)


def kept_small(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Without progress bars and the HTML twins of tables, and with a palette in each picture."""
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for stream in (own for own in cell.outputs if "text" in own):  # A shell's lines end in both signs.
            stream.text = re.sub(r"(?m)^.*\r", "", stream.text.replace("\r\n", "\n"))
        cell.outputs = [own for own in cell.outputs if own.get("text", "a picture").strip()]
        for data in (own["data"] for own in cell.outputs if "data" in own):
            data.pop("text/html", None)
            if "image/png" in data:
                picture = Image.open(io.BytesIO(base64.b64decode(data["image/png"])))
                shrunk(picture).save(small := io.BytesIO(), "png", optimize=True)
                data["image/png"] = base64.b64encode(small.getvalue()).decode()
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.pop("widgets", None)
    return notebook


if __name__ == "__main__":
    for path in NOTEBOOKS:
        if not sys.argv[1:] or path.name.partition("-")[0] in sys.argv[1:]:
            start = time.perf_counter()
            nbformat.write(kept_small(executed(path)), path)
            print(f"{path.name}, {time.perf_counter() - start:.0f} s", flush=True)
