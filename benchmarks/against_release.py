"""The paper's scheme against the last core that was written for it alone. It may lose a tenth at most."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.cases import ROOT, Case
from verification.page import Criterion, Section, table

RELEASE = "0dc4c8b"
# With the steps in a turn, and the number of runs. A run's first turn is not timed: it has the set-up.
RACES = {
    Case("single", 64, 400): (40, 20),
    Case("single", 256, 400): (5, 2),
    Case("single", 64, 400, degree=2): (10, 3),
    Case("chemotaxis", 32, 120): (2, 2),
}


def measure() -> Section:
    rows, ratios = [], []
    with _stepper(_checked_out()) as old, _stepper(ROOT) as new:
        for case, (burst, runs) in RACES.items():
            seconds, turns = {old: 0.0, new: 0.0}, case.steps // burst - 1
            request = {"name": case.preset, "resolution": case.resolution, "degree": case.degree}
            request["time_step"] = case.time_step
            for run in range(-1, runs):  # the first one loads every kernel
                for process in seconds:
                    _ask(process, request)
                    _ask(process, burst)
                for turn in range(turns if run >= 0 else 3):
                    for process in (old, new) if turn % 2 else (new, old):
                        seconds[process] += _ask(process, burst) * (run >= 0)
            ratios.append(seconds[new] / seconds[old])
            steps = runs * turns * burst
            rows.append(
                [case, *(f"{1e3 * total / steps:.2f}" for total in seconds.values()), f"{ratios[-1]:.2f}"]
            )
    return Section(
        [Criterion(f"A step's time over that of {RELEASE}", ratios, high=1.1, style=".2f")],
        [table(["Case", f"{RELEASE} (ms)", "Now (ms)", "Ratio"], rows)],
    )


def _checked_out() -> Path:
    folder = ROOT / "build" / RELEASE
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASE, "plugin", "solver"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def _stepper(tree: Path) -> "subprocess.Popen[str]":
    path = os.pathsep.join(str(tree / folder) for folder in ("plugin", "solver"))
    command = [sys.executable, str(ROOT / "benchmarks/peers/timed_steps.py")]
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env=os.environ | {"PYTHONPATH": path}
    )


def _ask(process: "subprocess.Popen[str]", request: object) -> float:
    assert process.stdin and process.stdout
    time.sleep(0.005)  # until the other one's threads sleep
    print(json.dumps(request), file=process.stdin, flush=True)
    return float(process.stdout.readline())
