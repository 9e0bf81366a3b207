"""CisQTL holds its level or warns, and its advice works: a seeded part of the benchmark."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mmcdist
from mmcdist._messages import on_command_line


@pytest.fixture(scope="module")
def levels(benchmark_script):
    return benchmark_script("qtl_levels")


def assert_advice_works(levels, design, cause, remedies):
    first, remedied = levels.trial(design, 0)
    assert first.level > levels.TOO_HIGH
    assert cause in first.warning
    assert list(remedied) == remedies
    for outcome in remedied.values():
        assert outcome.level <= levels.TOO_HIGH
        assert outcome.power > first.power / 2
        assert not outcome.warning


@pytest.mark.parametrize(
    ("design", "remedies"),
    [
        (
            ((100, 5), "t3, transformed", "mixed", 3, "phenotype"),
            ["Shuffle residuals", "Raise min_maf"],
        ),
        (((60, 15), "log-normal", "rare", 3, "residuals"), ["Regress the covariates out first"]),
    ],
)
def test_outliers_beside_rare_variants(levels, design, remedies):
    assert_advice_works(levels, partial(levels.with_outliers, *design), "rare variants", remedies)


@pytest.mark.parametrize(
    ("design", "cause", "remedies"),
    [
        (
            "100 pairs of twins, 2% of calls wrong and 2% missing",
            "100 samples have the same genotypes",
            ["Keep one of each", "Average the phenotypes"],
        ),
        ("100 pairs of siblings", "outside their windows", ["Keep one of each"]),
    ],
)
def test_relatives(levels, design, cause, remedies):
    assert_advice_works(levels, levels.RELATIVES[design], cause, remedies)


def test_outliers_beside_common_variants_are_no_cause_for_alarm(levels):
    design = partial(levels.with_outliers, (100, 5), "log-normal", "common", 3, "phenotype")
    outcome = levels.trial(design, 0).first
    assert outcome.level <= levels.TOO_HIGH
    assert not outcome.warning


def small_test(values, calls, covariates=None):
    genes = {"chr": ["1"] * len(values), "pos": [1] * len(values)}
    variants = {"chr": ["1"] * len(calls), "pos": np.arange(len(calls))}
    return mmcdist.CisQTL((values, genes), (calls, variants), covariates)


def test_a_repeat_is_named_but_not_a_match_by_chance():
    rng = np.random.default_rng(0)
    people = [f"P{i}" for i in range(300)]
    values = pd.DataFrame(rng.normal(size=(2, 300)), columns=people)
    calls = pd.DataFrame(rng.binomial(2, 0.3, (400, 300)), columns=people).assign(
        P280=lambda x: x.P7
    )
    [warning] = small_test(values, calls.iloc[:, 2:])._design.description.warnings
    assert "1 sample has the same genotypes as another, or nearly (P280 as P7)" in warning
    linked = pd.concat([calls[:5]] * 80, ignore_index=True)
    assert linked.T.duplicated().sum() > 100
    assert not small_test(values, linked)._design.description.warnings


def test_few_normal_genes_are_seldom_warned_of():
    rng = np.random.default_rng(0)
    warned = 0
    for genes in [1, 2, 5] * 10:
        covariates = rng.normal(size=(60, 5))
        values = rng.normal(size=(genes, 60)) + rng.normal(size=(genes, 5)) @ covariates.T
        test = small_test(values, rng.binomial(2, 0.02, (30, 60)), covariates)
        warned += bool(test._design.description.warnings)
    assert warned <= 3


@pytest.mark.parametrize("procedure", ["bh", "storey", "holm", "none"])
def test_warnings_reach_the_user_despite_missing_values(procedure, tmp_path):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(100, 3))
    values = rng.standard_t(3, (30, 100)) + 3 * rng.normal(size=(30, 3)) @ covariates.T
    values[rng.random(values.shape) < 0.1] = np.nan
    with on_command_line():
        test = small_test(values, rng.binomial(2, 0.02, (30, 100)), covariates)
    with pytest.warns(mmcdist.RunWarning, match="Use --resampling residuals"):
        mmcdist.run(test, procedure=procedure, seed=1, max_rounds=1, checkpoint=tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):
        later = [mmcdist.load(tmp_path / "run"), mmcdist.resume(tmp_path / "run", max_rounds=2)]
    assert all("rare variants" in str(result) for result in later)
