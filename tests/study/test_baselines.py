import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import mmcdist
from mmcdist._clusters import processes

MIXED = np.array([0.001, 0.01, 0.03, 0.05, 0.07, 0.1, 0.4, 0.9])


def bh(p, alpha):
    return stats.false_discovery_control(p) <= alpha


def stepwise_mcfdr(p, u, alpha, rng, runs):
    """MCFDR as published, one sample at a time, for many runs side by side."""
    hits, samples = np.zeros((2, runs, p.size), int)
    going = np.ones((runs, 1), bool)
    while going.any():
        sampled = going & (hits < u)
        hits += sampled & (rng.random(hits.shape) < p)
        samples += sampled
        estimate = np.where(hits == u, u / samples, (hits + 1) / (samples + 1))
        rejected = stats.false_discovery_control(estimate, axis=1) <= alpha
        going = ((hits < u) & ~rejected).any(axis=1, keepdims=True)
    return samples, rejected


def two_groups():
    data = np.random.default_rng(0).normal(size=(12, 14))
    data[:5, :7] += 3
    return data, np.arange(14) < 7


def test_naive_counts_are_binomial():
    counts = mmcdist.naive(mmcdist.Bernoulli(np.full(20_000, 0.3)), n_resamples=6, seed=1)
    assert (counts.samples == 6).all()
    expected = 20_000 * stats.binom.pmf(range(7), 6, 0.3)
    assert stats.chisquare(np.bincount(counts.exceedances), expected).pvalue > 0.001


@pytest.mark.parametrize("procedure", ["fdr_bh", "holm", "bonferroni"])
def test_naive_treats_its_estimates_as_p_values(procedure):
    test = mmcdist.Bernoulli(np.geomspace(1e-5, 1, 60))
    result = mmcdist.naive(test, n_resamples=1998, procedure=procedure, alpha=0.1, seed=2)
    estimate = (result.exceedances + 1) / 1999
    np.testing.assert_array_equal(result.p_estimate, estimate)
    expected = np.flatnonzero(multipletests(estimate, 0.1, procedure)[0])
    assert 0 < expected.size < 60
    np.testing.assert_array_equal(result.rejected, expected)


@pytest.mark.parametrize(("p", "u"), [(0.6, 1), (0.9, 30), (0.3, 5), (0.02, 10), (0.5, 200)])
def test_mcfdr_stops_where_single_samples_would(p, u):
    # Nothing is ever rejected, so each hypothesis runs to its own stop.
    result = mmcdist.mcfdr(mmcdist.Bernoulli(np.full(20_000, p)), u=u, alpha=1e-9, seed=3)
    assert (result.exceedances == u).all()
    np.testing.assert_array_equal(result.p_estimate, u / result.samples)
    stepwise, _ = stepwise_mcfdr(np.array([p]), u, 1e-9, np.random.default_rng(3), runs=2000)
    assert stats.ks_2samp(result.samples, stepwise[:, 0]).pvalue > 0.001
    misses, law = result.samples - u, stats.nbinom(u, p)
    places = np.arange(misses.max() + 1)
    distance = np.abs(np.cumsum(np.bincount(misses)) / misses.size - law.cdf(places)).max()
    assert distance < stats.kstwo.isf(0.001, misses.size)


def test_mcfdr_classifies_and_ends_as_single_samples_would():
    test = mmcdist.Bernoulli(MIXED)
    runs = [mmcdist.mcfdr(test, u=5, alpha=0.1, seed=seed) for seed in range(300)]
    samples, rejected = stepwise_mcfdr(MIXED, 5, 0.1, np.random.default_rng(4), runs=3000)
    ours = np.bincount(np.concatenate([run.rejected for run in runs]), minlength=MIXED.size)
    for count, theirs in zip(ours, rejected.sum(axis=0), strict=True):
        assert stats.fisher_exact([[count, 300 - count], [theirs, 3000 - theirs]]).pvalue > 0.001
    ends = [run.samples.max() for run in runs]
    assert stats.mannwhitneyu(ends, samples.max(axis=1)).pvalue > 0.001


@pytest.mark.parametrize("seed", range(5))
def test_mcfdr_ends_with_every_hypothesis_stopped_or_rejected(seed):
    result = mmcdist.mcfdr(mmcdist.Bernoulli(np.geomspace(1e-5, 1, 200)), alpha=0.1, seed=seed)
    hits, samples, going = result.exceedances, result.samples, result.exceedances < 20
    rejected = bh(np.where(going, (hits + 1) / (samples + 1), 20 / samples), 0.1 + 1e-15)
    np.testing.assert_array_equal(result.rejected, np.flatnonzero(rejected))
    assert going.any()
    assert rejected[going].all()
    assert (samples[going] == samples.max()).all()


@pytest.mark.parametrize("m", [2, 30, 1000])
def test_mcfdr_ends_within_a_twentieth_of_the_first_chance(m):
    result = mmcdist.mcfdr(mmcdist.Bernoulli([0] + [1] * (m - 1)), alpha=0.05, seed=1)
    first = 20 * m - 1  # where 1 / (k + 1) reaches alpha / m
    assert first <= result.samples[0] <= 1.05 * first
    assert result.rejected.tolist() == [0]


@pytest.mark.parametrize("budget", [0, 999, 1000, 20_000])
def test_mcfdr_never_draws_past_its_budget(budget):
    drawn = []

    def draw(i, n, rng):
        drawn.append(n)
        return rng.binomial(n, 0.05 if i else 0)

    with pytest.warns(mmcdist.RunWarning, match="Raise max_samples"):
        result = mmcdist.mcfdr(mmcdist.Custom(draw, 50), alpha=1e-4, max_samples=budget, seed=1)
    assert result.samples.sum() <= sum(drawn) <= budget
    assert sum(drawn) >= 0.95 * (budget // 1000 * 1000)
    assert not result.rejected.size


@pytest.mark.parametrize("baseline", [mmcdist.naive, mmcdist.mcfdr])
def test_skipped_rows_are_not_sampled_and_dont_count(baseline):
    data, groups = two_groups()
    data = np.vstack([np.full((500, 14), np.nan), data])
    result = baseline(mmcdist.TwoSample(data, groups), seed=1)
    assert not result.samples[:500].any()
    assert np.isnan(result.p_estimate[:500]).all()
    expected = 500 + np.flatnonzero(bh(result.p_estimate[500:], 0.05 + 1e-15))
    np.testing.assert_array_equal(result.rejected, expected)
    assert set(range(500, 505)) <= set(expected)


def test_the_seed_fixes_the_counts_on_threads_and_on_dask():
    test = mmcdist.Bernoulli(np.linspace(0, 0.5, 20))
    with processes(1) as client:
        for baseline in (mmcdist.naive, mmcdist.mcfdr):
            first = baseline(test)
            again = baseline(test, seed=first.seed, client=client)
            other = baseline(test, seed=first.seed + 1)
            np.testing.assert_equal(vars(again), vars(first))
            assert (other.p_estimate != first.p_estimate).any()


@pytest.mark.parametrize(
    ("baseline", "name", "value"),
    [
        (mmcdist.naive, "n_resamples", 0),
        (mmcdist.naive, "seed", -1),
        (mmcdist.naive, "alpha", 5),
        (mmcdist.mcfdr, "u", 2.5),
        (mmcdist.mcfdr, "max_samples", -1),
        (mmcdist.mcfdr, "procedure", "best"),
    ],
)
def test_a_bad_option_is_named(baseline, name, value):
    with pytest.raises(mmcdist.InputError, match=rf"\b{name}\b"):
        baseline(mmcdist.Bernoulli(MIXED), **{name: value})
