"""Memory for the kernels' arrays, in which no row of four straddles two cache lines.

The first touch of fresh memory takes longer than a pass of a kernel. NumPy asks the system for large pages,
which makes that cheaper for each byte, but commits far more of an array that is only partly used.
"""

import math
from collections.abc import Iterator
from weakref import finalize, ref

import numpy as np

from savfem._kernels.compiler import kernel
from savfem._kernels.threads import pool, split

LARGE = 32 << 20  # bytes. The C library keeps smaller blocks for the next request.
LARGE_PAGE = 2 << 20
LEAST_NODES = 30_000  # smaller levels would leave most of a large page unused

Place = tuple[ref[np.ndarray], int]  # a slab, and an offset in bytes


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
        self._bytes, self._count = 32 * size, max(LARGE // (32 * size), 1)  # the levels in a slab
        self._free: list[Place] = []
        self._fresh: Iterator[Place] = iter(())

    def new(self) -> np.ndarray:
        """Not filled in. No row straddles two cache lines."""
        slab, place = self._take()
        # Every view of the level refers to this array. Without the memoryview, it would refer to the slab.
        level = np.frombuffer(slab.data, count=self._bytes // 8, offset=place[1])
        finalize(level, self._free.append, place).atexit = False
        return level.reshape(-1, 4)

    def _take(self) -> tuple[np.ndarray, Place]:
        while place := self._free.pop() if self._free else next(self._fresh, None):
            if (slab := place[0]()) is not None:
                return slab, place
        slab = np.empty(self._count * self._bytes + LARGE_PAGE, np.uint8)
        self._fresh = self._places(ref(slab), -slab.ctypes.data % LARGE_PAGE)
        return slab, next(self._fresh)

    def _places(self, slab: ref[np.ndarray], start: int) -> Iterator[Place]:
        """Those of a new slab, each committed before it is handed out.

        A virtual machine may take as long for one large page as for a step. So each thread gets whole pages
        of its own, where in a kernel all would wait for the same one.
        """
        committed, end = start, start + self._count * self._bytes
        for offset in range(start, end, self._bytes):
            pages = pool.size * math.ceil((offset + self._bytes - committed) / LARGE_PAGE / pool.size)
            if pages > 0 and (memory := slab()) is not None:
                pool.run(_touch, split(pages, math.inf), memory[committed:end])
                committed += pages * LARGE_PAGE
                del memory  # or the slab would outlive its levels
            yield slab, offset


@kernel
def _touch(first: int, last: int, memory: np.ndarray) -> None:
    for i in range(first * LARGE_PAGE, min(last * LARGE_PAGE, len(memory)), LARGE_PAGE):
        memory[i] = 0
