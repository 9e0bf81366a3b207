"""The statistics of gene sets in a ranked list. Under the null, any genes may be a set.

One is a set's mean score. The other is the enrichment score (Subramanian et al., 2005). A walk down
the list rises at each of the set's genes by its share of their weights, and falls by 1 / (N − k) at
each other gene. The score is the walk's furthest point from 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask, run_totals
from mmcdist._data.sources import DenseSource
from mmcdist._model.derived_rows import RestoredDigits
from mmcdist._model.resampling import Shuffle
from mmcdist._model.scoring import Scores
from mmcdist._samplers.rational import RationalTest, with_wide_rows
from mmcdist._samplers.sampler import Sampler
from mmcdist._samplers.sums.pool_sums import PoolSampler
from mmcdist._samplers.sums.pool_tilter import Subsets
from mmcdist._samplers.walks.gene_set_walks import EnrichmentSampler
from mmcdist._samplers.walks.ranking_walks import Ranking
from mmcdist._samplers.walks.wide_walks import WideEnrichmentSampler
from mmcdist._statistics.means import rational_sum, thresholds, twice_null_mean
from mmcdist._statistics.prepared import PreparedStatistic

# NES is estimated from so many random sets, or from more if too few have the score's sign.
_PILOT, _LONG_PILOT, _ENOUGH, _FEWEST = 4000, 40_000, 1000, 40
_TINY = 1e-10  # of the largest weight; a hundred times the tolerance of a set of 1,000
# Of one weight over the next. A score is a ratio, so two may differ by just its inverse squared.
_JUMP = 1e6
_WIDE = (
    "The scores' sizes span over ten powers of ten, or jump by six, so strong sets get only an "
    "upper limit on their p-value. To avoid that, cap the largest, and round away the smallest."
)
EFFECT = "normalized enrichment score (an estimate)"
RARE_SIGN = "fewer than 1 in 1,000 random sets have an enrichment score of the set's sign"


def walk(weights: Array, members: Array) -> tuple[Array, Array, Any]:
    """Give the heights just before and just after each member, and what to divide them by.

    Nothing is rounded if the weights are Python's integers.
    """
    own, others = weights[members], weights.size - members.size
    own = own if own.any() else np.ones_like(own)
    own = own if own.dtype == object else own / own.max()  # whose sum can't overflow
    passed = (members - np.arange(members.size)).astype(own.dtype)  # the other genes above each
    after = own.cumsum() * others - passed * own.sum()
    return after - own * others, after, own.sum() * others


def enrichment_score(weights: Array, members: Array) -> Fraction:
    """Define it. A walk that goes as far up as down has the score 0."""
    before, after, divisor = walk(weights, members)
    top, bottom = max(after.max(), 0), min(before.min(), 0)
    return Fraction(top if top > -bottom else bottom if top < -bottom else 0) / Fraction(divisor)


class RankedSets(NamedTuple):
    """Genes by falling score, and sets of them."""

    genes: Array
    scores: DenseSource  # one row
    bits: int  # significant, in the float type that the scores were held in
    places: Ints  # ascending within each set, one set after another
    starts: Ints  # (sets + 1,)
    tested: Mask

    @property
    def sizes(self) -> Ints:
        """The number of each set's genes that are in the list."""
        return np.diff(self.starts)

    def members(self, row: int) -> Ints:
        """Give a set's places."""
        return self.places[self.starts[row] : self.starts[row + 1]]

    def by_size(self) -> Iterator[tuple[Ints, Ints]]:
        """Group the tested sets by size, with their places of the shape (sets, k)."""
        for k in np.unique(self.sizes[self.tested]):
            rows = np.flatnonzero(self.tested & (self.sizes == k))
            yield rows, self.places[self.starts[rows, None] + np.arange(k)]


def _leading_edge(weights: Array, members: Ints, score: float) -> Ints:
    """List the members from the list's nearer end to the walk's furthest point."""
    before, after, _ = walk(weights, members)
    if score < 0:
        return members[np.argmin(before) :][::-1]
    return members[: np.argmax(after) + 1 if score else 0]


def is_wide_ranking(source: DenseSource, bits: int) -> bool:
    """Tell whether some genes may move an enrichment score by less than its rounding error."""
    values = source.read(np.arange(1)).values
    sizes = np.sort(abs(values[values != 0]))
    tile = Scores(source, bits, signed=True).tile(np.arange(1))
    has_tiny = (sizes < _TINY * sizes.max(initial=0)).any()
    has_jump = (sizes[:-1] < sizes[1:] / _JUMP).any()
    return bool(has_tiny or has_jump or tile.is_wide(squared=False)[0])


def enrichment(sets: RankedSets) -> PreparedStatistic:
    """Prepare the enrichment score, with the sizes of the scores as weights."""
    scores = RestoredDigits(sets.scores, sets.bits, signed=True).read(np.arange(1)).values
    weights: Array = abs(scores) / (abs(scores).max() or 1)
    ranking, exact = Ranking(weights), dict[int, Fraction]()
    if is_wide := is_wide_ranking(sets.scores, sets.bits):
        # With the largest near the top of float64's range, the smallest don't fall below it.
        ranking = Ranking(np.ldexp(abs(scores), 960 - np.frexp(abs(scores).max())[1]))
        weights = abs(Scores(sets.scores, sets.bits, signed=True).rational(0).integers)
        tested = np.flatnonzero(sets.tested).tolist()
        exact = {row: enrichment_score(weights, sets.members(row)) for row in tested}
    observed, normalized, shares = np.full((3, sets.sizes.size), np.nan)
    for rows, places in sets.by_size():
        observed[rows] = [exact[row] for row in rows] if is_wide else ranking.scores_of(places)
        pilots = [ranking.pilot(places.shape[1], _PILOT)]
        for row, members in zip(rows, places, strict=True):
            turn = -1 if observed[row] < 0 else 1
            if np.count_nonzero(turn * pilots[0] >= 0) < _ENOUGH:
                pilots[1:] = pilots[1:] or [ranking.pilot(members.size, _LONG_PILOT)]
                null = turn * pilots[1]
            else:
                null = turn * pilots[0]
            alike = null[null >= 0]
            if alike.size >= _FEWEST:
                shares[row] = alike.size / null.size
                normalized[row] = observed[row] and observed[row] / alike.mean()
    about = ranking, sets.sizes, observed, np.nan_to_num(shares)
    sampler = (
        WideEnrichmentSampler(*about, partial(enrichment_score, weights), exact)
        if is_wide
        else EnrichmentSampler(*about)
    )
    prepared = tabulated(sets, scores, weights, sampler, observed, normalized)
    return replace(prepared, skips={RARE_SIGN: np.isnan(shares)}, samples=_WIDE * is_wide)


def tabulated(
    sets: RankedSets,
    scores: Floats,
    weights: Array,
    sampler: Sampler,
    observed: Floats,
    normalized: Floats,
) -> PreparedStatistic:
    """Give enrichment scores their columns of the table, and what their plots need."""
    edges = np.full(observed.size, "", object)
    for row in np.flatnonzero(sets.tested).tolist():
        edges[row] = ";".join(sets.genes[_leading_edge(weights, sets.members(row), observed[row])])
    columns = {"enrichment_score": observed, "nes_estimate": normalized, "leading_edge": edges}
    details: dict[str, Array] = {
        "ranked_scores": scores,
        "places": sets.places,
        "set_starts": sets.starts,
    }
    return PreparedStatistic(sampler, observed, normalized, columns=columns, details=details)


def mean_score(sets: RankedSets) -> PreparedStatistic:
    """Prepare the distance of a set's mean score from the mean of all genes."""
    scores, sizes = Scores(sets.scores, sets.bits), sets.sizes
    tile = scores.tile(np.arange(1))
    [pool], n = tile.values, tile.values.size
    totals = run_totals(pool[sets.places], sizes)
    twice_mean = twice_null_mean(
        np.full((1, 1), pool.sum()), sizes[:, None].astype(float), np.full((1, 1), n)
    )
    low, high = thresholds(totals, twice_mean, 0, tile.grid.error_l1)
    nobody, unweighted = np.full(sizes.size, -1), np.zeros(sizes.size, bool)
    subsets = Subsets(sizes, low, high, nobody, unweighted, np.empty(0))
    wide = sets.tested & tile.is_wide_for_sums()
    integers = scores.rational(0).integers if wide.any() else pool

    def rational_test(row: int) -> RationalTest:
        members = np.isin(np.arange(n), sets.members(row))
        return rational_sum(integers, members, Shuffle(np.array([n]), 1 * members), 0)

    sampler = with_wide_rows(PoolSampler(pool, subsets, sets.tested), wide, rational_test)
    values = sets.scores.read(np.arange(1)).values
    averages = run_totals(values[sets.places], sizes) / sizes
    return PreparedStatistic(sampler, averages, averages - values.mean())
