"""The tutorial, its notebook and the new model, run as they are written."""

import os
import re
import shlex
import sys

import nbclient
import nbformat
from numpy.testing import assert_allclose

from paraview_programs import run
from pvtumour.cli import main
from saved_runs import read_table, require_drawing
from support import ROOT, mpirun


def test_the_tutorials_command_has_the_panels_values_and_gives_the_volumes_it_states(
    tmp_path, monkeypatch, capfd
):
    require_drawing()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    lines = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", "").splitlines()
    compute, draw = (shlex.split(line)[1:] for line in lines)
    flags = {
        flag: os.path.basename(value) for flag, value in zip(compute[2:-2:2], compute[3::2], strict=False)
    }
    panel = re.findall(r"\| \*\*(.*?)(?: File)?\*\* \| `(.*?)`", page)
    assert flags == {"--" + label.lower().replace(" ", "-"): value for label, value in panel}

    assert main(compute) == main(draw) == 0 and "warning" not in capfd.readouterr().err.lower()
    history = read_table(tmp_path / "treated")
    volumes = [history["tumour_volume"][abs(history["time"] - t).argmin()] for t in (0, 0.04, 0.07, 0.1)]
    stated = re.findall(r"\d\.\d", re.search("The tumour starts at .*", page)[0])
    assert stated == [f"{volume / 1000:.1f}" for volume in volumes]


def test_the_notebook_shows_each_picture_once_and_no_pixels_as_numbers(tmp_path):
    require_drawing()
    (tmp_path / "organ").symlink_to(ROOT / "examples/organ")
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    pictures = [sum("image/png" in output.get("data", {}) for output in cell) for cell in outputs]
    assert pictures == [0, 0, 1, 1, 1]
    text = "".join(o.get("text") or o.data["text/plain"] for cell in outputs for o in cell)
    assert "\ntreated: 5.6 cm³" in text and not re.search(r"\[\[|Warning", text), text


def test_a_model_added_as_the_manual_says_passes_its_check_and_runs_on_two_ranks(tmp_path):
    page = (ROOT / "docs/adding-a-model.md").read_text(encoding="utf-8")
    model, check = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(model.splitlines()) <= 60
    # As if it lay beside the other models. A copy of the solver would have its kernels compiled again.
    (tmp_path / "models").mkdir()
    (tmp_path / "models/invasion.py").write_text(model, encoding="utf-8")
    found = "import savfem.models\nsavfem.models.__path__.append('models')\n"
    (tmp_path / "check.py").write_text(found + check, encoding="utf-8")
    assert "Warning" not in run([sys.executable, "check.py"], cwd=tmp_path)

    (tmp_path / "command.py").write_text(f"{found}from pvtumour.cli import main\nraise SystemExit(main())")
    lines = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].splitlines()
    start, resume = (["command.py", *shlex.split(line.partition("pvtumour")[2])] for line in lines)
    finished = mpirun(2, *start, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    run([sys.executable, *resume], cwd=tmp_path)
    run([sys.executable, *start, "--end-time", "6", "--out", "alone"], cwd=tmp_path)
    together, alone = (read_table(tmp_path / name) for name in ("run", "alone"))
    assert len(list((tmp_path / "run").rglob("*.pvtu"))) == 3
    for name in alone.dtype.names:
        assert_allclose(together[name], alone[name], rtol=1e-7)
