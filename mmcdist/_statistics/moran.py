"""Local Moran's I (Anselin, 1995), by conditional permutation.

With z the centred values of n sites, and weights that add up to 1 for each site,

    Iᵢ = (n − 1) zᵢ Σⱼ wᵢⱼ zⱼ / Σ z².

A resample keeps zᵢ, and draws the neighbours' values from the other n − 1. Only their sum varies.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmcdist._arrays import EPS, Array, Floats, Ints, Mask, run_totals, sided
from mmcdist._data.sources import DenseSource, SparseSource
from mmcdist._model.derived_rows import RestoredDigits
from mmcdist._model.resampling import Shuffle
from mmcdist._model.scoring import Scores
from mmcdist._samplers.rational import RationalTest, with_wide_rows
from mmcdist._samplers.sums.pool_sums import NearTies, PoolSampler, WidePoolSampler
from mmcdist._samplers.sums.pool_tilter import Subsets
from mmcdist._statistics.linear import rational_fit
from mmcdist._statistics.means import thresholds, twice_null_mean
from mmcdist._statistics.prepared import PreparedStatistic

_QUADRANTS = np.array([["LL", "", "LH"], ["", "", ""], ["HL", "", "HH"]], object)


def local_i(values: Floats, site: int, neighbors: Ints, weights: Floats) -> float:
    """Define it for one site. A resample has other `neighbors`."""
    z = values - values.mean()
    return float((z.size - 1) * z[site] * np.average(z[neighbors], weights=weights) / (z @ z))


def _weighted_thresholds(
    observed: Floats, null_mean: Floats, sign: int, tolerance: Floats
) -> tuple[Floats, Floats]:
    if sign:
        endless = np.full(observed.size, np.inf)
        return (-endless, observed - tolerance) if sign > 0 else (observed + tolerance, endless)
    distance = abs(observed - null_mean) - 2 * tolerance
    return null_mean - distance, null_mean + distance


@dataclass(frozen=True)
class _ExactLags:
    """Compares weighted sums in Python's unlimited integers."""

    pool: Array
    places: Ints  # of each site in the pool
    links: sparse.csr_array
    link_scores: Scores
    sides: Ints  # in which each site's sum is extreme; 0 for both

    def is_exceedance(self, site: int, drawn: Array) -> Mask:
        neighbors = self.links.indices[self.links.indptr[site] : self.links.indptr[site + 1]]
        weights = self.link_scores.rational(site).integers[neighbors]
        sums = self.pool[np.vstack([self.places[neighbors], drawn])] @ weights
        others = self.pool.sum() - self.pool[self.places[site]]
        excess = sided((self.pool.size - 1) * sums - others * weights.sum(), int(self.sides[site]))
        return np.asarray(excess[1:] >= excess[0], bool)


def has_fine_weights(weights: Floats, sizes: Ints, finest_value: float) -> Mask:
    """Mark the sites whose sum a neighbour, or a swap of two, may move by less than its rounding.

    Each site's weights add up to 1. `finest_value` is a share of the values' range.
    """
    site = np.repeat(np.arange(sizes.size), sizes)
    least, most = np.ones(sizes.size), np.zeros(sizes.size)
    np.minimum.at(least, site, weights)
    np.maximum.at(most, site, weights)
    # Weights that differ by rounding alone are meant to be equal.
    finest = np.where(most - least > 16 * EPS * most, np.minimum(least, most - least), least)
    return finest * finest_value < 1000 * (sizes + 4) * EPS


def local_moran(
    values: Floats, bits: int, links: sparse.csr_array, link_bits: int, sign: int
) -> PreparedStatistic:
    """Prepare every site's test. `links` has positive weights, among sites that have a value."""
    m, present, sizes = values.size, values == values, np.diff(links.indptr).astype(np.int64)
    scores = Scores(DenseSource(values[None], private=True), bits)
    tile, every = scores.tile(np.arange(1)), np.arange(m)
    [own], [error], n = tile.values, tile.grid.error_l1, int(present.sum())
    site = np.repeat(every, sizes)  # of each link
    link_source = SparseSource(links, private=True)
    weights = RestoredDigits(link_source, link_bits, signed=True).read(every).values
    is_weighted = run_totals(weights != weights[links.indptr[site]], sizes) > 0
    weights = weights / run_totals(weights, sizes)[site]

    is_fine = has_fine_weights(weights, sizes, float(tile.detail.finest[0]))
    wide = np.where(is_weighted, is_fine | tile.is_wide(squared=False), tile.is_wide_for_sums())
    integers = (
        scores.rational(0).integers if wide.any() else own[present].astype(np.int64).astype(object)
    )
    above_mean = np.zeros(m, np.int64)  # the sign of z
    excess = n * integers - integers.sum()
    above_mean[present] = np.where(
        abs(excess) <= 2 * n * error * (not wide.any()), 0, np.sign(excess)
    )

    others, totals = own.sum() - own, run_totals(own[links.indices], sizes)
    lag = run_totals(weights * own[links.indices], sizes)
    twice_mean = twice_null_mean(others[:, None], sizes[:, None], np.full((1, 1), n - 1))
    tolerance = 2 * (sizes + 4) * EPS * abs(own).max() + 2 * (error > 0)
    low, high = np.full((2, m), -np.inf)  # at the mean, I is 0 in every resample
    for side in (-sign, sign):
        plain = thresholds(totals, twice_mean, side, np.full(m, error))
        weighted = _weighted_thresholds(lag, others / (n - 1), side, tolerance)
        some = (sign * above_mean == side) & ((above_mean != 0) | (sign == 0))
        low[some], high[some] = np.where(is_weighted, weighted, plain)[:, some]

    places = np.where(present, present.cumsum() - 1, -1)
    link_scores = Scores(link_source, link_bits, signed=True)

    def rational_test(row: int) -> RationalTest | None:
        column = np.delete(link_scores.rational(row).integers[present], places[row])
        classes: Ints = np.unique(column, return_inverse=True)[1]
        shuffle, pool = Shuffle(np.array([n - 1]), classes), np.delete(integers, places[row])
        return rational_fit(pool, [column], 0, shuffle, sign * above_mean[row]).test

    tested = sizes > 0
    subsets = Subsets(sizes, low, high, places, is_weighted, weights)
    wide &= tested & ((above_mean != 0) | (sign == 0))
    usual = PoolSampler(own[present], subsets, tested)
    if (doubt := 4 * tolerance * (wide & is_weighted)).any():
        exact = _ExactLags(integers, places, links, link_scores, sign * above_mean)
        near_ties = NearTies(doubt, exact.is_exceedance)
        usual = WidePoolSampler(own[present], subsets, tested, near_ties)
    sampler = with_wide_rows(usual, wide & ~is_weighted, rational_test)

    z = own - own.sum() / n
    centred_lag = np.where(tested, lag - own.sum() / n, np.nan)
    statistic = (n - 1) * z * centred_lag / ((z[present] ** 2).sum() or 1)
    lag_sign = np.where(abs(centred_lag) > tolerance, np.sign(centred_lag), 0).astype(int)
    columns = {
        "value": values,
        "neighbors": sizes,
        "neighbors_mean": np.where(
            tested, run_totals(weights * values[links.indices], sizes), np.nan
        ),
        "quadrant": _QUADRANTS[above_mean + 1, lag_sign + 1],
    }
    skips = {"the site has no value": ~present, "the site has no neighbour with a value": ~tested}
    return PreparedStatistic(sampler, statistic, statistic, skips, columns=columns)
