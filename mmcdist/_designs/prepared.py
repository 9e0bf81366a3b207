"""A statistic, ready to be resampled."""

from dataclasses import dataclass, field

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._samplers.base import Sampler

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}
EMPTY_GROUP = "a group has no values"


@dataclass
class Prepared:
    """A sampler, and what was learnt of each row on the way to it."""

    sampler: Sampler
    statistic: Floats | None = None
    effect: Floats | None = None
    skips: dict[str, Mask] = field(default_factory=dict)  # the first reason that applies is given
    smallest_p: Floats | None = None  # that any data could give


class PerRow(dict[str, Array]):
    """Named arrays, filled a few rows at a time."""

    def __init__(self, m: int) -> None:
        self._m = m

    def put(self, rows: Ints, **parts: Array) -> None:
        """Store these rows of each array."""
        for name, part in parts.items():
            if name not in self:
                self[name] = np.zeros((self._m, *part.shape[1:]), part.dtype)
            self[name][rows] = part


def cutoff(
    top: Floats, squared_bottom: Floats, sign: int, tolerance: Floats, slack: Floats
) -> Floats:
    """Give the least that the signed square of ``top / bottom`` can be, given its rounding."""
    top = (top * sign if sign else abs(top)) - tolerance
    return top * abs(top) / np.maximum(squared_bottom + np.where(top > 0, slack, -slack), 0)
