"""Draws, bounds and tilts by bins, on rows with many distinct values, against exact p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from support import ALTERNATIVES, assert_binomial, assert_same_run, other_tilters, sampler, tilted

import mmcdist
from mmcdist._model import sorted_rows
from mmcdist._samplers.weighted import half_plane_tilter
from mmcdist._samplers.weighted.binned_tilter import BinnedTilter
from mmcdist._samplers.weighted.subset_rows import SubsetTilter


def law_of_sum(values, need):
    """Give P(sum = 0, 1, …) for a uniform subset of whole numbers, adding one value at a time."""
    cards = values[values > 0].astype(int)
    most = min(need, cards.size)
    law = np.zeros((most + 1, np.sort(cards)[::-1][:most].sum() + 1))
    law[0, 0], taken = 1, np.arange(most + 1)[:, None]
    for seen, x in enumerate(cards):
        moved = law * (need - taken) / (values.size - seen)
        law -= moved
        law[1:, x:] += moved[:-1, : law.shape[1] - x]
    return np.maximum(law, 0).sum(axis=0)


def exact_p(row, first, strata, alternative):
    law, mean, present = np.ones(1), 0, row == row
    for stratum in np.unique(strata):
        inside = present & (strata == stratum)
        law = np.convolve(law, law_of_sum(row[inside], first[inside].sum()))
        mean += row[inside].mean() * first[inside].sum()
    turn = {"two-sided": abs, "greater": np.positive, "less": np.negative}[alternative]
    return law[turn(np.arange(law.size) - mean) >= turn(np.nansum(row[first]) - mean) - 1e-9].sum()


def rows_with_effects(first, density, sizes, rng, gaps=0.0):
    """Whole numbers up to 150, larger and more often other than 0 in the first group."""
    latent = rng.normal(size=(len(sizes), first.size))
    latent += np.array(sizes)[:, None] * first / np.sqrt(first.sum())
    share = stats.rankdata(latent, axis=1) / first.size
    data = np.ceil(150 * np.maximum((share - 1 + density) / density, 0) ** 1.5)
    return np.where(rng.random(data.shape) < gaps, np.nan, data)


def check(tilter, p, least_share, draws=40_000):
    rows = np.flatnonzero((bounds := tilter.bounds(np.arange(len(p)))) < 1)
    assert (bounds >= p).all()
    assert np.median(p[rows] / bounds[rows]) > least_share
    assert_binomial(tilted(tilter, rows, draws), draws, p[rows] / bounds[rows])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("design", ["sparse", "dense", "strata and gaps"])
def test_sums_by_bins(design, alternative):
    n, rng = 1200, np.random.default_rng(1)
    first = np.arange(n) % (60 if design == "dense" else 4) == 0
    strata = np.minimum(np.arange(n) // 500, 2) * ("strata" in design)
    strata[-4] = 3 * ("strata" in design)  # one of members alone
    sizes = np.array([0.5, 3, 5, 9, 15, 30]) * (-1 if alternative == "less" else 1)
    data = rows_with_effects(
        first, 1 if design == "dense" else 0.09, sizes, rng, 0.01 * ("gaps" in design)
    )
    test = mmcdist.TwoSample(sparse.csr_array(data), first, alternative=alternative, strata=strata)
    p = np.array([exact_p(row, first, strata, alternative) for row in data])
    assert p.max() > 0.01
    assert p.min() < 1e-9
    assert isinstance(sampler(test).tilter, SubsetTilter)
    check(sampler(test).tilter, p, 0.02)
    assert_binomial(mmcdist.naive(test, n_resamples=100_000, seed=1).exceedances, 100_000, p)


SMALL_STRATA = {
    "sign flips": lambda x, first, pairs: mmcdist.OneSample(x[:, first] - x[:, ~first]),
    "pairs": lambda x, first, pairs: mmcdist.TwoSample(x, first, strata=pairs),
    "a trait in pairs": lambda x, first, pairs: mmcdist.Correlation(x, 2.5 * first, strata=pairs),
}


@pytest.mark.parametrize("pairs", [150, 700])
@pytest.mark.parametrize("design", SMALL_STRATA)
def test_bounds_stay_close_in_many_pairs(design, pairs):
    first, strata = np.arange(2 * pairs) % 2 == 0, np.arange(2 * pairs) // 2
    data = rows_with_effects(first, 1, [6, 9, 14], np.random.default_rng(5)) // 8
    p = np.array([exact_p(row, first, strata, "two-sided") for row in data])
    assert p.min() < 1e-14
    check(sampler(SMALL_STRATA[design](data, first, strata)).tilter, p, 0.02, 8000)


def test_another_processor_s_rounding_changes_no_tilted_draw(monkeypatch):
    rng, rows, exact = np.random.default_rng(1), np.arange(30), half_plane_tilter.present_samples
    data = np.round(rng.normal(size=(30, 36)) + np.linspace(1.5, 5, 30)[:, None], 3)
    data[::2, ::11], age = np.nan, rng.integers(-20, 21, 36)

    def nudged(*arguments):
        event, residuals, *rest = exact(*arguments)
        return event, residuals * (1 + 4e-16 * np.cos(7 * residuals)), *rest

    found = []
    for version in (exact, nudged):
        monkeypatch.setattr(half_plane_tilter, "present_samples", version)
        tilter = sampler(mmcdist.OneSample(data, covariates=age - age.mean())).tilter
        found.append((tilter.bounds(rows), tilted(tilter, rows, 2000)))
    (bounds, hits), (other_bounds, other_hits) = found
    assert hits.min() > 0
    assert other_hits.tolist() == hits.tolist()
    np.testing.assert_allclose(other_bounds, bounds, rtol=1e-9)


def test_bins_stay_fine_in_many_strata():
    first, strata = np.arange(3000) % 7 == 0, np.arange(3000) % 30
    data = rows_with_effects(first, 0.3, [7, 12], np.random.default_rng(6))
    p = np.array([exact_p(row, first, strata, "two-sided") for row in data])
    assert p.min() < 1e-14
    [by_bins] = other_tilters(mmcdist.TwoSample(sparse.csr_array(data), first, strata=strata))
    check(by_bins, p, 0.015, 8000)


def test_a_discovery_whose_draws_are_too_slow_still_gets_its_bound():
    trait, noise = np.random.default_rng(7).normal(size=(2, 5000))
    result = mmcdist.run(mmcdist.Correlation(row := noise + 0.2 * trait, trait), seed=1)
    assert result.method.tolist() == ["bound"]
    assert 1 < result.upper[0] / stats.pearsonr(row, trait).pvalue < 1000


def test_rank_sums_with_no_ties_down_to_the_most_extreme():
    first = np.arange(1100) < 12
    data = np.random.default_rng(0).normal(size=(6, 1100)) + np.c_[[1, 0.7, 1.5, 2, 3, 50]] * first
    test = mmcdist.TwoSample(data, first, statistic="rank", alternative="greater")
    p = np.array(
        [exact_p(row, first, 0 * first, "greater") for row in stats.rankdata(data, axis=1)]
    )
    assert p[-1] == pytest.approx(1 / stats.binom(1100, 0.5).pmf(12) / 2.0**1000 / 2.0**100)
    check(sampler(test).tilter, p, 0.02)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("design", ["plain", "strata and gaps"])
def test_a_trait_by_bins(design, alternative):
    n, rng = 600, np.random.default_rng(2)
    first, strata = np.arange(n) % 10 == 0, np.arange(n) // 350 * ("strata" in design)
    sizes = np.array([3, 5, 8, 11]) * (-1 if alternative == "less" else 1)
    data = rows_with_effects(first, 1, sizes, rng, 0.02 * ("gaps" in design))
    test = mmcdist.Correlation(data, first * 1.0, alternative=alternative, strata=strata)
    [tilter] = other_tilters(test)
    assert np.diff(tilter._bounded(0).row.bin_starts).size < 120 * (
        1 + strata.max()
    )  # of 150 values
    check(
        tilter, np.array([exact_p(row, first, strata, alternative) for row in data]), 0.01, 12_000
    )


def assert_agree(one, other, rows, draws):
    """Two tilters' successes estimate the same p-values."""
    (a, b), (x, y) = zip(
        *((t.bounds(rows), tilted(t, rows, draws)) for t in (one, other)), strict=True
    )
    assert min(x.min(), y.min()) > 40
    assert_binomial(x, x + y, b / (a + b))


@pytest.mark.parametrize("strata", [False, True])
def test_welch_by_bins_agrees_with_the_exact_tilt_and_with_numpy(strata):
    n, rng = 1500, np.random.default_rng(3)
    first, batch = np.arange(n) % 5 == 0, np.arange(n) // 900 * strata
    data = rows_with_effects(first, 0.1, [4.5, -5, 9, 16], rng) ** 0.7
    test = mmcdist.TwoSample(sparse.csr_array(data), first, statistic="welch", strata=batch)
    assert_agree(sampler(test).tilter, sampler(test).earlier_tilter(), np.arange(4), 60_000)

    x = data[0] - (np.bincount(batch, data[0]) / np.bincount(batch))[batch]
    orders = np.vstack([np.arange(n), np.argsort(rng.random((12_000, n)) + batch, axis=1)])
    t = abs(stats.ttest_ind(x[orders[:, first]], x[orders[:, ~first]], axis=1, equal_var=False)[0])
    theirs = np.count_nonzero(t[1:] >= t[0])
    ours = mmcdist.naive(test, n_resamples=12_000 * 20, seed=1).exceedances[0]
    assert theirs > 30
    assert_binomial(theirs, theirs + ours, 1 / 21)


@pytest.mark.parametrize("design", ["trait", "three groups"])
def test_covariates_by_bins_agree_with_the_exact_tilt(design):
    n, rng = 200, np.random.default_rng(4)
    covariates, trait = np.c_[rng.lognormal(size=n), np.arange(n) % 2], rng.normal(size=n)
    data = np.array([rng.binomial(2, 0.1, n) + 0.2 * trait, rng.normal(size=n) + 0.6 * trait])
    if design == "trait":
        test = mmcdist.Correlation(data, trait, covariates=covariates)
    else:
        test = mmcdist.KSample(data, np.digitize(trait, [-0.5, 0.5]), covariates=covariates[:, 0])
    [binned] = other_tilters(test)
    assert_agree(binned, sampler(test).earlier_tilter(), np.arange(2), 40_000)


def test_genotypes_with_covariates_reach_a_genome_wide_threshold():
    n, rng = 1500, np.random.default_rng(5)
    calls, covariates = rng.binomial(2, 0.3, (20, n)).astype(np.int8), rng.normal(size=(n, 5))
    trait = [0.45, 0.3, 0.14] @ calls[:3] + covariates.sum(axis=1) / 9 + rng.normal(size=n)
    test = mmcdist.Correlation(calls, trait, covariates=covariates)
    assert isinstance(sampler(test).tilter, BinnedTilter)
    result = mmcdist.run(test, procedure="none", alpha=5e-8, seed=1, precision=None)
    r, degrees = result.statistic, n - 7
    p = 2 * stats.t.sf(abs(r) * np.sqrt(degrees / (1 - r**2)), degrees)
    assert result.rejected.tolist() == np.flatnonzero(p < 5e-8).tolist() == [0, 1]
    assert result.stop_reason == "complete"


def screen(rng):
    groups = rng.permutation(np.r_[np.zeros(1100, int), np.repeat(np.arange(1, 12), 25)])
    data = np.round(rng.normal(0.5, 1, (30, groups.size)) + 2 * (groups == 1), 1)
    data *= rng.random(data.shape) < np.r_[1, 0, 0.6, [0.04] * 27][:, None] * (
        1 + 3 * (groups == 2)
    )
    data[3::4][rng.random(data[3::4].shape) < 0.02] = np.nan
    return data.astype(np.float32), groups


CONTRASTS = [(1, 0), (2, 0), ([3, 4], 0), (1, 2), (2, "rest"), (0, list(range(1, 11)))]


def test_rank_sums_of_contrasts_are_scipys():
    data, groups = screen(np.random.default_rng(6))
    test = mmcdist.Contrasts(sparse.csr_array(data), groups, CONTRASTS, statistic="rank")
    for found, (a, b) in zip(
        test._design.description.statistic.reshape(6, -1), CONTRASTS, strict=True
    ):
        others = groups != a if b == "rest" else np.isin(groups, b)
        sides = data[:, np.isin(groups, a)].astype(float), data[:, others].astype(float)
        with np.errstate(all="ignore"):
            expected = stats.mannwhitneyu(*sides, axis=1, nan_policy="omit").statistic
        np.testing.assert_array_equal(found, expected)


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("statistic", ["mean", "rank", "welch"])
def test_storage_and_kept_order_change_nothing(statistic, monkeypatch):
    data, groups = screen(np.random.default_rng(6))

    def run(matrix):
        options = {"statistic": statistic, "strata": np.arange(groups.size) % 2}
        return mmcdist.run(
            mmcdist.Contrasts(matrix, groups, CONTRASTS, **options), seed=1, max_rounds=26
        )

    expected, dense = run(sparse.csr_array(data)), run(data)
    assert "tilted" in expected.method
    monkeypatch.setattr(sorted_rows, "_MOST_KEPT", 2000)
    monkeypatch.setattr(sorted_rows, "rows_at_once", lambda width: 4)
    for other in (dense, run(sparse.csc_array(data))):
        assert_same_run(other, expected)
        pd.testing.assert_frame_equal(other.to_frame(), expected.to_frame(), check_exact=True)
