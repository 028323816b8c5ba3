"""Run the demos, and store each as a notebook with its pictures: `python demos/make_notebooks.py [SCRIPT ...]`."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from PIL import Image


def shrunk(original: Image.Image) -> bytes:
    """With 32 levels of each colour, which saves much space. A palette would falsify the colour bars."""
    picture = original.convert("RGB").point(lambda level: round(round(level * 31 / 255) * 255 / 31))
    picture.save(file := io.BytesIO(), "png", optimize=True)
    return file.getvalue()


def make_notebook(script: Path) -> None:
    notebook = jupytext.read(script)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, kernel_name="python3", record_timing=False).execute(cwd=folder)
    notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    for number, cell in enumerate(notebook.cells):
        cell.id, cell.metadata = f"cell-{number}", {}
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
                output.data["image/png"] = base64.b64encode(shrunk(picture)).decode()
    nbformat.write(notebook, script.with_suffix(".ipynb"))


if __name__ == "__main__":
    for script in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("[0-9]*.py"))):
        make_notebook(script)
        print(script.with_suffix(".ipynb"))
