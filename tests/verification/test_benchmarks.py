"""The benchmarks tell a rival that was too slow from one that crashed."""

import shutil
import sys

import pytest

from benchmarks.against_fenics import unless_stopped
from benchmarks.cases import ProgramFailed
from support import require


def outcome(program):
    require(shutil.which("mpirun"), "Needs mpirun: sudo apt-get install openmpi-bin")
    return unless_stopped(1, [sys.executable, "-c", f"import signal; {program}"])


def test_a_rival_reports_or_is_stopped_by_its_alarm():
    assert outcome("""print('{"step": 2}')""") == {"step": 2}
    assert outcome("signal.raise_signal(signal.SIGALRM)") is None


def test_a_rival_that_is_killed_does_not_count_as_too_slow():
    with pytest.raises(ProgramFailed, match="code 137"):
        outcome("signal.raise_signal(signal.SIGKILL)")
