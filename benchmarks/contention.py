"""Threads against one thread, while something else wants the cores."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from benchmarks.cases import WARM_UP_STEPS, Case
from benchmarks.ours import step_times
from savfem._kernels.threads import pool
from verification.page import Criterion, Section, table

RENDERING = """
from paraview.simple import *
Show(Sphere(ThetaResolution=200, PhiResolution=200))
view = Render()
view.ViewSize = 1200, 800
print(flush=True)
while True:
    GetActiveCamera().Azimuth(1)
    Render()
"""
# Each prints a line when it is under way.
RIVALS = {
    "nothing": [sys.executable, "-c", "print(flush=True)"],
    "a busy process": [sys.executable, "-c", "print(flush=True)\nwhile True: pass"],
    "ParaView rendering": ["xvfb-run", "-a", "pvpython", "-c", RENDERING],
}
# Two runs of one and the same configuration differ by about this much.
NOISE = 0.05


def measure() -> Section:
    rows, ratios = [], []
    for rival, command in RIVALS.items():
        with running(command):
            for case in (Case("single", 256, 160), Case("chemotaxis", 40, 60)):
                alone, threaded = _mean_times(case)
                rows.append([rival, case, f"{1e3 * alone:.1f}", f"{1e3 * threaded:.1f}"])
                ratios += [threaded / alone] * (rival != "nothing")
    criterion = Criterion("Threads over one thread, beside another program", ratios, high=1 + NOISE)
    return Section([criterion], [table(["Beside", "Case", "One thread (ms)", "Threads (ms)"], rows)])


def _mean_times(case: Case, turn: int = 4) -> list[float]:
    """Means, since a median would hide the stalls. The two take turns of a few steps."""
    simulations, totals = {threads: case.simulation() for threads in (1, pool.size)}, [0.0, 0.0]
    for simulation in simulations.values():
        list(step_times(simulation, WARM_UP_STEPS))
    for first in range(WARM_UP_STEPS + 1, WARM_UP_STEPS + case.steps + 1, turn):
        for index, (threads, simulation) in enumerate(simulations.items()):
            with mock.patch.object(pool, "size", threads):
                totals[index] += sum(step_times(simulation, turn, first))
    return [total / case.steps for total in totals]


@contextmanager
def running(command: list[str]) -> Iterator[None]:
    # A new session would get a share of the processor to itself, so only the process group is new.
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, preexec_fn=os.setpgrp
    ) as process:
        try:
            if not (process.stdout and process.stdout.readline()):
                raise SystemExit(
                    f"{command[0]} did not start. This needs: sudo apt-get install paraview xvfb"
                )
            yield
        finally:
            os.killpg(process.pid, signal.SIGTERM)
