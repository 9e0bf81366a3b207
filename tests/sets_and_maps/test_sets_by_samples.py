"""Gene sets with the samples' labels shuffled, against brute force and GSEApy's results."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_binomial, assert_same_run, cli, exact_p
from test_against_peers import assert_compatible
from test_enrichment_tilts import null_scores

import mmcdist
from mmcdist._statistics.signal_to_noise import signal_to_noise

RNG, FIRST = np.random.default_rng(0), np.arange(12) % 12 < 5
GENES = [f"g{i}" for i in range(80)]
VALUES = RNG.normal(3, 1, (80, 12)) + 1.5 * (np.arange(80) < 12)[:, None] * FIRST
DATA = pd.DataFrame(VALUES, GENES, [f"s{i}" for i in range(12)])
SETS = {
    "up": GENES[:10],
    "some": GENES[6:30:2],
    "null": GENES[40:55],
    "other": GENES[60:],
    "tiny": GENES[:2],
}


def brute_force(values, ratio, strata):
    """Give the tested sets' scores, as observed and then in every split within strata."""
    splits = (np.isin(np.arange(12), chosen) for chosen in itertools.combinations(range(12), 5))
    splits = [
        x for x in splits if np.array_equal(np.bincount(strata, x), np.bincount(strata, FIRST))
    ]
    members, scores = np.array([np.isin(GENES, genes) for genes in list(SETS.values())[:4]]), []
    for first in [FIRST, *splits]:
        ranking = np.array([ratio(row[row == row], first[row == row]) for row in values])
        order = np.argsort(-ranking.round(11), kind="stable")
        scores.append(null_scores(ranking[order], members[:, order]))
    return scores[0], np.array(scores[1:])


def gsea_ratio(row, first):
    means = [row[side].sum() / side.sum() for side in (first, ~first)]
    spreads = [
        max(np.sqrt(((row[side] - mean) ** 2).sum() / (side.sum() - 1)), abs(mean) / 5) or 0.2
        for side, mean in zip((first, ~first), means, strict=True)
    ]
    return (means[0] - means[1]) / sum(spreads)


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("kind", ["values", "sparse counts with gaps"])
def test_signal_to_noise_against_every_split(kind):
    values, strata = VALUES, np.arange(12) % 2
    if kind != "values":
        values = np.floor(VALUES * np.linspace(0.6, 0.15, 80)[:, None])
        values[::7, 3] = np.nan
    assert signal_to_noise(values[1], FIRST) == pytest.approx(gsea_ratio(values[1], FIRST))
    observed, null = brute_force(values, gsea_ratio, strata)
    genes = mmcdist.TwoSample(sparse.csr_array(values), FIRST, strata=strata)
    numbered = {name: [int(gene[1:]) for gene in own] for name, own in SETS.items()}
    test = mmcdist.GeneSets(genes, numbered, ranking="signal-to-noise", min_size=3)
    turned = null * np.sign(observed)
    p = (turned >= abs(observed) - 1e-12).sum(axis=0) / (turned >= 0).sum(axis=0)
    np.testing.assert_allclose(test._design.description.statistic[:4], observed, rtol=1e-10)
    np.testing.assert_allclose(exact_p(test), p, rtol=1e-14)
    assert_binomial(mmcdist.naive(test, n_resamples=5000, seed=1).exceedances[:4], 5000, p)


def pooled_t(row, first):
    a, b = row[first], row[~first]
    return (a.mean() - b.mean()) / np.sqrt((5 * a.var() + 7 * b.var()) / 10 * (1 / 5 + 1 / 7))


@pytest.mark.parametrize("procedure", ["max-t", "max-t-single"])
def test_max_t_compares_nes_with_each_resamples_largest(procedure):
    observed, null = brute_force(VALUES, pooled_t, np.zeros(12, int))
    up, down = (
        np.nanmean(np.where(turn * null >= 0, abs(null), np.nan), axis=0) for turn in (1, -1)
    )
    nes, sizes = (x / np.where(x < 0, down, up) for x in (observed, null))
    rivals = abs(nes) <= abs(nes)[:, None] if procedure == "max-t" else np.ones((4, 4), bool)
    p = np.array(
        [
            np.mean(abs(sizes[:, own]).max(axis=1) >= abs(x) - 1e-12)
            for x, own in zip(nes, rivals, strict=True)
        ]
    )
    test = mmcdist.GeneSets(mmcdist.TwoSample(DATA, FIRST), SETS, min_size=3)
    result = mmcdist.run(test, procedure=procedure, seed=1)
    np.testing.assert_allclose(result.statistic[:4], nes)
    np.testing.assert_allclose(result.p_estimate[:4], p)
    hits = mmcdist.naive(test, procedure=procedure, n_resamples=4000, seed=1).exceedances
    assert_binomial(hits[:4], 4000, p)


def test_the_table_is_that_of_the_ranking_by_t():
    scores = pd.Series([pooled_t(row, FIRST) for row in VALUES], GENES)
    ours, ranked = (
        mmcdist.run(mmcdist.GeneSets(x, SETS, min_size=3), seed=1).to_frame()
        for x in (mmcdist.TwoSample(DATA, FIRST), scores)
    )
    columns = ["hypothesis", "size", "enrichment_score", "leading_edge", "skip_reason"]
    pd.testing.assert_frame_equal(ours[columns], ranked[columns])


def test_correlated_genes_keep_the_level_that_random_sets_lose():
    rng, rejections = np.random.default_rng(1), np.zeros(2)
    sets = {k: range(15 * k, 15 * k + 15) for k in range(20)}
    for seed in range(30):
        age, group = rng.normal(size=20), np.arange(20) < 9
        data = rng.normal(size=(300, 20)) + np.repeat(rng.normal(size=(20, 20)), 15, axis=0) + age
        genes = mmcdist.TwoSample(data, group, covariates=age, strata=np.arange(20) % 2)
        ranking = pd.Series(genes._design.description.statistic)
        for i, scores in enumerate((genes, ranking)):
            test = mmcdist.GeneSets(scores, sets)
            rejections[i] += mmcdist.naive(
                test, n_resamples=199, procedure="none", seed=seed
            ).rejected.size
    assert_binomial(rejections[0], 600, 0.05, level=1e-3)
    assert rejections[1] > 200


def test_the_hallmark_sets_in_all_agree_with_gseapy(reference):
    probes = pd.read_csv(reference / "genesets/all_probes.csv").query("representative == 1").probe
    data = pd.read_csv(reference / "all_expression.csv.gz", index_col=0).loc[probes]
    sheet = pd.read_csv(reference / "all_samples.csv")
    fused = sheet.molecular.where(sheet.lineage == "B").to_numpy()
    genes = mmcdist.TwoSample(data, fused, contrast=("BCR/ABL", "NEG"))
    test = mmcdist.GeneSets(
        genes, reference / "genesets/hallmark.all_probes.gmt", ranking="signal-to-noise"
    )
    theirs = pd.read_csv(reference / "genesets/ref_gseapy_all.csv", index_col="name")
    ours = (
        mmcdist.run(test, seed=1, max_undecided=12, precision=None)
        .to_frame()
        .set_index("hypothesis")
        .loc[theirs.index]
    )
    assert ours["size"].tolist() == theirs["size"].tolist()
    np.testing.assert_allclose(ours.enrichment_score, theirs.statistic, rtol=1e-6)
    np.testing.assert_allclose(ours.nes_estimate, theirs.NES, rtol=0.06)
    assert_compatible(ours.p_lower, ours.p_upper, np.rint(theirs.p * 1000), 1000)  # of about half


def test_the_command_line_a_checkpoint_and_the_report(tmp_path):
    DATA.rename_axis("gene").to_csv(tmp_path / "x.csv")
    pd.DataFrame({"sample": DATA.columns, "arm": np.where(FIRST, "a", "b")}).to_csv(
        tmp_path / "sheet.csv", index=False
    )
    (tmp_path / "x.gmt").write_text("".join("\t".join([k, "", *v]) + "\n" for k, v in SETS.items()))
    flags = "x.csv --samples sheet.csv --group arm --sets x.gmt --min-size 3 --seed 1"
    more = "--ranking signal-to-noise --max-rounds 1 --checkpoint run"
    done = cli("run", *flags.split(), *more.split(), cwd=tmp_path)
    assert "ranked 80 genes by the signal-to-noise ratio" in done.stdout, done.stderr
    test = mmcdist.GeneSets(
        mmcdist.TwoSample(DATA, FIRST), SETS, min_size=3, ranking="signal-to-noise"
    )
    result = mmcdist.resume(tmp_path / "run", max_rounds=np.inf)
    assert_same_run(result, mmcdist.run(test, seed=1))
    mmcdist.write_report(result, tmp_path / "report.html")
    assert "The strongest sets, by their enrichment" in (tmp_path / "report.html").read_text()
    assert "takes no --grid" in cli("run", *flags.split(), "--grid", 80, cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: mmcdist.KSample(DATA, np.arange(12) % 3), {}, "F has no sign"),
        (lambda: mmcdist.Contrasts(DATA, np.arange(12) % 3), {}, "needs one comparison"),
        (lambda: mmcdist.OneSample(DATA, alternative="less"), {}, "Leave out alternative"),
        (lambda: mmcdist.OneSample(DATA), {"ranking": "signal-to-noise"}, "use ranking='t'"),
        (lambda: mmcdist.OneSample(DATA), {"statistic": "mean"}, "With a test, leave them out"),
        (lambda: mmcdist.OneSample(DATA.rename({"g1": "g0"})), {}, "several rows: g0"),
        (lambda: mmcdist.OneSample(DATA.rename(str.upper)), {}, "differ in letter case"),
        (lambda: DATA.s0, {"ranking": "signal-to-noise"}, "a ranking already"),
    ],
)
def test_bad_input(make, options, words):
    with pytest.raises(mmcdist.InputError, match=words):
        mmcdist.GeneSets(make(), SETS, min_size=3, **options)
