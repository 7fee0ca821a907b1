from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebooks_are_found():
    assert {"tour", "thesis_table", "large_study"} <= {path.stem for path in NOTEBOOKS}


@each_notebook
def test_stored_without_output(path):
    for cell in code_cells(nbformat.read(path, 4)):
        assert not cell.outputs
        assert cell.execution_count is None


@each_notebook
def test_runs_at_small_size_without_warnings(path, tmp_path, monkeypatch):
    monkeypatch.setenv("ALT_JAX_QUICK", "1")
    for name in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
