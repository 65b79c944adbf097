"""However a run is stopped, its folder stays valid and the run resumes whole."""

import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pvtumour import Simulation
from pvtumour.cli import main
from pvtumour.store import recording
from saved_runs import (
    COMMAND,
    on_mesh,
    pvtumour,
    read_series,
    read_table,
    results,
    square,
    tiny,
    tiny_flags,
    without_notice,
)


@pytest.fixture
def checkpoint_at_every_step(monkeypatch):
    monkeypatch.setattr(recording, "SHARE_AT_RISK", 0.0)
    monkeypatch.setattr(recording, "SHARE_FOR_CHECKPOINTS", float("inf"))


def test_every_instant_is_valid_and_resumes(tmp_path, monkeypatch, checkpoint_at_every_step):
    """Copy the folder before each change to it, while one run replaces another and is then extended."""
    folder, instants = tmp_path / "run", []
    runs = {
        0.03: lambda: tiny(chemotaxis=0.03, end_time=0.004),
        0.02: lambda: on_mesh(square(), end_time=0.004),
    }
    for chemotaxis, make in runs.items():
        make().save(tmp_path / str(chemotaxis))
    runs[0.03]().save(folder)

    def copying_first(change):
        def spy(*arguments, **options):
            if os.path.lexists(arguments[0]):
                instants.append(shutil.copytree(folder, tmp_path / f"instant {len(instants)}"))
            return change(*arguments, **options)

        return spy

    with monkeypatch.context() as patch:
        # Python 3.10's paths keep a reference of their own to os.unlink.
        for owner, name in ((os, "replace"), (os if sys.version_info >= (3, 11) else Path, "unlink")):
            patch.setattr(owner, name, copying_first(getattr(owner, name)))
        on_mesh(square(), end_time=0.001).save(folder, overwrite=True)
        Simulation.load(folder, end_time=0.003).save(folder)

    assert len(instants) > 25
    for instant in instants:
        if (instant / "tumour.pvd").exists():
            assert read_series(instant)
        if (instant / "pvtumour.json").exists():
            simulation = Simulation.load(instant, end_time=0.004)
        else:  # between the two runs: the folder is free
            simulation = runs[0.02]()
        simulation.save(instant)
        assert results(instant) == results(tmp_path / str(simulation.settings["chemotaxis"])), instant.name
        assert not list(instant.rglob("*.partial"))


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch, checkpoint_at_every_step):
    tiny(end_time=0.002).save(tmp_path / "straight")
    flush = os.fsync
    for room in itertools.count():
        folder, flushes = tmp_path / str(room), itertools.count()

        def filling(descriptor, room=room, flushes=flushes):
            if os.path.isfile(descriptor) and next(flushes) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            flush(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            try:
                tiny(end_time=0.002).save(folder)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC and str(folder) in str(error)
        if (folder / "tumour.pvd").exists():
            assert read_series(folder)
        (Simulation.load(folder) if room else tiny(end_time=0.002)).save(folder)
        assert results(folder) == results(tmp_path / "straight")
    assert room > 8


def test_far_apart_frames_have_checkpoints_between_them(tmp_path, checkpoint_at_every_step):
    tiny(output_interval=0.006).save(tmp_path)
    kept = sorted(path.name for path in (tmp_path / "pvtumour-restart").iterdir())
    assert kept == ["checkpoint_000000005_0.npz", "checkpoint_000000006_0.npz"]


def test_killed_at_random_and_interrupted_a_run_still_ends_with_the_same_bytes(tmp_path):
    settings = {"resolution": 16, "time_step": 1e-4, "output_interval": 5e-4}
    folder, chance = tmp_path / "run", random.Random(7)
    words = [*tiny_flags(**settings, end_time=10), "--out", folder]  # too far to be reached

    def frames_written():
        return len(list(folder.glob("frames/*.vtu")))

    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        goal = frames_written() + chance.randint(2, 6)
        # A test runner in the background hands down an ignored SIGINT.
        with subprocess.Popen(
            [*COMMAND, "run", "--quiet", *words],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while frames_written() < goal:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.002)
            time.sleep(chance.uniform(0, 0.01))
            process.send_signal(stop)
            message = without_notice(process.stderr.read())
        assert max(read_series(folder)) > 0
        if stop != signal.SIGKILL:
            assert process.returncode == 130
            assert message.splitlines() == [
                f"pvtumour: stopped. What was written is kept. To continue: pvtumour run --resume {folder}"
            ]
            assert Simulation.load(folder).history()["step"][-1] == read_table(folder)["step"][-1]
        words = ["--resume", folder]
    end_time = round((frames_written() + 3) * 5e-4, 4)
    assert main(["run", "--resume", str(folder), "--end-time", str(end_time)]) == 0
    tiny(**settings, end_time=end_time).save(tmp_path / "straight")
    assert results(folder) == results(tmp_path / "straight")


def test_a_write_that_the_system_cuts_short_is_explained_and_resumed(tmp_path):
    import resource

    settings = {"time_step": 1e-5, "output_interval": 5e-4, "end_time": 2e-3}
    tiny(**settings).save(tmp_path / "straight")
    limit = (tmp_path / "straight/history.csv").stat().st_size * 2 // 3
    folder = tmp_path / "run"
    status, message = pvtumour(
        "run",
        *tiny_flags(**settings),
        *("--quiet", "--out", folder),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert status == 1
    assert message.startswith(f"pvtumour: error: Cannot write {folder}")
    assert "File too large" in message and "--resume" in message
    assert read_series(folder)
    assert (folder / "history.csv").read_text().endswith("\n")
    Simulation.load(folder).save(folder)
    assert results(folder) == results(tmp_path / "straight")
