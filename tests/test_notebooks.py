import contextlib
import re

import nbformat
import pytest

from docs.notebooks import NOTEBOOKS, executed, kept_small

pytestmark = pytest.mark.optimised


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def pictures(notebook):
    return [sum("image/png" in own.get("data", {}) for own in cell.outputs) for cell in code_cells(notebook)]


def warnings_in(notebook):
    return [own.text for cell in code_cells(notebook) for own in cell.outputs if "Warning" in own.get("text", "")]


def test_they_begin_alike():
    (first,) = {nbformat.read(path, 4).cells[0].source for path in NOTEBOOKS}
    assert 'SOURCE = ""' in first


@pytest.mark.parametrize(
    ("source", "is_there", "commands"),
    [("", True, []), ("", False, None), ("jaxsim", True, None), ("my jaxsim.whl", False, ['"my jaxsim.whl"'])],
)
def test_the_first_cell_installs_only_a_file_or_an_address(source, is_there, commands, monkeypatch):
    cell = nbformat.read(NOTEBOOKS[0], 4).cells[0].source.replace('SOURCE = ""', f"SOURCE = {source!r}")
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [name] * is_there)
    code, installed = re.sub(r"%pip install --quiet (.*)", r"install(f'\1')", cell), []
    with pytest.raises(SystemExit, match="Set SOURCE") if commands is None else contextlib.nullcontext():
        exec(code, {"install": installed.append})
    assert installed == (commands or [])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_saved_with_the_outputs_of_one_run_and_is_small(path):
    cells = code_cells(notebook := nbformat.read(path, 4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(pictures(notebook))
    assert warnings_in(notebook) == []
    assert path.stat().st_size < 200_000


def test_saving_drops_a_progress_bar_and_keeps_a_shells_lines():
    texts = "\r 10%\r 90%\r    \r", "\r 50%\r   \rright\r\nfast\r\n"
    outputs = [nbformat.v4.new_output("stream", text=own) for own in texts]
    notebook = kept_small(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=outputs)]))
    assert [own.text for own in notebook.cells[0].outputs] == ["right\nfast\n"]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_draws_without_a_warning(path):
    notebook = executed(path)
    assert pictures(notebook) == pictures(nbformat.read(path, 4))
    assert warnings_in(notebook) == []
