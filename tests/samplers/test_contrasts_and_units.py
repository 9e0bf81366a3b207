import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests
from support import cli, exact_p

import mmcdist

RNG = np.random.default_rng(0)
GROUPS = pd.Series(pd.Categorical(list("cabcabcabcab"), list("cba")), name="kind")
DATA = RNG.poisson(1 + 6 * (GROUPS == "a").to_numpy(), (5, 12)) * 1.0
DATA[1, 3] = np.nan
BATCH, AGE = np.arange(12) // 6, RNG.integers(20, 60, 12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "rank", "alternative": "less", "strata": BATCH},
        {"statistic": "welch"},
        {"covariates": AGE % 2, "strata": BATCH},
        {"statistic": lambda x, y, axis: np.median(x, axis) - np.median(y, axis)},
        {"units": np.arange(12) // 3},
    ],
)
@pytest.mark.parametrize(
    ("contrasts", "sides"),
    [
        (
            "each-vs-rest",
            {"a vs rest": ("a", "bc"), "b vs rest": ("b", "ac"), "c vs rest": ("c", "ab")},
        ),
        ("all-pairs", {"a vs b": "ab", "a vs c": "ac", "b vs c": "bc"}),
        ([(["c", "b"], "a"), ("c", "rest")], {"b + c vs a": ("bc", "a"), "c vs rest": ("c", "ab")}),
        ([("c", "b")], {"c vs b": "cb"}),
    ],
)
def test_each_contrast_is_the_two_sample_test(contrasts, sides, options, form):
    test = mmcdist.Contrasts(form(DATA), GROUPS, contrasts, **options)
    table = mmcdist.run(test, alpha=0.5, max_rounds=0).to_frame()
    assert table.contrast.tolist() == np.repeat(list(sides), 5).tolist()
    assert table.feature.tolist() == list(range(5)) * len(sides)
    for (name, (first, second)), p in zip(sides.items(), exact_p(test).reshape(-1, 5), strict=True):
        kept, own = GROUPS.isin(list(first + second)).to_numpy(), table[table.contrast == name]
        some = {k: v[kept] if isinstance(v, np.ndarray) else v for k, v in options.items()}
        alone = mmcdist.TwoSample(DATA[:, kept], GROUPS.isin(list(first))[kept], **some)
        np.testing.assert_array_equal(p, exact_p(alone))
        np.testing.assert_allclose(own.statistic, alone._design.description.statistic, atol=1e-12)
        if "units" not in options:
            values = DATA[:, GROUPS.isin(list(second))]
            np.testing.assert_allclose(own.mean_second, np.nanmean(values, axis=1))
            np.testing.assert_array_equal(own.n_second, (values == values).sum(axis=1))
            np.testing.assert_allclose(own.nonzero_second * own.n_second, (values > 0).sum(axis=1))


def test_contrasts_are_corrected_together():
    test = mmcdist.Contrasts(DATA, GROUPS)
    expected = multipletests(exact_p(test), 0.1, "fdr_bh")
    result = mmcdist.run(test, alpha=0.1, seed=1)
    np.testing.assert_array_equal(result.rejected, np.flatnonzero(expected[0]))
    np.testing.assert_allclose(result.adjusted_estimate, expected[1])
    assert "4 in a, 4 in b, 4 in c" in str(result)


def test_the_table_and_the_words_describe_the_groups():
    smoker = pd.Series(np.arange(12) < 5, name="smoker").mask(np.arange(12) > 10)
    result = mmcdist.run(mmcdist.TwoSample(DATA, smoker, statistic="rank"), alpha=0.5, seed=1)
    expected = np.nanmean(DATA[:, :5], axis=1) - DATA[:, 5:11].mean(axis=1)
    np.testing.assert_allclose(result.to_frame().mean_difference, expected)
    assert "5 in smoker and 6 in not smoker. Differences are smoker minus not smoker" in str(result)
    assert "True" not in str(result)

    table = mmcdist.run(mmcdist.KSample(DATA, GROUPS), seed=1).to_frame()
    np.testing.assert_allclose(table.mean_a, DATA[:, GROUPS == "a"].mean(axis=1))
    table = mmcdist.run(mmcdist.Paired(DATA[:, :6], DATA[:, 6:]), alpha=0.5, seed=1).to_frame()
    assert table.n_second.tolist() == [6, 5, 6, 6, 6]
    np.testing.assert_allclose(table.mean_difference, table.effect, atol=1e-12)

    many = mmcdist.TwoSample(np.arange(90), np.arange(90) % 3, contrast=(0, 1))
    assert many._design.description.notes == ["Left out 30 samples in neither 0 nor 1."]


@pytest.mark.parametrize("design", ["two", "welch", "three", "strata", "within"])
def test_units_hold_the_level_under_donor_effects(design):
    rng, m = np.random.default_rng(1), 4000
    donors = np.repeat(np.arange(18), rng.integers(2, 60, 18))
    groups = donors % 3 if design == "three" else donors % 3 == 0
    if design == "within":  # each donor responds in a way of its own, but on average not at all
        groups = rng.random(donors.size) < 0.3
    effects = rng.normal(size=(m, 36))[:, 2 * donors + groups * (design == "within")]
    batch = donors // 6 * (design == "strata")
    data = np.round(effects + 3 * batch + rng.normal(size=effects.shape), 2)
    make = mmcdist.KSample if design == "three" else mmcdist.TwoSample
    options = {"strata": batch, "statistic": "welch" if design == "welch" else "mean"}

    def level(**units):
        result = mmcdist.naive(make(data, groups, **options, **units), n_resamples=999, seed=1)
        return np.mean(result.p_estimate <= 0.05)

    assert 0.035 < level(units=donors) < 0.062
    assert level() > 0.4


def test_k_groups_of_units_agree_with_scipy():
    donors, batch = np.repeat(np.arange(7), [1, 4, 2, 3, 2, 5, 1]), np.zeros(18)
    row = np.round(np.random.default_rng(2).normal(size=18), 1)
    means, kinds = np.bincount(donors, row) / np.bincount(donors), np.arange(7) % 3
    expected = stats.permutation_test(
        [means[kinds == k] for k in range(3)],
        lambda *x: stats.f_oneway(*x).statistic,
        alternative="greater",
    )
    test = mmcdist.KSample(row, kinds[donors], units=donors, strata=batch)
    assert exact_p(test) == pytest.approx(expected.pvalue)
    assert test._design.description.statistic == pytest.approx(expected.statistic)
    assert test._design.sampler.tilter


REFUSALS = {
    "are in several: 0": {"units": [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]},
    "several strata: 0": {"units": np.arange(12) % 6, "strata": BATCH},
    "Did you mean 'all-pairs'": {"contrasts": "allpairs"},
    r"write \[\(A, B\)\]": {"contrasts": ("a", "b")},
    "names b twice": {"contrasts": [(["a", "b"], "b")]},
    "listed twice": {"contrasts": [("a", "rest"), ("a", ["b", "c"])]},
    "group 'd'": {"contrasts": [("a", ["b", "d"])]},
    "is empty": {"contrasts": [("a", [])]},
    "Only an AnnData has layers": {"layer": "counts"},
    "In the contrast a vs rest": {"covariates": GROUPS == "a"},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(mmcdist.InputError, match=message):
        mmcdist.Contrasts(DATA, GROUPS, **REFUSALS[message])


def test_layers_and_raw():
    obs = GROUPS.to_frame().rename(index=str)
    whole = anndata.AnnData(DATA.T, obs, layers={"double": sparse.csr_matrix(2 * DATA.T)})
    whole.raw = whole
    cut = whole[:, :2].copy()
    cut.X = -cut.X

    def effects(**layer):
        return mmcdist.TwoSample(
            cut, "kind", contrast=("a", "b"), **layer
        )._design.description.effect

    assert effects(layer="raw").size == 5
    np.testing.assert_allclose(effects(layer="raw")[:2], -effects())
    np.testing.assert_allclose(effects(layer="double"), -2 * effects())
    with pytest.raises(mmcdist.InputError, match="it has double, raw"):
        effects(layer="counts")


def test_one_command_finds_the_markers_and_scanpy_draws_them(reference, tmp_path):
    import scanpy

    file = reference / "spatial" / "pbmc.h5ad"
    flags = "--group bulk_labels --contrasts each-vs-rest --statistic rank --max-undecided 200"
    done = cli("run", file, *flags.split(), "--seed", 1, "--checkpoint", "run", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    cells, table = anndata.read_h5ad(file), pd.read_csv(tmp_path / "run-results.csv")
    values, kinds = cells.X.toarray().astype(float), cells.obs.bulk_labels
    for kind in kinds.unique():
        expected = stats.mannwhitneyu(values[kinds == kind], values[kinds != kind]).statistic
        np.testing.assert_array_equal(
            table.statistic[table.contrast == f"{kind} vs rest"], expected
        )

    result = mmcdist.load(tmp_path / "run")
    mmcdist.to_scanpy(result, cells)
    scanpy.tl.rank_genes_groups(cells, "bulk_labels", key_added="theirs", pts=True)
    ours, theirs = (
        scanpy.get.rank_genes_groups_df(cells, "CD19+ B", key=key).set_index("names")
        for key in ("rank_genes_groups", "theirs")
    )
    assert ours.index[0] == "CD79A"
    same = ["logfoldchanges", "pct_nz_group", "pct_nz_reference"]
    np.testing.assert_allclose(ours[same], theirs.loc[ours.index, same], atol=1e-4)
    axes = scanpy.pl.rank_genes_groups_dotplot(cells, n_genes=2, dendrogram=False, show=False)
    assert "CD79A" in [label.get_text() for label in axes["mainplot_ax"].get_xticklabels()]
    volcano = mmcdist.plot_effects(result, contrast="CD19+ B vs rest", labels=3)
    assert [text.get_text() for text in volcano.texts][:1] == ["CD79A"]
