"""Westfall and Young's (1993) maximum: of all rows, or of those that are no more extreme."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, pieces, rows_at_once, sided
from mmcdist._kernels import map_statistics
from mmcdist._kernels.map_maxima import Maxima, RoundedRows, raise_maxima
from mmcdist._kernels.simd import LANES
from mmcdist._samplers.maps.map_screen import MapScreen
from mmcdist._samplers.maps.reduction import Reduction, reaching
from mmcdist._samplers.maps.statistic_map import StatisticMap

_MOST_KEPT = 2**26  # values, in float64, that are laid out once and for all


class Steps(NamedTuple):
    """The tested hypotheses, from the most extreme down. Those that tie step together."""

    order: Ints
    leaders: Ints  # for each step, the first one that ties with it
    cutoffs: Floats  # for each step, the least statistic that ties with it

    @classmethod
    def of(cls, tested: Ints, observed: Floats, cutoffs: Floats) -> Self:
        """Sort by the statistics, of which large ones are extreme. All arrays are of the tested."""
        places = np.argsort(-observed, kind="stable")
        observed, cutoffs = observed[places], cutoffs[places]
        is_first = np.append(True, observed[1:] < cutoffs[:-1])[: places.size]
        firsts, ties = np.flatnonzero(is_first), is_first.cumsum() - 1
        least = np.minimum.reduceat(cutoffs, firsts) if firsts.size else cutoffs
        return cls(tested[places], firsts[ties], least[ties])

    def upwards(self, m: int) -> Ints:
        """List all hypotheses as they enter the maximum: the skipped, and then up the steps."""
        return np.append(np.setdiff1d(np.arange(m), self.order), self.order[::-1])

    def by_hypothesis(self, counts: Ints, rows: Ints) -> Ints:
        """Pick some hypotheses' counts from those of the steps."""
        every = np.zeros(self.order.max() + 1, np.int64)
        every[self.order] = counts[self.leaders]
        return every[rows]


class MaxT(Reduction):
    """`u` holds the observed statistics of all rows, of which some are `tested`."""

    def __init__(
        self, statistic_map: StatisticMap, tested: Ints, u: Floats, *, step_down: bool
    ) -> None:
        super().__init__(statistic_map, tested.size)
        observed = sided(u[tested], statistic_map.model.sign)
        self.steps = Steps.of(tested, observed, statistic_map.cutoffs(u[tested]))
        self._order, self._step_down = self.steps.upwards(u.size), step_down
        self._is_small = u.size * statistic_map.n <= _MOST_KEPT

    def _upwards(self, screen: MapScreen) -> Iterable[tuple[map_statistics.Rows, RoundedRows]]:
        """Give the rows in chunks, from the least extreme up."""
        read = map(self.map.read, pieces(self._order, rows_at_once(self.map.n)))
        chunks = ((rows, screen.rows(rows.values)) for rows in read)
        if self._is_small and self._kept is None:
            self._kept = list(chunks)
        return self._kept or chunks

    def count(self, hypotheses: Ints, picks: Iterable[Array]) -> Ints:
        maps, steps = self.map, self.steps
        cutoffs, upwards = np.zeros(self._order.size), np.zeros(self._order.size, np.int64)
        cutoffs[::-1][: steps.order.size] = steps.cutoffs
        scratch, screen, largest = maps.scratch(), MapScreen(maps), [np.empty(0)]
        # Rows that must be read again for each sweep are worth a long one.
        group = maps.model.width * maps.contrasts * maps.n * LANES
        for designs, size in maps.sweeps(
            picks, rows_at_once(group * (16 if self._is_small else 0.25))
        ):
            maxima, first = Maxima.before_any_row(designs, screen.designs(designs), size), 0
            for chunk, rounded in self._upwards(screen):
                some = slice(first, first := first + len(chunk.values))
                raise_maxima(
                    maps.model, chunk, rounded, maxima, scratch, cutoffs[some], upwards[some]
                )
            largest.append(maxima.largest.ravel()[:size])
        counts = (
            upwards[::-1] if self._step_down else reaching(np.concatenate(largest), steps.cutoffs)
        )
        return steps.by_hypothesis(counts, hypotheses)
