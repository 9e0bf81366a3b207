"""A statistic, ready to be resampled."""

from dataclasses import dataclass, field

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._samplers.base import Sampler

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}
EMPTY_GROUP = "a group has no values"
NESTED_REMEDY = (
    "If each donor or subject gave several samples, those are not independent, and testing them "
    "as if they were makes false discoveries: average each donor's samples, and test the donors."
)
_LARGEST_RATIO = 1e150  # beyond any finite one of whole numbers below 2**53


@dataclass
class Prepared:
    """A sampler, and what was learnt of each row on the way to it."""

    sampler: Sampler
    statistic: Floats | None = None
    effect: Floats | None = None
    skips: dict[str, Mask] = field(default_factory=dict)  # the first reason that applies is given
    smallest_p: Floats | None = None  # that any data could give
    warnings: list[str] = field(default_factory=list)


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
    ratio = top * abs(top) / np.maximum(squared_bottom + np.where(top > 0, slack, -slack), 0)
    # Infinity times a bottom of 0 would be NaN, and let minus infinity pass for a tie.
    return np.minimum(ratio, _LARGEST_RATIO)
