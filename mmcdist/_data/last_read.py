"""A memory of one reading, for the several surveys of a pass that ask for the same rows."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mmcdist._arrays import Ints

T = TypeVar("T")


class LastRead(threading.local):
    """Each thread has its own, and a copy in another process starts empty."""

    _rows: Ints | None = None
    _reader: Any = None
    _answer: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LastRead, ()

    def get(self, rows: Ints, compute: Callable[[], T], reader: Any = None) -> T:
        """Give what the same reader computed for these rows the last time, or compute it."""
        if self._rows is None or reader is not self._reader or not np.array_equal(rows, self._rows):
            self.forget()
            self._answer, self._rows, self._reader = compute(), rows.copy(), reader
        answer: T = self._answer
        return answer

    def forget(self) -> None:
        """Free the memory."""
        self._rows = self._reader = self._answer = None
