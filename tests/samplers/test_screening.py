"""Rounded sums never change a count, and resamples drawn side by side are uniform."""

import numpy as np
import pytest
from numba import njit
from scipy import sparse, stats
from support import ALTERNATIVES, assert_binomial, sampler

import mmcdist
from mmcdist._kernels import lane_draws
from mmcdist._kernels.rng import Blocks, seeded
from mmcdist._samplers.maps import map_screen
from mmcdist._samplers.maps.map_screen import MapScreen
from mmcdist._samplers.weighted import weighted_sampler
from mmcdist._samplers.weighted.form import Margin

KEY = np.array([1, 2, 3, 4], np.uint64)
BLOCKS = Blocks(KEY, np.arange(2), np.array([1024, 203]))


@njit
def drawn(draws, times, kept):
    out = np.empty((times, 32, kept), np.uint32)
    lane_draws.start_streams(draws, seeded(KEY, 0, -1))
    for time in range(times):
        lane_draws.draw_picks(draws)
        lane_draws.do_steps(draws, 0, draws.spans.size)
        lane_draws.undo_steps(draws, kept, draws.spans.size)
        out[time] = draws.orders[:, :kept]
    return out


@pytest.mark.parametrize(
    ("ends", "replace", "kept", "possible"),
    [([5], False, 5, 120), ([3, 7], False, 7, 144), ([40], False, 4, 24), ([2, 5], True, 5, 108)],
)
def test_orders_are_uniform_and_independent(ends, replace, kept, possible):
    orders = drawn(lane_draws.LaneDraws.allocate(np.array(ends), replace=replace), 8000, kept)
    codes = np.unique(orders @ 8 ** np.arange(kept), return_inverse=True)[1].reshape(8000, 32)
    assert codes.max() + 1 == possible
    for a, b in [(codes[:, ::2], codes[:, 1::2]), (codes[::2], codes[1::2])]:
        pairs = np.bincount((a * possible + b).ravel(), minlength=possible**2)
        assert stats.chisquare(pairs).pvalue > 1e-4


def make(design, data, alternative, strata):
    n, rng = data.shape[1], np.random.default_rng(1)
    first, trait, sided = np.arange(n) % 7 < 2, rng.normal(size=n), {"alternative": alternative}
    options = {"strata": np.arange(n) % 3 if strata else None}
    adjusted = options | {"covariates": np.column_stack([np.exp(trait), np.arange(n) % 5 == 0])}
    return {
        "mean": lambda: mmcdist.TwoSample(data, first, **sided, **options),
        "welch": lambda: mmcdist.TwoSample(data, first, statistic="welch", **sided, **options),
        "pearson": lambda: mmcdist.Correlation(data, trait, **sided, **options),
        "spearman": lambda: mmcdist.Correlation(
            data, trait, statistic="spearman", **sided, **options
        ),
        "covariates": lambda: mmcdist.TwoSample(data, first, **sided, **adjusted),
        "groups": lambda: mmcdist.KSample(data, np.arange(n) % 7 % 4, **options),
        "adjusted groups": lambda: mmcdist.KSample(data, np.arange(n) % 4, **adjusted),
        "bootstrap": lambda: mmcdist.Bootstrap(data, None if strata else first, **sided),
    }[design]()


DESIGNS = ["mean", "welch", "pearson", "spearman", "covariates", "groups", "adjusted groups"]
DESIGNS += ["bootstrap"]


def awkward_rows(n, rng):
    """Give skewed, tied, shifted and nearly constant rows, half of them with gaps."""
    kinds = [
        rng.normal(size=(12, n)),
        rng.standard_cauchy((12, n)),
        rng.poisson(0.4, (12, n)),
        np.round(rng.normal(size=(12, n)), 1) + 1e6,
        np.exp(3 * rng.normal(size=(12, n))),
        rng.normal(size=(12, n)) + rng.uniform(-9, 9, (12, 1)) * (np.arange(n) % 7 < 2),
        np.ones((2, n)),
    ]
    data = np.concatenate(kinds)
    shares = rng.choice([0, 0, 0.05, 0.6], (len(data), 1))
    return np.where(rng.random(data.shape) < shares, np.nan, data)


@pytest.mark.parametrize("strata", [False, True])
@pytest.mark.parametrize("n", [21, 130, 1100])
@pytest.mark.parametrize("design", DESIGNS)
def test_counts_are_those_of_float64_whatever_rows_share_a_tile(design, n, strata, monkeypatch):
    data = awkward_rows(n, np.random.default_rng(n))
    test = make(design, data, ALTERNATIVES[(n + strata) % 3], strata)
    rows = np.flatnonzero(~test._design.description.skipped)
    counts = sampler(test).count(rows, [BLOCKS])[0]
    assert np.unique(counts).size > 20
    np.testing.assert_array_equal(sampler(test).count(rows[::-5], [BLOCKS])[0], counts[::-5])
    band = Margin.band
    monkeypatch.setattr(Margin, "band", lambda *given: band(*given) + np.inf)  # all is in doubt
    np.testing.assert_array_equal(sampler(test).count(rows, [BLOCKS])[0], counts)


@pytest.mark.parametrize("design", DESIGNS[1:])
def test_the_two_kernels_agree_on_long_rows(design, monkeypatch):
    data, found = awkward_rows(300, np.random.default_rng(0))[::2], []
    for least_density in (0, 2):
        monkeypatch.setattr(weighted_sampler, "_SPARSE", least_density)
        test = make(design, sparse.csr_array(data), "two-sided", strata=design != "groups")
        found.append(mmcdist.naive(test, n_resamples=6000, seed=least_density).exceedances)
    assert_binomial(found[0], found[0] + found[1], 0.5)


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("n", [21, 130, 700])
@pytest.mark.parametrize("design", ["mean", "spearman", "covariates", "adjusted groups", "flips"])
def test_the_screen_of_a_maximum_changes_no_count(design, n, monkeypatch):
    rng, alternative = np.random.default_rng(n), ALTERNATIVES[(n + len(design)) % 3]
    data = np.vstack([awkward_rows(n, rng), rng.normal(size=(1500, n))])
    data[-200:] += rng.normal(0, 8 / np.sqrt(n), (200, 1)) * (np.arange(n) % 4 == 0)
    if design == "flips":
        test = mmcdist.OneSample(data, alternative=alternative)
    else:
        test = make(design, data, alternative, strata=n == 130)

    def count():
        return mmcdist.naive(test, n_resamples=300, procedure="max-t", seed=1).exceedances

    usual, rounded = count(), MapScreen.rows
    assert np.unique(usual).size > 4
    monkeypatch.setattr(map_screen, "MULTIPLIES_BYTES", False)
    np.testing.assert_array_equal(count(), usual)
    monkeypatch.setattr(
        MapScreen,
        "rows",
        lambda self, values: rounded(self, values[:0])._replace(pairs=np.zeros((0, 0), np.int32)),
    )
    np.testing.assert_array_equal(count(), usual)
