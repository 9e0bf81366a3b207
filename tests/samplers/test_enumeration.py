"""Every statistic, sampled and counted exactly, against brute force in fractions."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from support import ALTERNATIVES, assert_samples_like, exact_p, sampler

import mmcdist

EDGE_CASES = json.loads((Path(__file__).parents[1] / "data" / "edge_cases.json").read_text())
alternatives = st.sampled_from(ALTERNATIVES)


@st.composite
def rows(draw, n, *, gaps=True):
    """Decimals with many ties, at awkward scales and offsets."""
    step, offset = draw(st.sampled_from([("e-1", 0), ("e-1", 10**7), ("e-12", 0), ("e5", 3)]))
    digits = st.integers(-4, 6) if draw(st.booleans()) else st.integers(-999, 999)
    row = [float(f"{draw(digits) + offset}{step}") for _ in range(n)]
    for place in draw(st.sets(st.integers(0, n - 1), max_size=2 * gaps)):
        row[place] = None
    return row


def labels(n, values):
    return st.lists(st.sampled_from(values), min_size=n, max_size=n)


def build(kind, *arguments, **options):
    try:
        test = kind(*arguments, **options)
    except mmcdist.InputError:
        assume(False)
    assume(not test._design.description.skipped.any())
    return test


def assert_has_p(test, p):
    assert exact_p(test) == float(p)
    assert_samples_like(test, float(p), draws=8192)
    assert test._design.smallest_p <= float(p) * (1 + 1e-12)
    if sampler(test).tilter:
        assert sampler(test).tilter.bounds(np.arange(1)) >= float(p)


@pytest.mark.parametrize("case", EDGE_CASES, ids=lambda case: case["why"])
def test_edge_cases(case):
    extra = {name: case[name] for name in ("groups", "strata", "second", "trait") if name in case}
    options = {"statistic": case["statistic"], "alternative": case["alternative"]}
    test = getattr(mmcdist, case["test"])(case["values"], **extra, **options)
    p = case["p"][0] / case["p"][1]
    assert_samples_like(test, p, draws=400_000)
    counted = mmcdist.run(test, procedure="none", alpha=0.99, seed=1)
    assert (counted.method, counted.lower, counted.p_estimate, counted.upper) == ("exact", p, p, p)
    sampled = mmcdist.run(test, procedure="none", alpha=0.99, seed=1, shortcuts=False)
    assert sampled.method == "sampling"
    assert sampled.lower <= p <= sampled.upper


@settings(max_examples=150)
@given(
    rows(7),
    labels(7, [True, False]),
    st.none() | labels(7, [0, 1]),
    st.sampled_from(["mean", "rank", "welch"]),
    alternatives,
)
def test_two_sample(row, groups, strata, statistic, alternative):
    options = {"statistic": statistic, "alternative": alternative, "strata": strata}
    test = build(mmcdist.TwoSample, row, groups, **options)
    assert_has_p(test, oracle.two_sample(row, groups, **options))


@given(rows(18), st.booleans(), st.sampled_from(["mean", "rank"]), alternatives)
def test_sign_flips(both, paired, statistic, alternative):
    row, second = both[:9], both[9:] if paired else None
    data = (mmcdist.Paired, row, second) if second else (mmcdist.OneSample, row)
    test = build(*data, statistic=statistic, alternative=alternative)
    assert_has_p(test, oracle.sign_flips(row, statistic, alternative, second))


@settings(max_examples=60)
@given(rows(7), labels(7, [0, 1, 2]), st.none() | labels(7, [0, 1]), st.booleans())
def test_k_sample(row, groups, strata, ranks):
    test = build(mmcdist.KSample, row, groups, statistic="rank" if ranks else "mean", strata=strata)
    tested = [[int(g == level) for g in groups] for level in set(groups)]
    assume(len(set(row)) < 7 or strata)  # brute force would take too long
    assert_has_p(test, oracle.linear_model(row, tested, "two-sided", strata=strata, ranks=ranks))


@settings(max_examples=80)
@given(
    rows(6),
    rows(6, gaps=False),
    st.none() | labels(6, [0, 1]),
    st.none() | labels(6, [0.1, 0.2, 0.7]),
    st.booleans(),
    alternatives,
)
def test_correlation(row, trait, strata, covariate, ranks, alternative):
    options = {"alternative": alternative, "strata": strata}
    statistic = "spearman" if ranks else "pearson"
    test = build(
        mmcdist.Correlation, row, trait, statistic=statistic, covariates=covariate, **options
    )
    covariates = [covariate] if covariate else []
    assert_has_p(
        test,
        oracle.linear_model(row, [trait], covariates=covariates, ranks=ranks, **options),
    )


@settings(max_examples=30)
@given(rows(6), labels(6, [True, False]), labels(6, [1.5, 2.5, 7]), labels(6, "ab"), alternatives)
def test_two_sample_with_covariates(row, groups, age, sex, alternative):
    covariates = {"age": age, "sex": sex}
    test = build(mmcdist.TwoSample, row, groups, covariates=covariates, alternative=alternative)
    columns = [age, [int(s == "a") for s in sex]]
    assert_has_p(
        test, oracle.linear_model(row, [list(map(int, groups))], alternative, covariates=columns)
    )


@settings(max_examples=40)
@given(rows(6), st.booleans(), alternatives)
@example([1e6, 1e6, 1e6, 1e6 + 0.1, 0, 0], False, "two-sided")
@example([1e6, 1e6, 1e6, 1e6 + 0.1, 0, 0], False, "less")
@example([1e7, 0.1, 1e7 + 0.1, 0.3, 1e7 + 0.3, 0.2], True, "greater")
def test_bootstrap(row, grouped, alternative):
    row, groups = (row, [True, False] * 3) if grouped else (row[:4], None)
    test = build(mmcdist.Bootstrap, row, groups, alternative=alternative)
    assert_samples_like(test, float(oracle.bootstrap(row, alternative, groups)), draws=100_000)


@settings(max_examples=40)
@given(rows(7), labels(7, [True, False]), st.booleans(), alternatives)
def test_own_statistic_has_the_same_ties(row, groups, vectorized, alternative):
    def difference(x, y, axis=0):
        return x.mean(axis) - y.mean(axis)

    options = {"statistic": difference, "alternative": alternative, "vectorized": vectorized}
    test = build(mmcdist.TwoSample, row, groups, **options)
    assert exact_p(test) == float(oracle.two_sample(row, groups, "mean", alternative))


@pytest.mark.parametrize("statistic", ["mean", "welch"])
@pytest.mark.parametrize(
    "disguise",
    [
        lambda x: x / 3,
        lambda x: x * np.pi + 1000,
        lambda x: x * 1e200,
        lambda x: x * 1e-200,
        lambda x: (x / 10).astype(np.float32),
        lambda x: (x / 7).astype(np.float32),
        lambda x: (x / 10).astype(np.float16),
        lambda x: x + 10**15,
        lambda x: (x + 100).astype(np.uint8),
    ],
)
def test_ties_survive_scale_and_dtype(disguise, statistic):
    row, groups = [1, 7, 8, 0, 3, 5, 4, 4], [True, True, False, False] * 2
    for alternative in ALTERNATIVES:
        data = disguise(np.array(row))
        test = mmcdist.TwoSample(data, groups, statistic=statistic, alternative=alternative)
        assert_has_p(test, oracle.two_sample(row, groups, statistic, alternative))


def test_a_tiny_real_difference_is_no_tie():
    row, groups = [0.1, 0.7, 0.799999999999, 0], [True, True, False, False]
    assert_has_p(mmcdist.TwoSample(row, groups, alternative="greater"), 3 / 6)
