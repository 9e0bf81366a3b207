"""The batch schedule and its confidence intervals (appendix A of Gandy and Hahn)."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mmcdist._arrays import Floats, Ints, Mask, selected, spans

# No hypothesis is sampled further. Counts are exact in float64 up to here, and limits accurate.
MOST_RESAMPLES = 10**15


def clopper_pearson(hits: Ints, resamples: int, tail: float) -> tuple[Floats, Floats]:
    """Give limits that each miss the true probability with chance at most `tail`."""
    if resamples < hits.size:  # counting is quicker than sorting
        seen = np.bincount(hits) > 0
        distinct, inverse = np.flatnonzero(seen), (seen.cumsum() - 1)[hits]
    else:
        distinct, inverse = np.unique(hits, return_inverse=True)
    hit, missed = distinct.astype(float), (resamples - distinct).astype(float)
    lower, upper = np.zeros(hit.size), np.ones(hit.size)
    some = hit > 0
    lower[some] = _quantile(special.betainc, special.betaincinv, hit[some], missed[some] + 1, tail)
    some = missed > 0
    upper[some] = _quantile(
        special.betaincc, special.betainccinv, hit[some] + 1, missed[some], tail
    )
    return lower[inverse], upper[inverse]


def _quantile(area: Any, inverse: Any, a: Floats, b: Floats, tail: float) -> Floats:
    """Find where a Beta distribution's tail has the given area."""
    x = inverse(a, b, tail)
    # SciPy's inverses can be far off for large resamples, as with 1,000 hits in 10**12.
    wrong = np.flatnonzero(~np.isclose(area(a, b, x), tail, rtol=1e-6, atol=0))
    if wrong.size:
        a, b = a[wrong], b[wrong]
        # Floats are ordered as their bits, so bisecting those ends within 62 steps.
        inner = (a / (a + b)).view(np.int64)
        outer = np.full(wrong.size, float(area is special.betaincc)).view(np.int64)
        for _ in range(62):
            middle = (inner + outer) // 2
            safe = area(a, b, middle.view(float)) <= tail
            inner, outer = np.where(safe, inner, middle), np.where(safe, middle, outer)
        x[wrong] = outer.view(float)
    return x


def tail_error(error: float, r: float, start: Any, size: Any) -> Any:
    """Give half of a step of the spending sequence k / (k + r), in a form that doesn't cancel."""
    return error * (size / (start + size + r)) * (r / (start + r)) / 2


class Schedule:
    """After how many resamples a hypothesis gets each interval, and the error that each spends.

    Every hypothesis passes through the same numbers, in whichever rounds it is sampled. So the
    intervals that can ever be used are fixed in advance, and their errors sum to `error`. A round
    takes as many batches together as make `least` resamples.
    """

    def __init__(
        self, first_batch: int, growth: float, r: float, error: float, least: int = 0
    ) -> None:
        self._growth, self._r, self._error, self._least = growth, r, error, max(least, 1)
        self._batch_after = {0: first_batch}
        self._batch_before: dict[int, int] = {}
        self._furthest = 0

    def batch_after(self, resamples: int) -> int:
        """Give the size of the batch that follows so many resamples."""
        while self._furthest < resamples:
            size = self._batch_after[self._furthest]
            self._furthest += size
            self._batch_before[self._furthest] = size
            self._batch_after[self._furthest] = min(math.floor(self._growth * size), MOST_RESAMPLES)
        return self._batch_after[resamples]

    def stop_from(self, start: int, wanted: float) -> int:
        """Go on from `start`, by whole batches, to at least `wanted` resamples or to the last."""
        while start < wanted and start + self.batch_after(start) <= MOST_RESAMPLES:
            start += self.batch_after(start)
        return start

    def round_after(self, resamples: int) -> int:
        """Give the resamples of the round that follows so many, or 0 at the end."""
        return self.stop_from(resamples, resamples + self._least) - resamples

    def batches(self, rows: Ints, resamples: Ints) -> Iterator[tuple[Ints, int, int]]:
        """Group rows by their resamples so far, fewest first, as (rows, resamples, batch size)."""

        def have(so_many: int, span: slice) -> Mask:
            return resamples[rows[span]] == so_many

        starts = {int(x) for span in spans(rows.size) for x in np.unique(resamples[rows[span]])}
        for start in sorted(starts):
            if size := self.round_after(start):
                yield selected(rows, partial(have, start)), start, size

    def limits(self, hits: Ints, resamples: int) -> tuple[Floats, Floats]:
        """Give the limits for `hits` in all, at the end of a batch. Skipped stops spend nothing."""
        self.batch_after(resamples)
        size = self._batch_before[resamples]
        tail = tail_error(self._error, self._r, resamples - size, size)
        return clopper_pearson(hits, resamples, tail)
