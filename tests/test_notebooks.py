import os
from pathlib import Path

import nbclient
import nbformat
import pytest

pytestmark = pytest.mark.optimised

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_they_hold_no_outputs_and_begin_alike():
    each = [code_cells(nbformat.read(path, 4)) for path in NOTEBOOKS]
    assert len(each) == 5
    assert not any(cell.outputs or cell.execution_count for cells in each for cell in cells)
    (first,) = {cells[0].source for cells in each}
    assert 'SOURCE = ""' in first


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_draws_without_a_warning(path, tmp_path):
    notebook = nbformat.read(path, 4)
    as_for_users = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_NUMPY"))}
    nbclient.NotebookClient(notebook, timeout=900).execute(cwd=tmp_path, env=as_for_users)
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    drawing = [cell for cell in code_cells(notebook) if "js.plot." in cell.source]
    assert len(drawing) >= 2
    assert all(sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1 for cell in drawing)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
