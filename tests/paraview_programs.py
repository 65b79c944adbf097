"""Runs the real ParaView for the tests, after a real `pvtumour setup` into build/."""

import inspect
import json
import os
import shutil
import subprocess
import sys
import textwrap
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
import pytest

from pvtumour.paraview.install.programs import find_program
from support import ROOT, require, without_doubts

PVTUMOUR = [sys.executable, "-m", "pvtumour"]
WORKER = ROOT / "tests/in_paraview/worker.py"
ANSWER = "@answer "
# One worker takes them all, so that setup runs once and they share one pvpython.
ON_ONE_WORKER = pytest.mark.xdist_group("paraview")


@cache
def environment():
    """The variables with which our commands find a ParaView that has been set up."""
    found = None
    with suppress(ValueError):
        found = find_program("pvpython")
    require(found, "ParaView is missing. On Debian: apt-get install paraview python3-paraview")
    variables = {**os.environ, "PVTUMOUR_HOME": str(ROOT / "build/paraview-setup")}
    variables["OMPI_MCA_btl"] = "self,vader"  # one machine: Open MPI need not complain about its network
    variables.pop("NUMBA_CACHE_DIR", None)
    run([*PVTUMOUR, "setup", "--paraview", found], env=variables)
    return variables


def run(command, *, status=0, timeout=400, **options):
    """What a command printed, on either stream."""
    process = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
        **options,
    )
    assert process.returncode == status, process.stdout
    return process.stdout


@contextmanager
def started(command, **options):
    """A process whose output we read as it comes, and which does not outlive the block."""
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), text=True, **streams | options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def virtual_screen():
    """The value of DISPLAY for a new Xvfb."""
    require(shutil.which("Xvfb"), "Xvfb is missing. On Debian: apt-get install xvfb libgl1-mesa-dri")
    command = ["Xvfb", "-displayfd", 1, "-screen", 0, "1400x1000x24", "-nolisten", "tcp", "-noreset"]
    with started(command, stderr=subprocess.DEVNULL) as server:
        yield f":{server.stdout.readline().strip()}"


class Remote:
    """Calls a function inside ParaView: ``result = remote(function, *arguments)``.

    The function's source is sent, so it sees none of the test's names. Its first argument is
    `paraview.simple` with the helpers of worker.py, on an empty pipeline. What ParaView printed
    meanwhile is kept in `messages`, and fails the test unless the call says that some is `expected`.
    """

    def __init__(self, process):
        self.process = process
        self.messages = ""

    def __call__(self, function, *arguments, expected=False):
        job = [textwrap.dedent(inspect.getsource(function)), function.__name__, arguments]
        print(json.dumps(job, default=str), file=self.process.stdin, flush=True)
        self.messages = ""
        for line in self.process.stdout:
            printed, _, answer = line.partition(ANSWER)
            self.messages += printed
            if answer:
                succeeded, result = json.loads(
                    answer, object_hook=lambda o: np.array(o["@"]) if "@" in o else o
                )
                assert succeeded, self.messages + result
                assert expected or not without_doubts(self.messages).strip(), self.messages
                return result
        pytest.fail(f"ParaView ended with status {self.process.wait()}:\n{self.messages}")


@contextmanager
def remote(*command, **variables):
    """A Remote in the program that the command starts, which must also end cleanly."""
    with started([*command, "--disable-registry", WORKER], env=environment() | variables) as process:
        yield Remote(process)
        last_words, _ = process.communicate(timeout=60)
        assert process.returncode == 0, last_words
