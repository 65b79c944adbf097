"""Memory for the kernels' arrays, in which no row of four straddles two cache lines.

The first touch of fresh memory takes longer than a pass of a kernel. NumPy asks the system for large pages,
which makes that cheaper for each byte, but commits far more of an array that is only partly used.
"""

import math
from weakref import finalize, ref

import numpy as np

from savfem._kernels.compiler import kernel

LARGE = 32 << 20  # bytes. The C library keeps smaller blocks for the next request.
LEAST_NODES = 30_000  # smaller levels would leave most of a large page unused


@kernel
def new_level(size: int) -> np.ndarray:
    """(size, 4), not filled in, and without large pages. Numba aligns it."""
    return np.empty((size, 4))


def reserved(shape: tuple[int, ...], dtype: type | str = float) -> np.ndarray:
    """An array that is not filled in. Memory is only committed for the parts that get used."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = new_level(size // 32 + 1) if size < LARGE else np.empty(size + 32, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % 32)


class Levels:
    """Hands out (nodes, 4) arrays, and uses each one's place again once nothing refers to it any more.

    A run that keeps its states needs fresh memory at every step, so they are cut from slabs of large pages.
    A slab goes back to the system with the last of its levels.
    """

    def __init__(self, size: int) -> None:
        self._size, self._count = size, max(LARGE // (32 * size), 1)  # the levels in a slab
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
