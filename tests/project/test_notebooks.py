"""Every notebook runs from top to bottom, at its small size, and draws something."""

import importlib.util
import json
import pathlib
import subprocess
import sys
import types

import pytest

NOTEBOOKS = sorted((pathlib.Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
COMPUTING_LONG = ("7-a-laboratory-campaign",)


def economies(path):
    """A first cell. With the suite's settings, it shares the suite's compiled code."""
    tests = str(pathlib.Path(__file__).parents[1])
    apply = f"economies.apply({path.stem in COMPUTING_LONG})"
    return f"import sys; sys.path.append({tests!r}); import economies; {apply}"


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs(path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.setenv("JBO_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(economies(path)))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_installs_from_colabs_secret_and_only_if_jbo_is_missing(path, monkeypatch):
    first_cell = "".join(json.loads(path.read_text(encoding="utf-8"))["cells"][1]["source"])
    commands = []
    monkeypatch.setattr(subprocess, "run", lambda command, check: commands.append(command))
    exec(first_cell, {})
    assert not commands

    colab = types.SimpleNamespace(userdata={"JBO_SOURCE": "file:///drive/jbo"})
    monkeypatch.setitem(sys.modules, "google.colab", colab)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    exec(first_cell, {})
    (command,) = commands
    assert command[1:4] == ["-m", "pip", "install"]
    assert command[-1].endswith("] @ file:///drive/jbo")
