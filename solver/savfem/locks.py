"""Locks for objects that several threads share."""

import os
import threading
from contextlib import AbstractContextManager


class ForkSafeLock:
    """A reentrant lock, taken by ``with lock.held():``.

    A forked child gets a fresh one: the thread that held the parent's does not exist there to release it.
    """

    def __init__(self) -> None:
        self._by_process: dict[int, AbstractContextManager[object]] = {}

    def held(self) -> AbstractContextManager[object]:
        process = os.getpid()
        return self._by_process.get(process) or self._by_process.setdefault(process, threading.RLock())
