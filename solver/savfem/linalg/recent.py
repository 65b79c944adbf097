"""A small cache of what was built last, such as the preconditioners of the latest step sizes."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    def __init__(self, capacity: int, release: Callable[[T], object] = lambda item: None) -> None:
        self.capacity, self._release = capacity, release
        self._items: dict[Hashable, T] = {}

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        if key in self._items:
            self._items[key] = self._items.pop(key)
        else:
            while len(self._items) >= self.capacity:
                self._release(self._items.pop(next(iter(self._items))))
            self._items[key] = build()
        return self._items[key]
