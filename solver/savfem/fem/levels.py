"""Memory for the fields of a run's time levels.

A run that keeps its states needs fresh memory at every step. Getting it page by page would take a tenth of
the step. So it is cut from slabs, for which NumPy asks the system for large pages.
"""

from weakref import finalize, ref

import numpy as np

SLAB_BYTES = 32 << 20
LEAST_NODES = 30_000  # smaller levels would leave most of a large page unused


class Levels:
    """Hands out (nodes, 4) arrays, and uses each one's place again once nothing refers to it any more.

    A slab goes back to the system with the last of its levels.
    """

    def __init__(self, size: int) -> None:
        self._size, self._count = size, max(SLAB_BYTES // (32 * size), 1)  # the levels in a slab
        self._free: list[tuple[ref[np.ndarray], int]] = []  # slabs, and offsets in bytes

    def new(self) -> np.ndarray:
        """Not filled in. No row straddles two cache lines."""
        slab = None
        while slab is None and self._free:
            place = self._free.pop()
            slab = place[0]()
        if slab is None:
            slab = np.empty(4 * (self._count * self._size + 1))
            offsets = (-slab.ctypes.data % 32 + 32 * self._size * k for k in range(self._count))
            place, *others = [(ref(slab), offset) for offset in offsets]
            self._free += reversed(others)
        # Every view of the level refers to this array. Without the memoryview, it would refer to the slab.
        level = np.frombuffer(slab.data, count=4 * self._size, offset=place[1])
        finalize(level, self._free.append, place).atexit = False
        return level.reshape(-1, 4)
