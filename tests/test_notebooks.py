from pathlib import Path

import nbformat
import pytest
from notebook_runner import executed

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))


def kinds_of_output(notebook):
    return [
        {kind for output in cell.outputs for kind in output.get("data", ())}
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_the_kinds_of_output_it_stores(path):
    stored = kinds_of_output(nbformat.read(path, as_version=4))
    assert kinds_of_output(executed(path)) == stored
    assert any("image/png" in kinds for kinds in stored)
