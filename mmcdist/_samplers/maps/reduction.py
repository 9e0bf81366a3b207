"""What a resample's whole map comes down to, such as its largest statistic or cluster.

That includes the skipped rows: the observed labels say which those are, and must have no part in
a resample.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._samplers.maps.statistic_map import StatisticMap

# Gives the numbers of the first so many maps in u, which is (points, lanes) on the bounded scale.
Summarize = Callable[[Floats, int], Floats]


class Reduction(ABC):
    """Compares so many `hypotheses` with each resample of a map."""

    settled = enough = math.inf  # see `Sampler`

    def __init__(self, statistic_map: StatisticMap, hypotheses: int) -> None:
        self.map, self.hypotheses = statistic_map, max(hypotheses, 1)
        self._kept: list[Any] | None = None  # once they have been laid out

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def cost(self, rows: int) -> float:
        """Count the operations for one resample of so many hypotheses."""
        return self.map.cost(self.map.hypotheses)

    @abstractmethod
    def count(self, hypotheses: Ints, picks: Iterable[Array]) -> Ints:
        """Count some hypotheses' exceedances in these resamples."""


class MapSummary(Reduction):
    """One number for each map, which is an exceedance of the `cutoffs` that it reaches."""

    def __init__(self, statistic_map: StatisticMap, cutoffs: Floats) -> None:
        super().__init__(statistic_map, cutoffs.size)
        self._cutoffs = cutoffs

    @abstractmethod
    def summarizer(self, span: tuple[float, float]) -> Summarize:
        """Give the function for one task. Outside the `span`, any number on that side will do."""

    def count(self, hypotheses: Ints, picks: Iterable[Array]) -> Ints:
        [rows] = self._kept = self._kept or [self.map.read(np.arange(self.map.hypotheses))]
        cutoffs = self._cutoffs[hypotheses]
        summarize = self.summarizer(
            (float(cutoffs.min(where=cutoffs > 0, initial=np.inf)), float(cutoffs.max()))
        )
        found = [summarize(u, lanes) for u, lanes in self.map.statistics(rows, picks)]
        return reaching(np.concatenate([np.empty(0), *found]), cutoffs)


def reaching(maxima: Floats, cutoffs: Floats) -> Ints:
    """Count the maxima that are at least each cutoff."""
    return maxima.size - np.searchsorted(np.sort(maxima), cutoffs)
