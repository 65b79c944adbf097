"""A small cache of what was built last, such as the preconditioners of the latest step sizes."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class LruCache(Generic[T]):
    """Holds up to `capacity` items, and drops the least recently used before it builds another."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._items: dict[Hashable, T] = {}

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """The item under `key`, which `build` makes if it is not held."""
        if key in self._items:
            self._items[key] = self._items.pop(key)
        else:
            while len(self._items) >= self.capacity:
                del self._items[next(iter(self._items))]
            self._items[key] = build()
        return self._items[key]
