"""Bounds and tilts by half-planes, against exact p-values at large n.

Rows with few distinct values have few distinct tables of value against class, which can be listed.
"""

import itertools

import numpy as np
import pytest
from scipy import sparse, special, stats
from support import ALTERNATIVES, assert_binomial, sampler, tilted_hits

import mmcdist

VALUES = np.array([0, 1, 3.5])
DRAWS = 60_000


def tables(counts, sizes):
    """List every table of values × classes with these margins, and each one's probability."""
    found, left = np.zeros((1, 0, len(counts)), int), np.array([counts])
    for size in sizes[:-1]:
        free = itertools.product(range(size + 1), repeat=len(counts) - 1)
        columns = np.array([(*c, size - sum(c)) for c in free if sum(c) <= size])
        i, j = np.nonzero((columns <= left[:, None]).all(axis=2))
        found, left = np.concatenate([found[i], columns[j, None]], axis=1), left[i] - columns[j]
    found = np.concatenate([found, left[:, None]], axis=1)
    margins = special.gammaln(np.append(counts, sizes) + 1).sum() - special.gammaln(sum(sizes) + 1)
    return found, np.exp(margins - special.gammaln(found + 1).sum(axis=(1, 2)))


def exact_p(row, classes, strata, statistic, alternative):
    """`statistic` gets each class's sum and sum of squares, once each stratum is centred."""
    k, sums, chances = classes.max() + 1, np.zeros((1, 2, 1)), np.ones(1)
    observed = np.zeros((1, 2, k))
    for stratum in np.unique(strata):
        inside = (strata == stratum) & (row == row)
        x = row[inside] - row[inside].mean()
        values, counts = np.unique(x, return_counts=True)
        found, chance = tables(counts, np.bincount(classes[inside], minlength=k))
        own = np.stack([found @ values, found @ values**2], axis=1)
        sums, chances = (sums[:, None] + own).reshape(-1, 2, k), np.outer(chances, chance).ravel()
        observed += [np.bincount(classes[inside], x**power, k) for power in (1, 2)]
    sizes = np.bincount(classes[row == row])
    turn = {"two-sided": abs, "greater": np.positive, "less": np.negative}[alternative]
    null, [seen] = (turn(statistic(x[:, 0], x[:, 1], sizes)) for x in (sums, observed))
    return chances[null >= seen - 1e-9 * abs(seen)].sum()


def welch(s, q, n):
    variance = ((q - s * s / n) / (n * (n - 1))).sum(axis=1)
    return (s[:, 1] / n[1] - s[:, 0] / n[0]) / np.sqrt(np.maximum(variance, 1e-300))


def between(s, q, n):
    return (s * s / n).sum(axis=1)


def rows_with_effects(classes, values, gaps=0.0, count=400):
    rng, slopes = np.random.default_rng(0), np.linspace(-1, 1, count)[:, None]
    scores = (classes - classes.mean()) / classes.std() * 16 / np.sqrt(classes.size)
    latent = rng.normal(size=(count, classes.size)) + slopes * scores
    ranks = latent.argsort(axis=1).argsort(axis=1) / classes.size
    data = values[np.searchsorted([0.55, 0.85][: len(values) - 1], ranks)].astype(float)
    return np.where(rng.random(data.shape) < gaps, np.nan, data)


def check(test, ideal, least_share):
    """Check rows whose p-values run from about 1e-3 to 1e-12."""
    bounds = sampler(test).tilter.bounds(np.arange(test._design.description.m))
    aims = np.geomspace(1e-1, 1e-12, 9)
    rows = np.unique([abs(np.log(bounds / aim)).argmin() for aim in aims])
    p = np.array([ideal(row) for row in rows])
    assert p.max() > 2e-4
    assert p.min() < 1e-12
    assert (bounds[rows] >= p).all()
    assert np.median(p / bounds[rows]) > least_share
    assert_binomial(tilted_hits(test, rows, DRAWS), DRAWS, p / bounds[rows])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("design", ["plain", "gaps", "strata", "strata and gaps"])
def test_welch(design, alternative):
    n = 114 if "strata" in design else 300
    first, strata = (np.arange(n) // 2 % 3 == 0) * 1, np.arange(n) % 2 * ("strata" in design)
    data = rows_with_effects(first, VALUES, 0.08 * ("gaps" in design))
    data += 7 * strata
    test = mmcdist.TwoSample(
        data, first == 1, statistic="welch", alternative=alternative, strata=strata
    )
    check(test, lambda i: exact_p(data[i], first, strata, welch, alternative), 0.015)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("design", ["plain", "gaps", "strata and gaps"])
@pytest.mark.parametrize("statistic", ["pearson", "spearman"])
def test_correlations(statistic, design, alternative):
    n = 120 if "strata" in design else 300
    levels, strata = np.arange(n) // 2 % 3, np.arange(n) % 2 * ("strata" in design)
    data, trait = rows_with_effects(levels, VALUES[:2], 0.08 * ("gaps" in design)), VALUES[levels]
    test = mmcdist.Correlation(
        data, trait, statistic=statistic, alternative=alternative, strata=strata
    )

    def product(s, q, n):
        return s @ (VALUES if statistic == "pearson" else np.cumsum(n) - n / 2)

    check(test, lambda i: exact_p(data[i], levels, strata, product, alternative), 0.03)


def test_spearman_with_a_trait_of_many_values():
    """Against two values, that is the rank sum test."""
    trait = np.arange(120)
    data = rows_with_effects(trait, VALUES[:2])
    test = mmcdist.Correlation(data, trait, statistic="spearman")

    def ideal(i):
        return stats.mannwhitneyu(trait[data[i] == 1], trait[data[i] == 0], method="exact").pvalue

    check(test, ideal, 0.03)


@pytest.mark.parametrize(("k", "gaps"), [(3, 0), (3, 0.08), (4, 0), (5, 0)])
def test_groups(k, gaps):
    groups = np.arange(110) % (k + 1) % k
    data = rows_with_effects(groups, VALUES[:2], gaps)
    test = mmcdist.KSample(data, groups)
    check(test, lambda i: exact_p(data[i], groups, 0 * groups, between, "greater"), 0.002)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_covariates(alternative):
    """With a covariate of two values, and a row of two, the residuals have four."""
    first, covariate = np.arange(72) % 2, np.isin(np.arange(72), [0, 1, 2, 3, 5])
    data = rows_with_effects(first, VALUES[:2])
    test = mmcdist.TwoSample(data, first == 1, covariates=covariate * 1.0, alternative=alternative)
    cells = first + 2 * ~covariate
    basis = np.linalg.qr(np.column_stack([np.ones(72), covariate, first]))[0]
    basis[:, 2] *= np.sign(basis[:, 2] @ first)
    by_cell = basis[[np.flatnonzero(cells == cell)[0] for cell in range(4)]]

    def partial(s, q, n):
        return (
            s @ by_cell[:, 2] / np.sqrt(np.maximum(q.sum(axis=1) - (s @ by_cell[:, 1]) ** 2, 1e-9))
        )

    def ideal(i):
        residuals = np.round(data[i] - basis[:, :2] @ (data[i] @ basis[:, :2]), 13)
        return exact_p(residuals, cells, 0 * cells, partial, alternative)

    check(test, ideal, 0.003)


@pytest.mark.parametrize("statistic", ["mean", "rank", "welch"])
def test_long_sparse_rows(statistic):
    n, rng = 50_000, np.random.default_rng(1)
    first = (np.arange(n) < 15_000) * 1
    data = np.zeros((120, n), np.float32)
    for row, inside in zip(data, range(80, 200), strict=True):
        row[rng.choice(15_000, inside, replace=False)] = 1
        row[15_000 + rng.choice(35_000, 300 - inside, replace=False)] = 1
    test = mmcdist.TwoSample(sparse.csr_array(data), first == 1, statistic=statistic)
    measure = welch if statistic == "welch" else lambda s, q, n: s[:, 1]
    check(
        test, lambda i: exact_p(data[i].astype(float), first, 0 * first, measure, "two-sided"), 0.03
    )


def test_a_run_decides_by_tilts_and_its_limits_hold():
    first = (np.arange(300) % 3 == 0) * 1
    data = rows_with_effects(first, VALUES, count=60)
    p = np.array([exact_p(row, first, 0 * first, welch, "two-sided") for row in data])
    test = mmcdist.TwoSample(data, first == 1, statistic="welch")
    result = mmcdist.run(test, procedure="none", alpha=1e-9, seed=1, precision=None)
    assert {"bound", "tilted"} <= set(result.method)
    np.testing.assert_array_equal(result.rejected, np.flatnonzero(p <= 1e-9))
    assert ((result.lower <= p) & (p <= result.upper)).all()
