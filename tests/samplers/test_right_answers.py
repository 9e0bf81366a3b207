"""Designs on which a tolerance, a gap or a stratum can easily give a wrong p-value."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_binomial, assert_same_run, assert_samples_like, exact_p

import mmcdist

NAN = np.nan


def assert_p(test, p):
    np.testing.assert_allclose(exact_p(test), p, rtol=1e-12)
    assert_samples_like(test, p)


def level(test):
    p = mmcdist.naive(test, n_resamples=999, seed=1).p_estimate
    return np.mean(p[np.isfinite(p)] <= 0.05)


def test_strata_with_gaps_and_a_many_valued_trait():
    trait, strata = [250, 5.3, 8.2, 1.5, 7.8, 7.4], [0, 0, 0, 1, 2, 2]
    assert_p(mmcdist.Correlation([11, 10, 10, 11, NAN, 10], trait, strata=strata), 1 / 3)
    options = {"strata": [0, 2, 2, 1, 1, 1, 1], "covariates": [2, 2, 0, 1, 0, 1, 1]}
    row, trait = [104, 100, 107, 102, 100, NAN, 100], [-1, 0, 0, -2, -1, -1, -3]
    assert_p(mmcdist.Correlation(row, trait, alternative="less", **options), 1 / 3)


def test_strata_with_gaps_and_a_covariate_on_ordinary_data():
    rng = np.random.default_rng(0)
    data = np.where(rng.random((100, 10)) < 0.2, NAN, rng.normal(size=(100, 10)))
    options = {"strata": np.arange(10) // 5, "covariates": rng.normal(50, 10, 10)}
    test = mmcdist.TwoSample(data, np.arange(10) % 2, **options)
    assert exact_p(test).min() > 0
    assert_samples_like(test, exact_p(test))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("outlier", [1e6, 1e7, 1e8, 1e13, 1e17, 9.97e36])
def test_an_outlier_does_not_merge_the_other_values(outlier, dtype):
    row = np.array([outlier, 6.5, 7.5, 8.5, 9.5, 1.5, 2.5, 3.5, 4.5, 5.5], dtype)
    for statistic in ("mean", "welch"):
        for values in (row, row * np.array(np.e, dtype)):
            assert_p(mmcdist.TwoSample(values, np.arange(10) < 5, statistic=statistic), 2 / 252)
    first = np.array([outlier, 2.3, 3.5, 4.4, 5.7, 6.9, 2.6, 3.1], dtype)
    second = np.array([outlier / 2, 2.2, 3.3, 4.1, 5.3, 6.4, 2.0, 2.4], dtype)
    for statistic in ("mean", "rank"):
        assert_p(mmcdist.Paired(first, second, statistic=statistic), 2 / 256)


def test_wide_rows_share_a_run_with_others(tmp_path):
    rng, first = np.random.default_rng(0), np.arange(30) < 12
    data = rng.normal(size=(12, 30)) + np.linspace(0, 3, 12)[:, None] * first
    data[::2, 0] = 1e3  # already larger than all others together
    ideal = exact_p(mmcdist.TwoSample(data, first))
    data[::2, 0] = 1e30
    test, options = mmcdist.TwoSample(data, first), {"alpha": 0.01, "seed": 1, "max_rounds": 25}
    result = mmcdist.run(test, **options)
    assert ((result.lower <= ideal * (1 + 1e-9)) & (ideal <= result.upper * (1 + 1e-9))).all()
    assert 0 in result.not_rejected
    assert 10 in result.rejected
    mmcdist.run(test, checkpoint=tmp_path / "run", **options | {"max_rounds": 9})
    assert_same_run(mmcdist.resume(tmp_path / "run", max_rounds=25), result)


@pytest.mark.parametrize(("n", "k", "mean"), [(100_000, 10, 10), (200, 100, 1e4)])
def test_welch_in_float32_on_many_cells(n, k, mean):
    rng = np.random.default_rng(0)
    x = rng.normal(mean, 1, n)
    x[:k] = stats.zscore(x[:k], ddof=1) + x[k:].mean() + 3 * np.sqrt(1 / k + 1 / (n - k))
    x = x.astype(np.float32)
    y = x.astype(float) - mean

    def t(some):
        total, squares = y.sum() - some.sum(-1), y @ y - (some**2).sum(-1)
        other = (squares - total**2 / (n - k)) / (n - k) / (n - k - 1)
        return abs(some.mean(-1) - total / (n - k)) / np.sqrt(some.var(-1, ddof=1) / k + other)

    p = np.mean(
        t(np.array([y[rng.choice(n, k, replace=False)] for _ in range(60_000)])) >= t(y[:k])
    )
    tests = [
        mmcdist.TwoSample(v, np.arange(n) < k, statistic="welch") for v in (x, x.astype(float))
    ]
    single, double = (mmcdist.naive(test, n_resamples=3000, seed=1).exceedances for test in tests)
    assert single == double
    assert_binomial(single, 3000, p)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda x: (8 + x / 16).astype("f2"),
        lambda x: (1e6 + x * 9 / 16).astype("f4"),
        lambda x: 1e15 + x / 8,
    ],
)
def test_numbers_that_fill_their_dtype_are_told_apart(disguise):
    steps = np.array([9, 11, 13, 10, 12, 14, 8, 7, 1, 3, 5, 2, 4, 6, 0, -1])
    for statistic in ("mean", "welch"):
        assert_p(mmcdist.TwoSample(disguise(steps), steps > 6, statistic=statistic), 2 / 12870)


@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize(
    "make",
    [
        mmcdist.TwoSample,
        mmcdist.Bootstrap,
        mmcdist.Correlation,
        lambda data, groups: mmcdist.TwoSample(data, groups, statistic="welch"),
        lambda data, groups: mmcdist.Paired(data[:, :19], data[:, 19:], statistic="rank"),
    ],
)
def test_the_same_stored_numbers_give_the_same_run_in_any_dtype(make, dtype):
    expression, leukemia = mmcdist.load_golub()
    stored, groups = (expression.to_numpy()[:400] + 8).astype(dtype), (leukemia == "AML").to_numpy()
    narrow, wide = (
        mmcdist.run(make(data, groups), alpha=0.2, seed=1, max_rounds=25)
        for data in (stored, stored.astype(float))
    )
    assert_same_run(narrow, wide)


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float32", "float32[pyarrow]"])
def test_a_trait_keeps_its_decimal_ties(dtype):
    trait = pd.Series([0.1, 0.7, 0.3, 0.4, 0.2, 0.6, 0.5]).astype(dtype)
    assert_p(mmcdist.Correlation([0, 1, 1, 0, 0, 1, 1], trait), 4 / 35)


@pytest.mark.parametrize("huge", [1e3, 1e5, 1e7, 1e9, 1e20])
def test_a_gap_at_a_huge_trait_loses_no_ties(huge):
    row, trait = np.log(np.repeat([7, 3], 20)), np.isin(np.arange(40), [0, 1, 2, 3, 4, 39])
    test = mmcdist.Correlation(np.r_[row, NAN], np.r_[trait, huge], alternative="greater")
    assert_samples_like(test, stats.hypergeom.sf(4, 40, 20, 6), draws=200_000)
    assert mmcdist.run(test, max_rounds=0).statistic == pytest.approx(stats.pearsonr(row, trait)[0])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_own_statistic_keeps_the_ties_of_large_inputs(dtype):
    first = np.array([1000.3, 2000.7, 3000.2, 4000.9, 5000.6, 10.4, 7000.8, 800.1], dtype)
    second = np.array([1000.2, 2000.6, 3000.1, 4000.8, 5000.5, 10.3, 7000.7, 800.2], dtype)
    for statistic in (
        "mean",
        lambda a, b, axis: (a - b).mean(axis),
        lambda a, b, axis: a.mean(axis) - b.mean(axis),
        lambda a, b, axis: (a - b).mean(axis) / (1 + (a - b).std(axis)),
    ):
        assert_p(mmcdist.Paired(first, second, statistic=statistic), 18 / 256)


def test_an_own_statistic_with_jumps_gets_no_wide_tolerance():
    def centred_u(x, y, axis):
        return np.sign(x[..., None] - y[..., None, :]).sum(axis=(-1, -2))

    row, first = 1e9 + np.array([3, 3, 5, 4, 2, 1, 2, 3, 0, 1]), np.arange(10) < 4
    expected = exact_p(mmcdist.TwoSample(row, first, statistic="rank"))
    assert_p(mmcdist.TwoSample(row, first, statistic=centred_u), expected)


@pytest.mark.parametrize(("alternative", "p"), [("greater", 0.05), ("less", 1), ("two-sided", 0.1)])
def test_minus_infinity_does_not_exceed_plus_infinity(alternative, p):
    first = np.arange(6) < 3
    assert_p(mmcdist.TwoSample(first, first, statistic="welch", alternative=alternative), p)


def test_ranks_with_a_skewed_covariate_are_those_with_its_ranks():
    rng = np.random.default_rng(1)
    z = rng.lognormal(size=100)
    trait, data = z + rng.normal(size=100) / 2, z + rng.normal(size=(1000, 100)) / 2
    found = [
        level(mmcdist.Correlation(data, trait, statistic="spearman", covariates=covariate))
        for covariate in (z, stats.rankdata(z))
    ]
    assert found[0] == found[1] < 0.08


def test_a_batch_effect_does_not_change_welch_in_strata():
    first, batch = np.tile(np.arange(50) < 10, 2), np.repeat([0, 1], 50)
    noise = np.random.default_rng(1).normal(size=(1000, 100)) * np.where(first, 3, 1)
    found = [
        level(mmcdist.TwoSample(noise + offset * batch, first, statistic="welch", strata=batch))
        for offset in (0, 20)
    ]
    assert found[0] == found[1] < 0.08


def test_the_bootstrap_skips_groups_with_no_variation():
    counts = np.random.default_rng(1).poisson(0.1, (1000, 215))
    test = mmcdist.Bootstrap(counts, np.arange(215) < 15)
    result = mmcdist.run(test, max_rounds=0)
    np.testing.assert_array_equal(
        result.skipped, np.flatnonzero(np.ptp(counts[:, :15], axis=1) == 0)
    )
    assert "no variation" in str(result)
    assert "permutation test" in str(result)
    assert level(test) < 0.08


ROW = np.array([21, 24, 22, 26, 23, 25, 3, 6, 1, 5, 2, 4.0])


@pytest.mark.parametrize(
    "statistic",
    [
        lambda x, y, axis: x.mean(axis) / y.mean(axis),
        lambda x, y, axis: x.var(axis) / y.var(axis),
        lambda x, y: stats.mannwhitneyu(x, y, method="asymptotic").statistic,
    ],
)
def test_a_two_sided_test_of_an_uncentred_statistic_warns(statistic):
    test = mmcdist.TwoSample([ROW, ROW[::-1]], np.arange(12) < 6, statistic=statistic)
    with pytest.warns(mmcdist.RunWarning, match=r"not centred on 0.*logarithm"):
        assert "not centred on 0" in str(mmcdist.run(test, max_rounds=1))


def test_centred_or_one_sided_statistics_do_not_warn():
    rng, first = np.random.default_rng(0), np.arange(300) < 10
    sparse = rng.lognormal(size=(30, 300)) * (rng.random((30, 300)) < 0.02)
    for data, statistic, alternative in [
        (sparse, lambda x, y, axis: x.mean(axis) - y.mean(axis), "two-sided"),
        (sparse + 1, lambda x, y, axis: np.log(x.mean(axis) / y.mean(axis)), "two-sided"),
        (sparse + 1, lambda x, y, axis: x.mean(axis) / y.mean(axis), "greater"),
    ]:
        with warnings.catch_warnings(action="error"):
            test = mmcdist.TwoSample(data, first, statistic=statistic, alternative=alternative)
            assert "centred" not in str(mmcdist.run(test, max_rounds=1))


def test_donors_nested_in_groups_get_the_right_advice():
    donors = np.repeat(list("abcd"), 3)
    for make in (
        lambda: mmcdist.TwoSample(ROW, donors < "c", strata=donors),
        lambda: mmcdist.TwoSample(ROW, donors < "c", covariates=donors),
        lambda: mmcdist.Correlation(ROW, np.repeat([30, 41, 52, 67], 3), strata=donors),
    ):
        with pytest.raises(mmcdist.InputError, match=r"not independent.*test the donors") as caught:
            make()
        assert "drop" not in str(caught.value).lower()


def test_samples_in_strata_of_one_group_are_counted():
    test = mmcdist.TwoSample(ROW, list("aaaababababb"), strata=[0] * 3 + [1] * 7 + [2] * 2)
    result = mmcdist.run(test, alpha=0.5, max_rounds=0)
    assert "5 of the 12 samples lie in strata that hold only one group" in str(result)
