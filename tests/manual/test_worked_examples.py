"""The tutorial, its notebook and the new scheme, run as they are written."""

import os
import re
import shlex
import shutil
import sys

import nbclient
import nbformat

from paraview_programs import run
from pvtumour.cli import main
from saved_runs import read_table, require_drawing
from support import ROOT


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


def test_a_scheme_added_as_the_manual_says_passes_its_check(tmp_path):
    page = (ROOT / "docs/adding-a-scheme.md").read_text(encoding="utf-8")
    scheme, check = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    shutil.copytree(ROOT / "plugin/pvtumour", tmp_path / "plugin/pvtumour")
    for diff in re.finditer(r"```diff\n(.*?)```", page, re.DOTALL):
        file = tmp_path / re.findall(r"`(\S+)`:\n", page[: diff.start()])[-1]
        old, new = ("".join(re.findall(f"^[ {sign}](.*\n)", diff[1], re.MULTILINE)) for sign in "-+")
        source = file.read_text(encoding="utf-8")
        assert source.count(old) == 1
        file.write_text(source.replace(old, new), encoding="utf-8")
    # The solver stays where it is, or its kernels would be compiled again.
    (tmp_path / "damped.py").write_text(scheme, encoding="utf-8")
    (tmp_path / "plugin/check.py").write_text(
        f"import savfem.schemes\nsavfem.schemes.__path__.append('.')\n{check}", encoding="utf-8"
    )
    said = run([sys.executable, "plugin/check.py"], cwd=tmp_path)
    assert "The tumour's mass may be off" in said and "The step is too large" not in said
