"""What a statistic of weighted sums tells its sampler, to be counted quickly and tilted.

See `mmcdist._kernels.weighted_compare` for a row's terms, and `weighted_screen` for the margin.
Arrays have the shape (rows,) or (rows, sums).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._samplers.weighted.unit_rows import SINGLE_EPS, Rounded, UnitRows

# The comparison in float64 is lenient by its tolerances, and may err by as much again. So may the
# coefficients here, twice over.
_TOLERANCES = 4


class Margin(NamedTuple):
    """The coefficients, and how far float64 may be off in the margin's top t and in the rest.

    They are for the sums S and Q of `UnitRows`.
    """

    slope: Floats
    curvature: Floats
    by_square: Floats
    shift: Floats
    base: Floats
    top_error: Floats
    rest_error: Floats

    def band(self, sum_errors: Floats, square_errors: Floats, largest_square: Floats) -> Floats:
        """Bound the error of a margin near 0, given those of S and Q, and the largest Q.

        There t² and Σ curvature S² are both at most L = |base| + Σ |by_square| Q. If their roots
        err by δ together, they err by 2δ√L + 2δ². The margin's own few operations add ε L each.
        """
        size = abs(self.base) + abs(self.by_square).sum(axis=1) * largest_square
        delta = self.top_error + (abs(self.slope) * sum_errors).sum(axis=1)
        delta += np.sqrt((abs(self.curvature) * sum_errors**2).sum(axis=1))
        rest = self.rest_error + abs(self.by_square).sum(axis=1) * square_errors
        operations = 16 + 8 * self.slope.shape[1]
        return 2 * delta * (np.sqrt(size) + delta) + rest + operations * SINGLE_EPS * size


def margin_errors(terms: Floats, length: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Give the two errors of a ratio's margin, whose terms were multiplied by `scale`."""
    top = np.sqrt(scale) * terms[:, compare.TOLERANCE] / length
    rest = scale * abs(terms[:, compare.CUTOFF]) * terms[:, compare.SLACK] / length**2
    return _TOLERANCES * top, _TOLERANCES * rest


class Values(NamedTuple):
    """A row's present values, each of which is there so many `times`."""

    distinct: Floats  # some may be equal all the same
    times: Floats


class Form(ABC):
    """How the sums make a statistic. By default they are those of groups."""

    squared = False  # whether it takes sums of squares too
    by_groups = True  # or else its weights are any numbers

    def __init__(self, weighting: Weighting) -> None:
        self.weighting = weighting
        self.groups = weighting.weights  # the indicators of those that are added up

    @property
    def tile_cost(self) -> float:
        """The operations for one resample of a tile of complete rows."""
        return 3 * float(self.groups.sum()) + 8 * len(self.groups) + 20

    def placed(self, rows: FullRows) -> tuple[FullRows, Floats]:
        """Give complete rows and the groups, with their weights in the order that tiles need."""
        return rows, self.groups

    @abstractmethod
    def screen(self, rows: UnitRows) -> tuple[Margin, Rounded]:
        """Give the margin that is at least 0 at an exceedance, and the tiles for its sums."""

    @property
    @abstractmethod
    def usual_planes(self) -> float:
        """How many half-planes a row has, about."""

    @abstractmethod
    def half_planes(self, terms: Floats, whitener: Floats, values: Values) -> HalfPlanes | None:
        """Cover one row's exceedances, ties included, in the space of its sums."""

    @property
    def usual_long_planes(self) -> float:
        """How many `long_planes` gives, about."""
        return self.usual_planes

    def long_planes(self, terms: Floats, whitener: Floats, values: Values) -> HalfPlanes | None:
        """Give a cover that suits a long row, the likeliest half-plane first."""
        return self.half_planes(terms, whitener, values)
