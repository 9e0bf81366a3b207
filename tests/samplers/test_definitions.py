"""The fast paths compute what the few lines at the top of each statistic's file define."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_binomial, assert_samples_like, exact_p, sampler, tilted_hits

import mmcdist
from mmcdist._statistics import bootstrap_t, flipped_welch, linear, means, moran, preranked, welch

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")

RNG = np.random.default_rng(5)
STRATA, FIRST = np.repeat([0, 1], 4), np.array([1, 0, 0, 0, 1, 1, 0, 0], bool)
GROUPS, (TRAIT, AGE) = np.array([0, 1, 2, 2, 0, 1, 1, 2]), RNG.normal(size=(2, 8))
DATA = (RNG.normal(size=(5, 8)) + np.arange(5)[:, None] * (FIRST + 0.3)).round(2)
RANKS, SIGNED = stats.rankdata(DATA, axis=1), np.sign(DATA) * stats.rankdata(abs(DATA), axis=1)
IN_STRATA, ADJUSTED = {"strata": STRATA}, {"strata": STRATA, "covariates": AGE}
NUISANCE = np.array([STRATA == 0, STRATA == 1, AGE], float)

# The first resample of each list leaves the data as it is.
HALF = list(itertools.permutations(range(4)))
ORDERS = [np.r_[a, np.add(b, 4)] for a in HALF for b in HALF]
SIGNS = np.array(list(itertools.product([1.0, -1.0], repeat=8)))
DRAWS = [(), *([np.array(picks)] for picks in itertools.product(range(5), repeat=5))]


def of_model(tested):
    columns = np.atleast_2d(tested).astype(float)
    return lambda row, order: linear.partial_correlation(row, columns, NUISANCE, order)


def difference(row, order):
    return means.difference_in_means(row, FIRST[order], STRATA)


# A test, the rows as its definition takes them, that definition, and every resample.
CASES = {
    "means": (lambda: mmcdist.TwoSample(DATA, FIRST, **IN_STRATA), DATA, difference, ORDERS),
    "ranks": (
        lambda: mmcdist.TwoSample(DATA, FIRST, statistic="rank", **IN_STRATA),
        RANKS,
        difference,
        ORDERS,
    ),
    "one mean": (lambda: mmcdist.OneSample(DATA), DATA, means.flipped_mean, SIGNS),
    "signed": (
        lambda: mmcdist.OneSample(DATA, statistic="rank"),
        SIGNED,
        means.flipped_mean,
        SIGNS,
    ),
    "welch": (
        lambda: mmcdist.TwoSample(DATA, FIRST, statistic="welch", **IN_STRATA),
        DATA,
        lambda row, order: welch.welch_t(row, FIRST[order], STRATA),
        ORDERS,
    ),
    "flipped": (
        lambda: mmcdist.TwoSample(DATA, FIRST, statistic="welch", resampling="flip", **IN_STRATA),
        DATA,
        lambda row, signs: flipped_welch.flipped_t(row, FIRST, STRATA, signs),
        SIGNS,
    ),
    "trait": (lambda: mmcdist.Correlation(DATA, TRAIT, **ADJUSTED), DATA, of_model(TRAIT), ORDERS),
    "two": (lambda: mmcdist.TwoSample(DATA, FIRST, **ADJUSTED), DATA, of_model(FIRST), ORDERS),
    "three": (
        lambda: mmcdist.KSample(DATA, GROUPS, **ADJUSTED),
        DATA,
        of_model([GROUPS == 0, GROUPS == 1]),
        ORDERS,
    ),
}


def defined(name):
    make, rows, definition, resamples = CASES[name]
    return make(), np.array([[definition(row, one) for row in rows] for one in resamples])


def reaching(null, observed):
    return np.mean(abs(null) >= abs(observed) * (1 - 1e-9), axis=0)


@pytest.mark.parametrize("name", CASES)
def test_row_by_row(name):
    test, null = defined(name)
    p = reaching(null, null[0])
    assert np.unique(p).size > 1
    np.testing.assert_allclose(exact_p(test), p, rtol=1e-12)
    assert_samples_like(test, p)
    if name != "flipped":  # which can't tilt
        bounds = sampler(test).tilter.bounds(rows := np.arange(p.size))
        assert (bounds >= p).all()
        assert_binomial(tilted_hits(test, rows, 20_000), 20_000, p / bounds)
    if name in ("means", "one mean", "welch", "flipped", "trait"):
        np.testing.assert_allclose(test._design.description.statistic, null[0])


@pytest.mark.parametrize("name", ["welch", "flipped", "trait", "two", "three"])
def test_in_a_map(name):
    test, null = defined(name)
    result = mmcdist.run(test, procedure="max-t-single", seed=1)
    assert set(result.method) == {"exact"}
    maxima = abs(null).max(axis=1, keepdims=True)
    np.testing.assert_allclose(result.p_estimate, reaching(maxima, null[0]), rtol=1e-12)


def test_the_bootstrap():
    test = mmcdist.Bootstrap(rows := DATA[:3, :5])
    with np.errstate(divide="ignore"):
        t = np.array([[bootstrap_t.bootstrap_t([row], picks) for row in rows] for picks in DRAWS])
    np.testing.assert_allclose(test._design.description.statistic, t[0])
    assert_samples_like(test, reaching(t[1:], t[0]))


def test_the_enrichment_score():
    scores, members = np.sort(RNG.normal(size=12))[::-1], (0, 2, 7)
    test = mmcdist.GeneSets(pd.Series(scores), {"set": members}, min_size=1)
    null = {
        places: float(preranked.enrichment_score(abs(scores), np.array(places)))
        for places in itertools.combinations(range(12), 3)
    }
    observed, every = null[members], np.array(list(null.values()))
    np.testing.assert_allclose(test._design.description.statistic, [observed])
    p = [reaching(every[every * observed >= 0], observed)]
    np.testing.assert_allclose(exact_p(test), p)
    assert_samples_like(test, p)


@pytest.mark.parametrize("weights", [[1, 1, 1], [0.5, 2, 3]])
def test_local_moran(weights):
    values, links = DATA[2], np.zeros((8, 8))
    links[0, 1:4] = weights
    test = mmcdist.LocalMoran(values, links, alternative="greater")
    null = [
        moran.local_i(values, 0, list(x), weights) for x in itertools.permutations(range(1, 8), 3)
    ]
    np.testing.assert_allclose(test._design.description.statistic[0], null[0])
    assert_samples_like(test, [np.mean(np.array(null) >= null[0] - 1e-9)])
