"""Real data, against the results of fgsea, esda, MNE, squidpy and multtest."""

from pathlib import Path

import anndata
import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmcdist


def assert_compatible(lower, upper, hits, draws):
    """No limit may be contradicted by another tool's counts."""
    level = 1e-4 / len(hits)
    assert (stats.binom.cdf(hits, draws, lower) > level).all()
    assert (stats.binom.sf(hits - 1, draws, upper) > level).all()


def matched(result, path):
    theirs = pd.read_csv(path, dtype={"name": str}, index_col="name")
    return result.to_frame().set_index("hypothesis").loc[theirs.index], theirs


def test_pathways_agree_with_fgsea(reference):
    folder = reference / "genesets"
    test = mmcdist.GeneSets(folder / "naive.vs.th1.rnk", folder / "mouse.reactome.gmt")
    result = mmcdist.run(test, seed=1)
    ours, theirs = matched(result, folder / "ref_fgsea_simple.csv")
    assert (len(ours), result.skipped.size) == (586, 1457 - 586)
    assert result.undecided.size <= 3
    assert ours["size"].tolist() == theirs["size"].tolist()
    np.testing.assert_allclose(ours.enrichment_score, theirs.statistic, rtol=1e-5)
    np.testing.assert_allclose(ours.nes_estimate, theirs.NES, rtol=0.03)
    alike = np.rint((theirs.exceedances + 1) / theirs.p) - 1  # its draws of the score's sign
    assert_compatible(ours.p_lower, ours.p_upper, theirs.exceedances, alike)
    found = ours[ours.decision == "rejected"]
    assert (found.p_relative_error <= 0.1).all()
    assert 1e-27 < found.p_estimate.min() < 1e-25


def test_counties_agree_with_esda(reference):
    folder = reference / "spatial"
    turnout = pd.read_csv(folder / "elect80.csv", index_col="FIPS").pc_turnout  # zeros are lost
    result = mmcdist.run(mmcdist.LocalMoran(turnout, folder / "elect80_queen.gal"), seed=1)
    assert (result.undecided.size <= 10, result.skipped.size) == (True, 4)
    theirs = pd.read_csv(folder / "ref_esda_local_moran.csv").query("neighbours > 0")
    ours = result.to_frame().loc[theirs.index]
    assert ours.neighbors.tolist() == theirs.neighbours.tolist()
    np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-5)
    high = ours.value > turnout.mean(), ours.neighbors_mean > turnout.mean()
    assert ours.quadrant.tolist() == ["LH"[a] + "LH"[b] for a, b in zip(*high, strict=True)]
    tails = []
    for side in ("greater", "less"):  # esda gives the smaller tail
        test = mmcdist.LocalMoran(turnout, folder / "elect80_queen.gal", alternative=side)
        tails.append(mmcdist.run(test, seed=1, max_undecided=100).to_frame().loc[theirs.index])
    lower, upper = (np.minimum(*(t[name] for t in tails)) for name in ("p_lower", "p_upper"))
    # With one neighbour, a tie has the chance 1 / (n − 1), and esda counts it in one tail only.
    lower = np.maximum(lower - (theirs.neighbours == 1) / 3106, 0)
    assert_compatible(lower, upper, np.rint(theirs.p * 100_000) - 1, 99_999)


@pytest.fixture(scope="module")
def eeg(reference):
    epochs = mne.read_epochs(reference / "neuro" / "alcohol-epo.fif", verbose="error")
    volts = epochs.get_data().transpose(2, 1, 0)  # times, channels, subjects
    points = [f"{channel}@{time}" for time in range(len(volts)) for channel in epochs.ch_names]
    return mmcdist.OneSample(pd.DataFrame(1e6 * volts.reshape(len(points), -1), points))


def test_max_t_agrees_with_mne(eeg, reference):
    result = mmcdist.run(eeg, procedure="max-t-single", seed=1)
    ours, theirs = matched(result, reference / "neuro" / "ref_maxt.csv")
    assert result.undecided.size <= 1
    np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-5)
    hits = np.rint(theirs.p * theirs.resamples) - 1  # MNE counts the data as a resample
    assert_compatible(ours.adjusted_lower, ours.adjusted_upper, hits, theirs.resamples - 1)


def test_clusters_agree_with_mne(eeg, reference):
    result = mmcdist.run(mmcdist.ClusterMass(eeg, reference / "neuro" / "adjacency.csv"), seed=1)
    ours, theirs = matched(result, reference / "neuro" / "ref_cluster.csv")
    assert (len(ours), result.undecided.size) == (result.lower.size, 0)
    np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-5)
    hits = np.rint(theirs.p * theirs.resamples) - 1
    assert_compatible(ours.p_lower, ours.p_upper, hits, theirs.resamples - 1)
    table = result.to_frame()
    for rows, points in zip(result.clusters, table.points, strict=True):
        assert eeg._spec.labels[rows].tolist() == points.split(";")


def test_ligands_and_receptors_agree_with_squidpy(reference):
    cells = anndata.read_h5ad(reference / "spatial" / "pbmc.h5ad")
    path = reference / "spatial" / "ref_squidpy_ligrec.csv"
    names = pd.read_csv(path).name
    ligand, receptor, sender, receiver = (names.str.split("|").str[i] for i in range(4))
    genes, (types, kinds) = pd.Index({*ligand, *receptor}), pd.factorize(cells.obs.bulk_labels)
    values = cells[:, genes].to_df().to_numpy(float)
    first = kinds.get_indexer(sender), genes.get_indexer(ligand)
    second = kinds.get_indexer(receiver), genes.get_indexer(receptor)

    def scores(labels):
        means = np.eye(len(kinds))[labels].T @ values / np.bincount(labels)[:, None]
        return (means[first] + means[second]) / 2

    test = mmcdist.Joint(
        pd.Series(scores(types), names), lambda rng, rows: scores(rng.permutation(types))[rows]
    )
    ours, theirs = matched(mmcdist.run(test, seed=1, max_undecided=2), path)
    np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-5)
    assert_compatible(ours.p_lower, ours.p_upper, np.rint(theirs.p * 50_000), 50_000)


@pytest.mark.parametrize(
    "case", ["t", "t.equalvar", "t.equalvar upper", "t gaps", "t.equalvar gaps", "f", "pairt"]
)
def test_step_down_agrees_with_multtest(case):
    """See tests/data/multtest_max_t.R."""
    theirs = pd.read_csv(Path(__file__).parents[1] / "data" / "multtest_max_t.csv.gz").query(
        "case == @case"
    )
    values = mmcdist.load_golub()[0].to_numpy()[:200, [*range(7), *range(27, 32)]]
    if "gaps" in case:
        values[::5, 1] = values[::10, 9] = np.nan
    groups, side = np.arange(12) >= 7, "greater" if "upper" in case else "two-sided"
    if case == "f":
        test = mmcdist.KSample(values[:, 2:], np.repeat([0, 1, 2], [3, 3, 4]))
    elif case == "pairt":
        test = mmcdist.Paired(values[:, 6:], values[:, :6])
    else:
        statistic = "mean" if "equalvar" in case else "welch"
        test = mmcdist.TwoSample(values, groups, statistic=statistic, alternative=side)
    with pytest.warns(mmcdist.RunWarning) if case == "pairt" else np.errstate():
        result = mmcdist.run(test, procedure="max-t", alpha=0.03, seed=1)
    assert set(result.method) == {"exact"}
    np.testing.assert_allclose(result.statistic, theirs.teststat, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(result.adjusted_lower, theirs.adjp, rtol=1e-12)
    np.testing.assert_array_equal(result.adjusted_upper, result.adjusted_lower)
