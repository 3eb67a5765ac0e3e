"""Runs notebooks in an empty folder. As a script, it also stores their outputs."""

import sys
import tempfile

import nbformat
from nbclient import NotebookClient


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=600, record_timing=False)
        client.execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # A progress bar erases itself on screen, but would be stored frame by frame.
            cell.outputs = [output for output in cell.outputs if "\r" not in output.get("text", "")]
    return notebook


if __name__ == "__main__":
    for path in sys.argv[1:]:
        nbformat.write(executed(path), path)
