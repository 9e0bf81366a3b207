"""Data on which a test doesn't hold its level gets a warning, whose remedy ends it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import cli

import mmcdist

WELCH, MAX_T = {"statistic": "welch"}, {"procedure": "max-t"}
FLIP = WELCH | {"resampling": "flip"}


def said(test, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mmcdist.RunWarning)
        mmcdist.run(test, max_rounds=0, **options)
    return " ".join(str(one.message) for one in caught)


def noise(*shape, kind="normal"):
    return getattr(np.random.default_rng(0), kind)(size=shape)


def spread(sizes, spreads):
    labels = np.repeat(["a", "b", "c"][: len(sizes)], sizes)
    return noise(200, labels.size) * np.repeat(spreads, sizes), labels


def test_the_smaller_group_spreads_more():
    data, labels = spread((20, 80), (3, 1))
    for statistic in ("mean", "rank"):
        found = said(mmcdist.TwoSample(data, labels, statistic=statistic))
        assert "as much in the group a as in the group b" in found
        assert "statistic='welch'" in found
    assert "the group a as in the group rest" in said(
        mmcdist.Contrasts(*spread((20, 40, 40), (3, 1, 1)))
    )
    assert "the group a" in said(mmcdist.KSample(*spread((10, 40, 40), (3, 1, 1))))
    assert "the group a" in said(mmcdist.TwoSample(sparse.csr_array(data[:1]), labels))
    assert not said(mmcdist.TwoSample(data, labels, **WELCH))
    assert not said(mmcdist.TwoSample(*spread((20, 80), (1, 3))))


def test_real_effects_on_counts_are_no_alarm():
    rng, first = np.random.default_rng(0), np.arange(500) < 50
    counts = rng.poisson(np.where(first & (np.arange(300)[:, None] < 90), 4, 0.3))
    for statistic in ("mean", "rank", "welch"):
        assert not said(mmcdist.TwoSample(counts, first, statistic=statistic))


def test_max_t_with_unequal_spreads():
    data, labels = spread((8, 8), (3, 1))
    test = mmcdist.TwoSample(data, labels, **WELCH)
    assert "resampling='flip'" in said(test, **MAX_T)
    assert "resampling='flip'" in said(mmcdist.ClusterMass(test, mmcdist.grid_adjacency(200)))
    assert not said(test)
    assert not said(mmcdist.TwoSample(data, labels, **FLIP), **MAX_T)


def test_max_t_with_more_missing_values_in_one_group():
    data, labels = spread((20, 20), (1, 1))
    is_missing = noise(200, 41, kind="random")[:, 1:] < np.repeat([0.6, 0.1], 20)
    data[is_missing] = np.nan
    assert "missing in the group a" in said(mmcdist.TwoSample(data, labels, **WELCH), **MAX_T)
    assert "missing in the group a" in said(mmcdist.TwoSample(np.exp(data), labels), **MAX_T)
    assert not said(mmcdist.TwoSample(data, labels), **MAX_T)
    assert not said(mmcdist.TwoSample(data, labels, **FLIP), **MAX_T)


def test_ranks_with_a_numeric_confounder():
    z = noise(500, kind="lognormal")
    trait, *data = 2 * z + np.random.default_rng(1).normal(size=(101, 500))
    options = {"statistic": "spearman", "covariates": {"age": z}}
    assert "covariate (age)" in said(mmcdist.Correlation(data, trait, **options))
    assert not said(mmcdist.Correlation(data, trait, strata=pd.qcut(z, 50), **options))
    assert not said(mmcdist.Correlation(data, trait[::-1], **options))


@pytest.mark.parametrize("statistic", ["mean", "welch", "rank"])
def test_units_with_fewer_cells_in_one_group(statistic):
    donors, place = np.divmod(np.arange(12 * 210), 210)
    counts = np.random.default_rng(0).poisson(0.02, (100, donors.size))
    options = {"statistic": statistic}
    found = said(mmcdist.TwoSample(counts, place < 10, units=donors, **options))
    assert "about 10 samples in the group True and 200" in found
    even = place < 20
    assert not said(
        mmcdist.TwoSample(counts[:, even], place[even] < 10, units=donors[even], **options)
    )


def test_skewed_values_in_small_groups():
    skewed, first = noise(200, 100, kind="lognormal") - np.exp(0.5), np.arange(100) < 20
    assert "with a group of 15" in said(mmcdist.Bootstrap(skewed[:, :15]))
    assert "also skewed" in said(mmcdist.TwoSample(skewed * (1 + 2 * first), first, **WELCH))
    assert not said(mmcdist.TwoSample(skewed, first, **WELCH))
    assert not said(mmcdist.Bootstrap(noise(200, 15)))


def test_a_row_with_few_values_is_named():
    data, labels = spread((10, 10), (1, 1))
    data[:30, :10] += 3
    assert not said(mmcdist.TwoSample(data, labels), **MAX_T)
    data[77] = np.nan
    data[77, [0, 1, 15]] = 20.1, 21.3, 20.1
    test = mmcdist.TwoSample(pd.DataFrame(data).rename("g{}".format), labels)
    for found in said(test, **MAX_T), said(mmcdist.ClusterMass(test, mmcdist.grid_adjacency(200))):
        assert "1 row with few values or few distinct ones: g77" in found
    assert not said(test, procedure="holm")


def test_a_map_with_a_placeholder():
    data, labels = spread((10, 10), (1, 1))
    data[5, 0] = 1e30
    assert "In 1 row (5), some values" in said(mmcdist.TwoSample(data, labels), **MAX_T)
    assert "the trait" in said(mmcdist.Correlation(data[:5], data[5]), **MAX_T)
    assert not said(mmcdist.TwoSample(data, labels, statistic="rank"), **MAX_T)


def test_the_example_and_random_splits_of_it(golub):
    assert not said(golub)
    expression, rng = mmcdist.load_golub()[0].to_numpy()[::10], np.random.default_rng(0)
    tests = [mmcdist.TwoSample(expression, rng.permutation(38) < 11) for _ in range(40)]
    assert sum(bool(said(test)) + bool(said(test, **MAX_T)) for test in tests) < 4


def test_the_summary_the_report_and_the_checkpoint_say_it_too(tmp_path):
    data, labels = spread((20, 80), (3, 1))
    table = pd.DataFrame(data.T).add_prefix("g").assign(arm=np.char.add(labels, "<i>"))
    table.rename("s{}".format).to_csv(tmp_path / "x.csv", index_label="sample")
    flags = ["--group", "arm", "--max-rounds", "1", "--checkpoint", "run"]
    done = cli("run", "x.csv", *flags, cwd=tmp_path)
    assert "warning: In most rows" in done.stderr
    result = mmcdist.load(tmp_path / "run")
    for summary in done.stdout, str(result):
        assert "infinitely many resamples.\nWarning: In most rows" in summary
    mmcdist.write_report(result, tmp_path / "report.html")
    for page in (tmp_path / "report.html").read_text(), result._repr_html_():
        assert "times as much in the group a&lt;i&gt;" in page


def test_flips_need_welch():
    with pytest.raises(mmcdist.InputError, match="Add statistic='welch'"):
        mmcdist.TwoSample(*spread((8, 8), (1, 1)), resampling="flip")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda x: mmcdist.KSample(x, np.arange(4000)), "looks like ids"),
        (lambda x: mmcdist.Contrasts(x, np.arange(4000) % 3900), "looks like ids"),
        (lambda x: mmcdist.TwoSample(x, np.arange(4000) / 7), "looks like ids"),
        (lambda x: mmcdist.KSample(x, np.arange(4000) // 2), "up to 1,000 groups"),
        (lambda x: mmcdist.Contrasts(x, np.arange(4000) // 2, "all-pairs"), "limit is 50,000"),
        (lambda x: mmcdist.GeneSets({"a": 1}, dict.fromkeys(range(10**6), "a")), "is 500,000"),
    ],
)
def test_absurd_designs_are_refused(make, words):
    with pytest.raises(mmcdist.InputError, match=words):
        make(noise(2, 4000))


def test_sets_with_more_choices_than_a_float_holds():
    scores = pd.Series(noise(12_000))
    with warnings.catch_warnings(action="error"):
        mmcdist.run(mmcdist.GeneSets(scores, {k: range(k) for k in range(125, 140)}), max_rounds=1)
