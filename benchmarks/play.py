"""Play in the real GUI, on a virtual screen, and see where a frame's time goes."""

import json
import os
import re
import subprocess
import sys
import tempfile

from benchmarks.cases import ROOT
from verification.page import Criterion, Section, table

SCENES = {"single": "`single`, 256 per side", "organ": "`organ`"}
# Run by ParaView itself. The first frames set up, so they do not count.
SCRIPT = """
import json, os, time
from paraview import simple
from pvtumour.algorithms.base import GrowthAlgorithm
from pvtumour.paraview.inside.proxies import HistoryFilter
from savfem.control.timeline import Timeline

seconds = {"solver": 0.0, "ours": 0.0, "progress": 0.0}
def clock(owner, name, *accounts):
    method = getattr(owner, name)
    def timed(*arguments):
        start, result = time.perf_counter(), method(*arguments)
        for account in accounts:
            seconds[account] += time.perf_counter() - start
        return result
    setattr(owner, name, timed)

simple.LoadState(SCENE + ".pvsm")
source, scene = simple.FindSource("Tumour Growth"), simple.GetAnimationScene()
if source.GetProperty("Resolution"):
    source.Resolution = "256"
source.EndTime = "0.06" if source.GetProperty("Resolution") else 0.06
source.Scheme = "euler"
source.UpdatePipelineInformation()
scene.UpdateAnimationUsingDataTimeSteps()
scene.GoToNext(), scene.GoToNext()
clock(Timeline, "at", "solver")
clock(GrowthAlgorithm, "_report_progress", "progress")
for algorithm in (GrowthAlgorithm, HistoryFilter):
    clock(algorithm, "ProcessRequest", "ours")
start = time.perf_counter()
scene.Play()
seconds["all"] = time.perf_counter() - start
frames = len(source.TimestepValues) - 3
os.write(1, f"report {json.dumps({name: total / frames for name, total in seconds.items()})}\\n".encode())
os._exit(0)
"""


def measure() -> Section:
    rows, shares = [], []
    for example, title in SCENES.items():
        report = _play(example)
        # ParaView repaints while it is told of the progress.
        solver, ours = report["solver"] - report["progress"], report["ours"] - report["solver"]
        parts = report["all"], solver, ours, report["all"] - solver - ours
        rows.append([title, *(f"{1e3 * seconds:.1f}" for seconds in parts)])
        shares.append(100 * ours / report["all"])
    header = ["Scene", "A frame (ms)", "The solver", "The rest of our code", "ParaView's filters and drawing"]
    return Section([Criterion("Our share outside the solver, in %", shares, high=2)], [table(header, rows)])


def _play(example: str) -> dict[str, float]:
    pvtumour = [sys.executable, "-m", "pvtumour"]
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {
            "PVTUMOUR_HOME": str(ROOT / "build/paraview-setup"),
            "XDG_CONFIG_HOME": folder,
        }
        with open(script := os.path.join(folder, "play.py"), "w") as stream:
            stream.write(f"SCENE = {str(ROOT / 'state_files' / example)!r}{SCRIPT}")
        subprocess.run([*pvtumour, "setup"], env=variables, check=True, capture_output=True)
        command = [
            "xvfb-run",
            "-a",
            "-s",
            "-screen 0 1400x1000x24",
            *pvtumour,
            "paraview",
            "--disable-registry",
        ]
        command += [f"--script={script}"]
        said = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=100)
    if not (report := re.search("report (.*)", said.stdout)):
        raise SystemExit(f"ParaView did not play {example}:\n{said.stdout}{said.stderr}")
    return json.loads(report[1])
