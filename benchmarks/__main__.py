"""Run the benchmarks, rewrite their parts of the manual, and exit with 1 if a target is missed."""

import os
import re
import sys
import warnings
from pathlib import Path

from benchmarks import (
    adaptive,
    against_fenics,
    against_ngsolve,
    against_release,
    contention,
    defaults,
    intake,
    iterations,
    latency,
    methods,
    organ,
    play,
    ranks,
    scaling,
    threads,
    traffic,
    variants,
)
from savfem.warm_up import compile_kernels
from verification.page import Page
from verification.runner import run_checks
from verification.runs import MASS_IS_OFF

BENCHMARKS = {
    "ngsolve": against_ngsolve.measure_steps,
    "answer": against_ngsolve.measure_answer,
    "fenics": against_fenics.measure,
    "release": against_release.measure,
    "meshes": scaling.measure_meshes,
    "size": scaling.measure_size,
    "latency": latency.measure,
    "play": play.measure,
    "traffic": traffic.measure,
    "contention": contention.measure,
    "threads": threads.measure,
    "iterations": iterations.measure,
    "terms": methods.measure_terms,
    "bdf2": methods.measure_second_order,
    "defaults": defaults.measure,
    "adaptive": adaptive.measure,
    "audit": adaptive.measure_audit,
    "variants": variants.measure,
    "intake": intake.measure,
    "organ": organ.measure,
    "ranks": ranks.measure,
}


def _machine() -> str:
    found = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    name = re.sub(r"\((R|TM)\)| Processor| CPU", "", found[1]) if found else os.uname().machine
    return f"*{name}, {len(os.sched_getaffinity(0))} cores.*"


if __name__ == "__main__":
    compile_kernels()
    warnings.filterwarnings("ignore", MASS_IS_OFF)  # the presets are timed as they are
    docs = Path(__file__).parents[1] / "docs"
    sys.exit(run_checks(BENCHMARKS, Page(docs / "performance.md", docs / "costs.md", footnote=_machine())))
