"""Observed statistics, effect sizes, users' statistics and the tests' level."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from support import assert_samples_like, exact_p

import mmcdist

RNG = np.random.default_rng(0)
X = np.round(RNG.normal(size=(5, 12)), 1)
X[1:3, 4] = np.nan
FIRST, THREE = np.arange(12) < 5, np.arange(12) % 3
TRAIT, AGE = np.round(RNG.normal(size=(2, 12)), 1)


def split(row, groups):
    return [row[(groups == level) & ~np.isnan(row)] for level in np.unique(groups)]


def both(row):
    return split(row, ~FIRST)


def with_trait(row):
    return row[~np.isnan(row)], TRAIT[~np.isnan(row)]


def regression(row):
    fit = sm.OLS(row, sm.add_constant(np.column_stack([FIRST, AGE])), missing="drop").fit()
    return fit.tvalues[1], fit.params[1]


def difference(row):
    return both(row)[0].mean() - both(row)[1].mean()


def mann_whitney(row):
    u = stats.mannwhitneyu(*both(row)).statistic
    return u, 2 * u / np.prod([part.size for part in both(row)]) - 1


def welch(row):
    return stats.ttest_ind(*both(row), equal_var=False).statistic, difference(row)


def signed_rank(row):
    plus, minus = (
        stats.wilcoxon(x, alternative="greater", nan_policy="omit", method="approx").statistic
        for x in (row, -row)
    )
    return plus, (plus - minus) / (plus + minus)


def anova(row):
    f, n = stats.f_oneway(*split(row, THREE)).statistic, np.isfinite(row).sum()
    return f, 2 * f / (2 * f + n - 3)


def kruskal(row):
    h = stats.kruskal(*split(row, THREE)).statistic
    return h, h / (np.isfinite(row).sum() - 1)


OBSERVED = {
    "mean": (lambda: mmcdist.TwoSample(X, FIRST), lambda row: [difference(row)] * 2),
    "swapped": (lambda: mmcdist.TwoSample(X, ~FIRST), lambda row: [-difference(row)] * 2),
    "welch": (lambda: mmcdist.TwoSample(X, FIRST, statistic="welch"), welch),
    "rank": (lambda: mmcdist.TwoSample(X, FIRST, statistic="rank"), mann_whitney),
    "covariate": (lambda: mmcdist.TwoSample(X, FIRST, covariates=AGE), regression),
    "f": (lambda: mmcdist.KSample(X, THREE), anova),
    "kruskal": (lambda: mmcdist.KSample(X, THREE, statistic="rank"), kruskal),
    "pearson": (
        lambda: mmcdist.Correlation(X, TRAIT),
        lambda row: [stats.pearsonr(*with_trait(row))[0]] * 2,
    ),
    "spearman": (
        lambda: mmcdist.Correlation(X, TRAIT, statistic="spearman"),
        lambda row: [stats.spearmanr(*with_trait(row))[0]] * 2,
    ),
    "one": (lambda: mmcdist.OneSample(X), lambda row: [np.nanmean(row)] * 2),
    "signed": (lambda: mmcdist.OneSample(X, statistic="rank"), signed_rank),
    "paired": (
        lambda: mmcdist.Paired(X[:, :6], X[:, 6:]),
        lambda row: [np.nanmean(row[:6] - row[6:])] * 2,
    ),
    "bootstrap two": (lambda: mmcdist.Bootstrap(X, FIRST), welch),
    "bootstrap one": (
        lambda: mmcdist.Bootstrap(X),
        lambda row: (stats.ttest_1samp(row, 0, nan_policy="omit").statistic, np.nanmean(row)),
    ),
}


@pytest.mark.parametrize("name", OBSERVED)
def test_statistics_and_effects(name):
    make, expected = OBSERVED[name]
    result = mmcdist.run(make(), alpha=0.5, max_rounds=0)
    found = np.column_stack([result.statistic, result.effect])
    np.testing.assert_allclose(found, [expected(row) for row in X], rtol=1e-9, atol=1e-12)


def spread(x, y, axis=0):
    return np.var(x, axis=axis) / np.var(y, axis=axis)


def extremes(*groups):
    return max(map(np.median, groups)) - min(map(np.median, groups))


@pytest.mark.parametrize("kind", ["two", "paired", "one", "k", "trait"])
def test_own_statistics_agree_with_permutation_test(kind):
    x, more = RNG.normal(size=(3, 7)), RNG.normal(size=(3, 7))
    x[2, 3] = np.nan
    groups, trait, greater = np.arange(7) % 3, more[0], {"alternative": "greater"}
    test, function, samples, permutation_type = {
        "two": (
            lambda f: mmcdist.TwoSample(x, groups > 0, statistic=f, **greater),
            spread,
            lambda i, there: split(x[i], groups == 0),
            "independent",
        ),
        "paired": (
            lambda f: mmcdist.Paired(x, more, statistic=f, **greater),
            spread,
            lambda i, there: (x[i, there], more[i, there]),
            "samples",
        ),
        "one": (
            lambda f: mmcdist.OneSample(x, statistic=f, **greater),
            lambda a, axis: np.median(a, axis=axis),
            lambda i, there: (x[i, there],),
            "samples",
        ),
        "k": (
            lambda f: mmcdist.KSample(x, groups, statistic=f),
            extremes,
            lambda i, there: split(x[i], groups),
            "independent",
        ),
        "trait": (
            lambda f: mmcdist.Correlation(x, trait, statistic=f, **greater),
            lambda a, b, axis: -abs(a - b).sum(axis),
            lambda i, there: (x[i, there], trait[there]),
            "pairings",
        ),
    }[kind]
    ideal = []
    for i in range(3):
        data, statistic = samples(i, ~np.isnan(x[i])), function
        if kind == "trait":  # SciPy would shuffle both
            data, statistic = data[:1], lambda a, axis, b=data[1]: function(a, b, axis)
        options = {"permutation_type": permutation_type, "n_resamples": np.inf, **greater}
        ideal.append(stats.permutation_test(data, statistic, **options).pvalue)
    np.testing.assert_allclose(exact_p(test(function)), ideal, rtol=1e-12)
    assert_samples_like(test(function), ideal, draws=3000)


def test_own_statistics_get_batches_of_bounded_size():
    data, sizes = RNG.normal(size=(1100, 400)), []

    def statistic(x, y, axis):
        sizes.append(x.nbytes + y.nbytes)
        return x[..., 0] - y[..., 0]

    test = mmcdist.TwoSample(data, np.arange(400) < 9, statistic=statistic, alternative="less")
    mmcdist.naive(test, n_resamples=99)
    assert 2**20 < max(sizes) <= 2**24


def test_memory_does_not_grow_with_the_batch():
    test, peaks = mmcdist.TwoSample(X, FIRST), []
    for size in (10**3, 10**5, 10**7):
        tracemalloc.start()
        mmcdist.naive(test, n_resamples=size)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2**20


@pytest.mark.parametrize("kind", ["TwoSample", "KSample", "Correlation"])
def test_adjusted_tests_hold_their_level_under_confounding(kind):
    rng, m = np.random.default_rng(4), 2000
    batch = np.arange(48) // 12
    exposure = batch + 1.3 * rng.normal(size=48)
    label = {"TwoSample": exposure > 1.5, "KSample": np.digitize(exposure, [0.7, 2.3])}.get(
        kind, exposure
    )
    data = rng.normal(size=(m, 48)) + batch
    data[rng.random(data.shape) < 0.03] = np.nan

    def level(**adjustment):
        test = getattr(mmcdist, kind)(data, label, **adjustment)
        return mmcdist.naive(test, n_resamples=999, procedure="none", seed=1).rejected.size / m

    assert level() > 0.5
    for adjustment in ({"strata": batch}, {"covariates": batch}, {"covariates": batch.astype(str)}):
        assert abs(level(**adjustment) - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / m)
