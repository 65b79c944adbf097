"""Run the benchmarks, rewrite their parts of the manual, and exit with 1 if a target is missed."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import against_ngsolve, answer, first_run, ranks, scaling, tissue
from savfem.warm_up import compile_kernels
from verification.page import Page, Section
from verification.runner import run_checks
from verification.runs import MASS_IS_OFF

BENCHMARKS: dict[str, Callable[[], Section]] = {
    "tissue": tissue.measure,
    "kidney": tissue.measure_kidney,
    "tenfold": tissue.measure_tenfold,
    "first-run": first_run.measure,
    "single": partial(answer.measure, "single"),
    "chemotaxis": partial(answer.measure, "chemotaxis"),
    "step": against_ngsolve.measure,
    "scaling": scaling.measure,
    "ranks": ranks.measure,
}


def _machine() -> str:
    found = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    name = re.sub(r"\((R|TM)\)| Processor| CPU", "", found[1]) if found else os.uname().machine
    return f"*{name}, {len(os.sched_getaffinity(0))} cores.*"


if __name__ == "__main__":
    compile_kernels()
    warnings.filterwarnings("ignore", MASS_IS_OFF)  # the presets are timed as they are
    page = Page(
        Path(__file__).parents[1] / "docs" / "performance.md", footnote=_machine(), has_verdicts=False
    )
    sys.exit(run_checks(BENCHMARKS, page))
