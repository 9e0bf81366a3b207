"""A linear model's rows and designs in small integers, for `mmcdist._kernels.map_maxima`."""

import numpy as np

from mmcdist._arrays import Array, Floats
from mmcdist._kernels.map_maxima import TOGETHER, RoundedDesigns, RoundedRows
from mmcdist._kernels.map_statistics import FLIPPED, LINEAR, Design
from mmcdist._kernels.simd import MULTIPLIES_BYTES, aligned_zeros
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.packing import BYTES, HALVES, in_pairs, packed

_MOST_IN_BYTES = 512  # samples; with more, their errors are as large as a statistic's spread


class MapScreen:
    """Made where it is used, as its precision follows the processor. That changes no count."""

    def __init__(self, statistic_map: StatisticMap) -> None:
        model, n = statistic_map.model, statistic_map.n
        self._model = model
        self._precision = BYTES if MULTIPLIES_BYTES and n <= _MOST_IN_BYTES else HALVES
        is_linear = model.form in (LINEAR, FLIPPED) and model.width > model.nuisance
        self._applies = is_linear and statistic_map.contrasts == 1
        # To length 1, and so that large sums are extreme.
        self._factor = (model.sign or 1) / (np.sqrt(n) if model.form == FLIPPED else 1)
        self._weights = packed(
            statistic_map.columns * self._factor, self._precision, are_weights=True
        )

    def rows(self, values: Floats) -> RoundedRows:
        """Round rows that have 0 at their gaps."""
        precision, n = self._precision, values.shape[1]
        values = np.pad(values, ((0, TOGETHER), (0, 0))) if self._applies else values[:0]
        integers, units, errors = packed(values, precision)
        sums = np.add.reduceat(integers, np.arange(0, n, precision.run), axis=1, dtype=np.int64)
        offsets: Array = (-precision.offset * sums).astype(precision.pair)  # wraps, as sums do
        pairs = in_pairs(integers, precision)
        return RoundedRows(pairs, offsets, units.astype(np.float32), errors.astype(np.float32))

    def designs(self, designs: Design) -> RoundedDesigns:
        """Round those of a sweep. A column has the unmoved one's values, up to their signs."""
        precision, (_, units, errors), q = self._precision, self._weights, self._model.nuisance
        columns = designs.columns[: len(designs.columns) * self._applies].transpose(0, 1, 3, 2)
        integers = np.rint(columns * (self._factor / units)[:, None, None]) + precision.offset
        by_lane = in_pairs(integers.astype(precision.dtype), precision).transpose(0, 1, 3, 2)
        pairs = aligned_zeros(by_lane.shape, precision.pair)
        pairs[:] = by_lane
        squared = np.array([np.sum(errors[:q] ** 2), np.sum(errors[q:] ** 2)])
        return RoundedDesigns(pairs, units.astype(np.float32), squared, precision.run // 2)
