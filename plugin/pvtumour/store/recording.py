"""Compute a run to its end, writing frames, history and checkpoints on the way."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.run import Run
from pvtumour.store.checkpoints import Checkpoints
from pvtumour.store.folder import Folder
from pvtumour.store.series import HistoryTable, Series
from pvtumour.store.signals import deferred_signals
from pvtumour.store.stored_frames import StoredFrames
from savfem.errors import Cancelled, StepError, warn

# A crash costs at most a tenth of the work so far, or a minute, whichever is less...
SHARE_AT_RISK, MOST_SECONDS_AT_RISK = 0.1, 60.0
# ...unless checkpoints would then take more than this share of the time.
SHARE_FOR_CHECKPOINTS = 0.05


class Recording:
    """One sitting: from wherever the folder is to the run's end time, or to an interruption.

    Frames that were `stored` elsewhere are copied from there.
    """

    def __init__(self, run: Run, folder: Folder, run_id: str, stored: StoredFrames | None = None) -> None:
        self._run, self._folder, self._stored = run, folder, stored
        self._times = run.settings.frame_times()
        self._series = Series(folder, self._times, run.results)
        self._table = HistoryTable(folder)
        self._checkpoints = Checkpoints(folder, run_id)
        self._reached: float | None = None
        self._started = self._next_checkpoint = monotonic()
        self._signals: list[int] = []

    def finish(self, progress: Callable[[float], object]) -> None:
        """`progress` is told the time of each step and frame."""
        stopped = False
        with deferred_signals() as self._signals:
            try:
                self._record(progress)
            except _Signalled:
                stopped = True
            except (StepError, OSError):  # both are raised on every rank
                with suppress(OSError):
                    self._secure()
                raise
            self._secure()
        if stopped:  # the signal went to another rank, or its handler let it pass
            raise KeyboardInterrupt

    def _record(self, progress: Callable[[float], object]) -> None:
        for count, index in enumerate(self._series.missing):
            size = self._series.add(index, self._frame(float(self._times[index]), progress))
            self._extend_table()
            if count == 0:
                self._check_room(size * (len(self._series.missing) - 1))
            if self._is_pause_due():
                self._pause()
        self._advance(float(self._times[-1]), progress)

    def _frame(self, time: float, progress: Callable[[float], object]) -> vtkUnstructuredGrid:
        if self._stored and (frame := self._stored.frame(self._run, time)) is not None:
            progress(time)
            return frame
        self._advance(time, progress)
        return self._run.frame(time, keep=False, share_mesh=True)

    def _advance(self, target: float, progress: Callable[[float], object]) -> None:
        def after_step(fraction: float, time: float) -> None:
            self._reach(time, progress)
            if time < target and self._is_pause_due():
                raise Cancelled

        while True:
            try:
                self._run.advance(target, after_step, keep=False)
                break
            except Cancelled:
                self._pause()
        self._reach(target, progress)

    def _reach(self, time: float, progress: Callable[[float], object]) -> None:
        self._reached = time
        with self._folder.ranks.together():
            progress(time)

    def _is_pause_due(self) -> bool:
        return self._folder.ranks.any(bool(self._signals) or monotonic() >= self._next_checkpoint)

    def _pause(self) -> None:
        if self._folder.ranks.any(bool(self._signals)):
            raise _Signalled
        self._secure()

    def _secure(self) -> None:
        """Store a checkpoint, bring the .pvd file and the history level with it, and plan the next."""
        if self._reached is None:
            return
        start = monotonic()
        self._checkpoints.add(self._run, self._reached)
        self._series.publish()
        self._extend_table()
        now = monotonic()
        at_risk = min(SHARE_AT_RISK * (now - self._started), MOST_SECONDS_AT_RISK)
        self._next_checkpoint = now + max(at_risk, (now - start) / SHARE_FOR_CHECKPOINTS)

    def _extend_table(self) -> None:
        rows = self._run.history(self._table.rows)
        wanted = rows["time"] <= self._times[-1]  # the run may once have had a later end
        self._table.extend({name: column[wanted] for name, column in rows.items()})

    def _check_room(self, needed: int) -> None:
        with self._folder.ranks.together():
            free = shutil.disk_usage(self._folder.path).free
        if needed > free:
            warn(
                f"The frames will take about {needed / 1e9:.3g} GB, and the disk has {free / 1e9:.3g} GB "
                "free. Make room, or start again with a larger output_interval."
            )


class _Signalled(Exception):
    """Some rank has been asked to stop."""
