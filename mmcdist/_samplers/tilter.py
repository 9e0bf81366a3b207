"""Certain bounds on small p-values, and tilted draws below them. See docs/shortcuts.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels.rng import Blocks

NO_TILT = -1  # in place of the count of a row whose bound is 1
# Draws by bins succeed with a chance this near p / bound. It covers what they miss, and rounding.
SLACK = 1e-6
_MOST_KEPT = 2**25  # bytes of tables, in each process

T = TypeVar("T")


class Tilter(ABC):
    """Bounds and tilts the rows of one sampler."""

    kernel: str  # the module that does the draws

    def __init__(self, costs: TiltCosts) -> None:
        self.costs, self._token = costs, object()

    @abstractmethod
    def bounds(self, rows: Ints) -> Floats:
        """Give a number that each row's p-value certainly doesn't exceed, or a race's scale."""

    @abstractmethod
    def count(self, rows: Ints, blocks: Blocks) -> Array:
        """Count successes in draws that each succeed with probability p / bound, or `NO_TILT`.

        Races give each row's wins, and then two sums `in_limbs`: of their chances, and the squares.
        """

    def extra_costs(self, rows: Ints) -> Floats:
        """Count how many more operations than usual a draw of each row takes, or how many fewer."""
        return np.zeros(rows.size)

    def _tables(self, row: Hashable, make: Callable[[], T]) -> T:
        """Give what a row's draws go by, which may be left from an earlier round."""
        return _KEPT.get((self._token, row), make)


def quickest(*offers: Tilter | None) -> Tilter | None:
    """Choose the tilter whose successes cost least."""
    tilters = [offer for offer in offers if offer]
    return min(tilters, key=lambda one: one.costs.draw * one.costs.bound_over_p, default=None)


class _KeptTables:
    """Starts afresh when it is full, and so drops the rows that were decided. It needs no lock."""

    def __init__(self) -> None:
        self._tables: dict[Any, Any] = {}
        self._bytes = 0

    def get(self, key: Any, make: Callable[[], T]) -> T:
        if (tables := self._tables.get(key)) is None:
            size = _bytes_of(tables := make())
            if size <= _MOST_KEPT:
                if self._bytes + size > _MOST_KEPT:
                    self._tables, self._bytes = {}, 0
                self._tables[key], self._bytes = tables, self._bytes + size
        return tables


def _bytes_of(tables: Any) -> int:
    if isinstance(tables, tuple):
        return sum(map(_bytes_of, tables))
    return 128 + getattr(tables, "nbytes", 0)


_KEPT = _KeptTables()
