"""The kernels give the same bits if Numba renames any of the private names that we use."""

import re
import shutil
import subprocess
import sys

import pytest

from support import ROOT

SUMS = """
import numpy as np
from savfem._kernels.board import _add
from savfem._kernels.compiler import lean_kernel
from savfem._kernels.threads import pool, spans_of

@lean_kernel
def part(first, last, x, visits):
    _add(visits, 0, 1)
    total = 0.0
    for k in range(first, last):
        total += x[k]
    return total

x, visits = np.random.default_rng(0).normal(size=800), np.zeros(1, np.int64)
spans = spans_of((k, k + 100) for k in range(0, 800, 100))
sums = [pool.run(part, spans, x, visits) for _ in range(2)]
expected = np.cumsum([np.cumsum(x[first:last])[-1] for first, last in spans])[-1]
print(sums == [expected] * 2, visits[0])
"""
HARMLESS = r"CPUTargetOptions|targetoptions|make_array|import event|_cache_file|rtsys|CACHE_DIR"


@pytest.mark.parametrize(
    ("names", "has_threads"),
    [(HARMLESS, True), ("get_call_type", False), ("call_internal_no_propagate", False)],
)
def test_a_rename_in_numba_stops_no_run(names, has_threads, tmp_path):
    """Numba needs its own names, so ours are changed."""
    shutil.copytree(ROOT / "solver/savfem", tmp_path / "savfem", ignore=shutil.ignore_patterns("__pycache__"))
    private = tmp_path / "savfem/_private.py"
    renamed, count = re.subn(names, r"\g<0>_renamed", private.read_text(encoding="utf-8"))
    private.write_text(renamed, encoding="utf-8")
    (tmp_path / "sums.py").write_text(SUMS)
    done = subprocess.run([sys.executable, "sums.py"], cwd=tmp_path, capture_output=True, text=True)
    assert count and done.stdout == "True 16\n", done.stderr
    assert done.stderr.count("the solver has one thread") == (not has_threads)
