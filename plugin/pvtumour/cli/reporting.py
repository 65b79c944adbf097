"""Warnings and errors as plain messages, printed once however many ranks there are."""

import io
import logging
import os
import re
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn

from tqdm import tqdm

from pvtumour.cli.flags import UsageError
from pvtumour.plotting.opengl import NoOpenGLError
from savfem.errors import SimulationWarning
from savfem.parallel.ranks import Ranks, world

FAILED, MISUSED, NO_OPENGL, INTERRUPTED = 1, 2, 3, 130
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
# How long a rank that has failed waits for the others to fail with it.
_PATIENCE_SECONDS = 3.0


def report(command: Callable[[list[str], Ranks], None], words: list[str]) -> int:
    """Run a subcommand, and turn whatever ends it into a message and an exit status."""
    try:
        ranks = world()
    except ValueError as error:
        if any(os.environ.get(name, "0") != "0" for name in _RANK_VARIABLES):
            return 0  # or mpirun might end rank 0 before it has spoken
        _say(f"error: {error}")
        return FAILED
    failures = ranks.comm.Dup() if ranks.size > 1 else None
    try:
        with _plain_output(speaks=ranks.rank == 0):
            command(words, ranks)
    except SystemExit:  # after --help
        _end_together(failures, "error: Only some of the ranks were started with --help.", MISUSED)
        raise
    except (Exception, KeyboardInterrupt) as error:
        message, status = _explain(error)
        _end_together(failures, message, status)
        if ranks.rank == 0:
            _say(message)
        return status
    return 0


def _explain(error: BaseException) -> tuple[str, int]:
    status = FAILED
    match error:
        case KeyboardInterrupt():
            message, status = "stopped.", INTERRUPTED
        case MemoryError():
            message = "error: The memory ran out. Use a coarser mesh, or more machines."
        case OSError():
            message = "error: " + re.sub(r"^\[Errno \w+\] ", "", str(error))
        case UsageError():
            message, status = f"error: {error}", MISUSED
        case NoOpenGLError():
            message, status = f"error: {error}", NO_OPENGL
        case ValueError():
            message = f"error: {error}"
        case _:
            message = "internal error, please report it:\n" + "".join(traceback.format_exception(error))
    return " ".join(filter(None, [message, getattr(error, "advice", "")])), status


def _end_together(communicator: Any, message: str, status: int) -> None:
    """End any ranks that would wait for this one for ever. Of several that have failed, the first speaks."""
    if communicator is None or _happens(communicator.Ibarrier().Test, _PATIENCE_SECONDS):
        return
    for later in range(communicator.rank + 1, communicator.size):
        communicator.Isend(b"", later).Free()
    if _happens(communicator.Iprobe, _PATIENCE_SECONDS / 3):
        time.sleep(10 * _PATIENCE_SECONDS)  # an earlier rank is about to end this one
    _say(f"rank {communicator.rank}: {message}")
    communicator.Abort(status)


def _happens(test: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _say(message: object) -> None:
    tqdm.write(f"pvtumour: {message}", file=sys.stderr)  # steps aside for a progress bar
    sys.stderr.flush()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


@contextmanager
def _plain_output(speaks: bool) -> Iterator[None]:
    with ExitStack() as restore:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # not every code page has ε
        if not speaks:
            silence = restore.enter_context(open(os.devnull, "w", encoding="utf-8", errors="replace"))
            restore.enter_context(redirect_stdout(silence))
            restore.enter_context(redirect_stderr(silence))
        restore.enter_context(warnings.catch_warnings())
        warnings.simplefilter("default", SimulationWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        logger, notices = logging.getLogger("savfem"), _Notices()
        logger.addHandler(notices)
        restore.callback(logger.removeHandler, notices)
        # A batch scheduler's SIGTERM ends a run the way Ctrl-C does.
        restore.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _interrupt))
        yield
