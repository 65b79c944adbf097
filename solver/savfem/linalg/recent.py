"""The preconditioners of the step sizes used last."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    def __init__(self, capacity: int, release: Callable[[T], object] = lambda item: None) -> None:
        self.capacity, self._release = capacity, release
        self._items: dict[bytes, T] = {}

    def get(self, key: bytes, build: Callable[[], T]) -> T:
        if key in self._items:
            self._items[key] = self._items.pop(key)
        else:
            while len(self._items) >= self.capacity:
                self._release(self._items.pop(next(iter(self._items))))
            self._items[key] = build()
        return self._items[key]
