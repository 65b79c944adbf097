"""A shorter wait for the first step."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Importing SciPy, Numba and VTK makes no garbage, and looking for some takes a fifth of the time."""
    if not gc.isenabled():  # whoever paused it, in whichever thread, also resumes it
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
