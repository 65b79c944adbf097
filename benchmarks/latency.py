"""How long a user waits for the first step, and for a frame that is already computed."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from time import perf_counter

import pvtumour
import savfem
from pvtumour import TumourGrowthSource
from verification.page import Criterion, Section, table

IMPORTS = "import pyvista, numba"
FIRST_STEP = "import pvtumour; pvtumour.Simulation.preset('single', scheme='euler').at(5e-4)"


def measure() -> Section:
    for package in (pvtumour, savfem):  # an installed package has its bytecode, and a checkout may not
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as empty:
        compiling = _process_seconds(FIRST_STEP, NUMBA_CACHE_DIR=empty)
    pairs = [(_process_seconds(IMPORTS), _process_seconds(FIRST_STEP)) for _ in range(25)]
    imports, first = map(statistics.median, zip(*pairs, strict=True))

    source = TumourGrowthSource(resolution=256, time_step=5e-4, output_interval=5e-4)
    times = [k * 5e-4 for k in range(3, 23)]
    source.UpdateTimeStep(1e-3)
    step, frame = (statistics.median(_update_seconds(source, time) for time in times) for _ in range(2))
    rows = [
        ["A new process that imports pyvista and Numba", f"{imports:.2f} s"],
        ["A new process that takes the first step of `single`", f"{first:.2f} s"],
        ["The same, the very first time, when kernels are compiled", f"{compiling:.1f} s"],
        ["A step of `single` at 256 through the VTK pipeline", f"{1e3 * step:.1f} ms"],
        ["A cached frame of it", f"{1e3 * frame:.1f} ms"],
    ]
    criteria = [
        Criterion("First step over the imports", [first / imports], high=2),
        Criterion("Cached frame over a step", [frame / step], high=0.2),
    ]
    return Section(criteria, [table(["Wait", "Time"], rows)])


def _process_seconds(code: str, **environment: str) -> float:
    start = perf_counter()
    subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, env=os.environ | environment
    )
    return perf_counter() - start


def _update_seconds(source: TumourGrowthSource, time: float) -> float:
    start = perf_counter()
    source.UpdateTimeStep(time)
    return perf_counter() - start
