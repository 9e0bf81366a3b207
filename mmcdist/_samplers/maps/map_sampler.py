"""Draws or lists the resamples of a map, for a reduction to count."""

from collections.abc import Iterable, Sequence

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, rows_at_once, sided
from mmcdist._core.mmctest import Sharing
from mmcdist._kernels.rng import Blocks
from mmcdist._model.resampling import enumeration_cost
from mmcdist._samplers.maps.reduction import Reduction
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.sampler import Layout, Sampler

_STRIP, _BLOCK = 2048, 64


class MapSampler(Sampler):
    """Every resample takes all rows, so a task is some resamples of the whole matrix."""

    exact_parts, exact_strip = 64, 2**62
    sharing: Sharing = "maximum"

    def __init__(self, reduction: Reduction) -> None:
        self._reduction, self._resampling = reduction, reduction.map.resampling
        self.settled, self.enough = reduction.settled, reduction.enough

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(rows, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return self._reduction.cost(rows)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        return np.array([self._reduction.count(rows, self._resampling.drawn(x)) for x in batches])

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        sharing = self._reduction.hypotheses
        return enumeration_cost(self.exact_totals(rows), self.resample_cost(sharing) / sharing)

    def exact_totals(self, rows: Ints) -> Floats:
        return np.full(rows.size, self._resampling.arrangements)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        ends = np.array([parts[0], parts[-1] + 1]) * int(self._resampling.arrangements)
        picks = self._resampling.each(range(*(ends // self.exact_parts).tolist()))
        return self._reduction.count(rows, picks).astype(float)


class _OwnStatistic(Reduction):
    def count(self, hypotheses: Ints, picks: Iterable[Array]) -> Ints:
        maps, counts = self.map, np.zeros(hypotheses.size, np.int64)
        cutoffs = maps.cutoffs(maps.observe(hypotheses))[:, None]
        for u, lanes in maps.statistics(maps.read(hypotheses), picks):
            counts += np.count_nonzero(sided(u[:, :lanes], maps.model.sign) >= cutoffs, axis=1)
        return counts


class EachRowSampler(MapSampler):
    """Takes no maximum: each row of a map is compared with its own observed statistic."""

    exact_parts, exact_strip, sharing = 1, 256, "none"

    def __init__(self, statistic_map: StatisticMap) -> None:
        super().__init__(_OwnStatistic(statistic_map, _STRIP))

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(min(_STRIP, rows_at_once(self._reduction.map.n)), 4 * _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return self._reduction.map.cost(rows)
