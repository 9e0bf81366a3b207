"""Skipped rows, huge values and tiny weights, each against a count of its own."""

import itertools
from fractions import Fraction

import joint_oracle
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from support import assert_binomial

import mmcdist

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


@pytest.mark.parametrize("procedure", ["max-t", "max-t-single", "clusters"])
def test_at_most_alpha_of_all_labellings_reject_anything(procedure):
    rng, n, alpha = np.random.default_rng(0), 11, 0.1
    data = np.where(rng.random((60, n)) < 0.5, np.nan, rng.normal(size=(60, n)))
    rejects, skips = [], set()
    for pair in itertools.combinations(range(n), 2):
        test = mmcdist.TwoSample(data, np.isin(np.arange(n), pair), statistic="welch")
        skips.add(test._design.description.skipped.tobytes())
        if procedure == "clusters":
            result = mmcdist.run(mmcdist.ClusterMass(test, mmcdist.grid_adjacency(60)), alpha=alpha)
        else:
            result = mmcdist.run(test, procedure=procedure, alpha=alpha)
        assert not result.undecided.size
        rejects.append(result.rejected.size > 0)
    assert len(skips) == len(rejects)  # each labelling skips other rows
    assert 0 < np.mean(rejects) <= alpha


@pytest.mark.parametrize("role", ["trait", "covariate"])
@pytest.mark.parametrize("huge", [1e3, 1e6, 1e13, -1e20, 1e300])
def test_a_huge_value_at_a_missing_sample_changes_no_statistic(huge, role):
    row, other = np.array([1, 3, 2, 4, 5, 7, 6, np.nan]), [0.3, 0.1, 0.4, 0.1, 0.5, 0.9, 0.2, 0.6]
    column = np.append(np.arange(1, 8) / 10, huge)
    trait, covariates = (column, None) if role == "trait" else (other, column)
    test = mmcdist.Correlation([row], trait, covariates=covariates)
    [found] = mmcdist.run(test, procedure="max-t", max_rounds=0).statistic
    design = np.column_stack([np.ones(7), column[:7], *[other[:7]] * (role != "trait")])
    slopes, [left], *_ = np.linalg.lstsq(design, row[:7], rcond=None)
    variance = left / (7 - design.shape[1]) * np.linalg.inv(design.T @ design)[-1, -1]
    assert found == pytest.approx(slopes[-1] / variance**0.5, rel=1e-10)


def test_the_p_value_beside_a_huge_trait():
    trait, row = [1, 2, 3, 4, 5, 10**6], [1, 3, 2, 4, 5, None]
    maps = joint_oracle.linear_maps(
        [oracle.fractions(row)], [[oracle.fractions(trait)]], [], [0] * 6, False
    )
    [p] = joint_oracle.max_t(list(maps), [0], "two-sided", step_down=True)
    result = mmcdist.run(mmcdist.Correlation([np.array(row, float)], trait), procedure="max-t")
    assert result.lower[0] == result.upper[0] == float(p)


@pytest.mark.parametrize("huge", [10**20, 10**308])
def test_gene_sets_beside_a_huge_score(huge):
    scores = [Fraction(huge), *(Fraction(x, 1000) for x in (5, 4, 3, 2, 1, -1, -2, -3, -4))]
    sets = {"top": [0, 1, 2], "apart": [0, 3, 9], "without": [1, 2, 4], "low": [6, 8, 9]}
    test = mmcdist.GeneSets(pd.Series(map(float, scores)), sets, min_size=1)
    p = [float(joint_oracle.gene_set(scores, own, "gsea")) for own in sets.values()]
    result = mmcdist.run(test, seed=1)
    assert result.lower.tolist() == result.upper.tolist() == p
    assert result.to_frame().leading_edge[0] == "0;1;2"
    assert_binomial(mmcdist.naive(test, n_resamples=3000, seed=1).exceedances, 3000, p)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_far_neighbours_of_a_gaussian_kernel_count(alternative):
    values, weights = [1] * 6 + [0] * 14, dict(enumerate(np.exp(-np.square([1, 6, 6.5])), 1))
    test = mmcdist.LocalMoran(values, {0: weights}, alternative=alternative)
    exact = {j: Fraction(w) for j, w in weights.items()}
    p = joint_oracle.local_moran(oracle.fractions(values), 0, exact, alternative)
    assert p == Fraction(5 * 4 * 3, 19 * 18 * 17)
    assert_binomial(mmcdist.naive(test, n_resamples=20_000, seed=1).exceedances[0], 20_000, p)


def test_equal_means_of_units_share_a_rank():
    cells, tenths = np.repeat([50, 10], 5), [2, 2] + [1] * 8
    row = np.log1p(2.0) * np.concatenate(
        [np.arange(n) < n * k // 10 for n, k in zip(cells, tenths, strict=True)]
    )
    row[[0, 50]] = np.log1p([1.0, 4.0])
    donors = np.repeat(np.arange(10), cells)
    result = mmcdist.run(mmcdist.TwoSample([row], donors < 5, units=donors, statistic="rank"))
    assert result.statistic[0] == stats.mannwhitneyu([2, 3, 1, 1, 1], [1] * 5).statistic
    assert result.lower[0] == result.upper[0] == 112 / 252


def test_equal_means_of_a_covariate_share_a_rank():
    rng, donors = np.random.default_rng(1), np.repeat(np.arange(9), 2)
    data, first = rng.normal(size=(4, 9)), np.arange(9) % 2 == 0
    ages = [0.1, 0.7, 0.8, 0, 0.3, 0.5, 0.2, 0.6, 0.1, 0.2, 0.3, 0, 1, 2, 0.9, 0.3, 0.5, 0.7]
    means = [0.4] * 4 + [0.15] * 2 + [1.5, 0.6, 0.6]
    tests = (
        mmcdist.TwoSample(
            data[:, donors], first[donors], statistic="rank", covariates=ages, units=donors
        ),
        mmcdist.TwoSample(data, first, statistic="rank", covariates=means),
    )
    np.testing.assert_allclose(*(mmcdist.run(test, max_rounds=0).statistic for test in tests))
