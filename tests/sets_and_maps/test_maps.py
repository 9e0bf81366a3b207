"""Local Moran, max-T, clusters and `Joint`: their inputs, words and commands."""

import itertools
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from support import assert_binomial, assert_same_run, cli, sampler, tilted_hits

import mmcdist
from mmcdist._report.methods import methods
from mmcdist._samplers.maps import max_t

RNG = np.random.default_rng(3)
SITES = pd.Series([9, 8, 9.5, 1, 2, 0, 3, 4], [f"0{i}" for i in range(1, 9)], name="rate")
CHAIN = {a: [b for b in SITES.index[:7] if abs(int(a) - int(b)) == 1] for a in SITES.index[:7]}
PAIRS = pd.DataFrame({"a": SITES.index[:6], "b": SITES.index[1:7]})
MATRIX = np.pad(np.eye(7, k=1) + np.eye(7, k=-1), (0, 1))
GAL = "0 8 towns id\n08 0\n\n" + "".join(f"{a} {len(b)}\n{' '.join(b)}\n" for a, b in CHAIN.items())
CURVES = RNG.normal(size=(3, 20, 24)).round(3)  # channels, times, subjects
CURVES[:2, 5:9] += 1.2
MAP = pd.DataFrame(CURVES.reshape(60, -1), [f"{c}@{t}" for c in "ABC" for t in range(20)])
CHANNELS = {"A": ["B"], "B": ["C"], "C": []}


def moran(values=SITES, neighbors=CHAIN):
    return mmcdist.run(mmcdist.LocalMoran(values, neighbors), seed=1, procedure="none").to_frame()


def test_every_form_of_neighbours(tmp_path):
    (tmp_path / "x.gal").write_text(GAL)
    PAIRS.to_csv(tmp_path / "x.csv", index=False)
    backwards = SITES.index[::-1].tolist(), sparse.csr_matrix(MATRIX[::-1, ::-1])
    expected = moran()
    assert expected.quadrant.tolist() == ["HH", "HH", "HL", "LH", "LL", "LL", "LL", ""]
    assert expected.skip_reason[7] == "the site has no neighbour with a value"
    for neighbors in [
        tmp_path / "x.gal",
        str(tmp_path / "x.csv"),
        PAIRS,
        list(PAIRS.itertuples(index=False, name=None)),
        {int(a): {int(b): 0.2 for b in others} | {int(a): 5} for a, others in CHAIN.items()},
        MATRIX,
        sparse.coo_array(MATRIX > 0),
        pd.DataFrame(MATRIX, SITES.index, SITES.index).iloc[::-1, ::-1],
        SimpleNamespace(id_order=backwards[0], sparse=backwards[1]),  # as libpysal's W
        SimpleNamespace(unique_ids=backwards[0], sparse=backwards[1]),  # and its Graph
    ]:
        pd.testing.assert_frame_equal(moran(neighbors=neighbors), expected)


def test_a_site_among_its_like_is_not_significant_by_ties_alone():
    """No resample can fall below a sum of 0, yet most tie with it."""
    values = np.zeros(100)
    values[::25] = 1
    test = mmcdist.LocalMoran(values, mmcdist.grid_adjacency(10, 10), alternative="greater")
    result = mmcdist.run(test, seed=1)
    assert not result.rejected.size
    assert result.lower[55] <= stats.hypergeom.pmf(0, 99, 4, 4) <= result.upper[55]


@pytest.mark.parametrize(
    ("values", "neighbors", "words"),
    [
        (SITES[1:], CHAIN, "has 01, which the data lacks.*NaN"),
        (SITES, MATRIX[1:, 1:], "is for 7 sites"),
        (SITES, -MATRIX, "none may be negative"),
        (SITES, MATRIX[1:], "square matrix"),
        (SITES, {"01": "02"}, "must be a list"),
        (SITES.rename({"02": "01"}), CHAIN, "names these twice: 01"),
        (SITES.replace(9, np.inf), CHAIN, "infinite for 01"),
        (np.ones((8, 2)), MATRIX, "list of numbers"),
    ],
)
def test_bad_neighbours(values, neighbors, words):
    with pytest.raises(mmcdist.InputError, match=words):
        moran(values, neighbors)


@pytest.mark.parametrize("text", [GAL[:-4], GAL.replace("0 8", "0 9"), GAL + "01 0\n", ""])
def test_a_damaged_gal_is_refused(text, tmp_path):
    (tmp_path / "x.gal").write_text(text)
    with pytest.raises(mmcdist.InputError, match=r"x.gal .* Write the file again"):
        moran(neighbors=tmp_path / "x.gal")


def test_grids_agree_with_mne():
    channels = sparse.csr_matrix(MATRIX)
    theirs = mne.stats.combine_adjacency(3, channels, 4).toarray() * (1 - np.eye(96))
    np.testing.assert_array_equal(mmcdist.grid_adjacency(3, channels, 4).toarray(), theirs)
    mask = RNG.random((3, 8, 4)) < 0.6
    ours = mmcdist.grid_adjacency(3, channels, 4, mask=mask).toarray()
    np.testing.assert_array_equal(ours, theirs[mask.ravel()][:, mask.ravel()])


def test_clusters_of_groups_agree_with_mne():
    groups, adjacency = np.arange(24) % 3, mmcdist.grid_adjacency(CHANNELS, 20)
    values = MAP.to_numpy() + 1.5 * (groups == 0) * (np.arange(60) % 20 < 4)[:, None]
    samples = [values[:, groups == g].T for g in range(3)]
    f, clusters, *_ = mne.stats.permutation_cluster_test(
        samples, n_permutations=2, adjacency=sparse.coo_matrix(adjacency), verbose="error"
    )
    result = mmcdist.run(mmcdist.ClusterMass(mmcdist.KSample(values, groups), adjacency), seed=1)
    theirs = sorted((sorted(points.tolist()), f[points].sum()) for (points,) in clusters)
    assert [rows.tolist() for rows in result.clusters] == [points for points, _ in theirs]
    np.testing.assert_allclose(result.statistic, [mass for _, mass in theirs])
    assert result.rejected.size


def test_channels_by_name_and_the_words(tmp_path):
    shuffled = MAP.sample(frac=1, random_state=0)
    by_name = mmcdist.run(mmcdist.ClusterMass(mmcdist.OneSample(shuffled), CHANNELS), seed=1)
    grid = mmcdist.grid_adjacency(CHANNELS, 20)
    mmcdist.run(
        mmcdist.ClusterMass(mmcdist.OneSample(MAP), grid), seed=1, checkpoint=tmp_path / "run"
    )
    result = mmcdist.load(tmp_path / "run")
    [found], [other] = (
        [set(data.index[one.clusters[i]]) for i in one.rejected]
        for one, data in ((result, MAP), (by_name, shuffled))
    )
    assert found == other >= {f"{c}@{t}" for c in "AB" for t in range(5, 9)}
    assert f"statistic beyond ±{stats.t.ppf(0.975, 23):.4g} formed a cluster" in methods(result)
    assert "single-step procedure at a family-wise error rate of 0.05" in methods(result)


def test_a_map_with_no_cluster(tmp_path):
    test = mmcdist.ClusterMass(mmcdist.OneSample(MAP), CHANNELS, threshold=50)
    with pytest.warns(mmcdist.RunWarning):
        result = mmcdist.run(test, seed=1)
    assert (result.clusters, result.rejected.size) == ([], 0)
    assert "no point passes the threshold" in str(result)
    mmcdist.write_report(result, tmp_path / "report.html")


@pytest.mark.parametrize("procedure", ["max-t", "max-t-single", "clusters"])
def test_a_file_and_rows_that_are_read_anew(procedure, tmp_path, monkeypatch):
    def make(data):
        test = mmcdist.TwoSample(
            data, np.arange(24) % 4 < 2, units=np.arange(24) // 2, statistic="rank"
        )
        return (
            mmcdist.ClusterMass(test, mmcdist.grid_adjacency(60), 1)
            if procedure == "clusters"
            else test
        )

    options = {
        "procedure": None if procedure == "clusters" else procedure,
        "seed": 1,
        "shortcuts": False,
    }
    expected = mmcdist.run(make(MAP.to_numpy()), max_rounds=12, **options)
    monkeypatch.setenv("MMCDIST_CACHE_MB", "0.005")
    monkeypatch.setattr(max_t, "_MOST_KEPT", 0)
    np.save(tmp_path / "x.npy", MAP)
    test = make(np.load(tmp_path / "x.npy", mmap_mode="r"))
    assert test._spec.lazy_parts
    mmcdist.run(test, max_rounds=1, checkpoint=tmp_path / "run", **options)
    assert_same_run(mmcdist.resume(tmp_path / "run", max_rounds=12), expected)


def test_max_t_is_refused_where_it_has_no_meaning():
    groups = np.arange(24) % 3
    for test, words in [
        (mmcdist.Bernoulli([0.5]), "this Bernoulli lacks.*holm"),
        (mmcdist.LocalMoran(SITES, CHAIN), "this LocalMoran lacks"),
        (mmcdist.OneSample(MAP, statistic=np.mean), "write a Joint"),
        (mmcdist.Contrasts(MAP, groups, "all-pairs"), "as in each-vs-rest"),
        (mmcdist.ClusterMass(mmcdist.OneSample(MAP), CHANNELS), "family-wise already"),
    ]:
        with pytest.raises(mmcdist.InputError, match=words):
            mmcdist.run(test, procedure="max-t")
    with pytest.raises(mmcdist.InputError, match="Joint"):
        mmcdist.Controller(3, procedure="max-t")
    with pytest.raises(mmcdist.InputError, match="built-in statistic"):
        mmcdist.ClusterMass(mmcdist.OneSample(MAP, statistic=np.mean), CHANNELS)


def test_a_longer_max_t_run_and_its_report(tmp_path):
    test, options = mmcdist.OneSample(MAP), {"procedure": "max-t", "seed": 1}
    expected = mmcdist.run(test, **options)
    short = mmcdist.run(test, max_samples=5000, checkpoint=tmp_path / "run", **options)
    assert short.history[-1].effort <= 5000
    assert_same_run(mmcdist.run(test, checkpoint=tmp_path / "run", **options), expected)
    np.testing.assert_allclose(expected.statistic, stats.ttest_1samp(MAP, 0, axis=1).statistic)
    assert (expected.adjusted_upper[expected.rejected] <= 0.05).all()
    assert (expected.adjusted_lower[expected.not_rejected] > 0.05).all()
    assert "compared by the one-sample t statistic" in methods(expected)
    mmcdist.write_report(mmcdist.load(tmp_path / "run"), tmp_path / "report.html")


@pytest.mark.parametrize("procedure", ["holm", "max-t", "max-t-single"])
def test_joint_agrees_with_the_normal_law(procedure):
    observed = np.array([0.5, -3.2, np.nan, 2.1, -2.1, 2.6])
    test = mmcdist.Joint(observed, lambda rng, rows: rng.standard_normal(6)[rows], "two-sided")
    result = mmcdist.run(test, procedure=procedure, seed=1)
    p = 2 * stats.norm.sf(abs(observed))
    rivals = {"holm": 1, "max-t": np.array([2, 6, 0, 4, 4, 5]), "max-t-single": 6}[procedure]
    ideal, tested = 1 - (1 - p) ** rivals, [0, 1, 3, 4, 5]
    assert ((result.lower <= ideal) & (ideal <= result.upper))[tested].all()
    # The skipped statistic is a rival too, which takes the last one to 0.055 in a single step.
    assert result.rejected.tolist() == ([1] if procedure == "max-t-single" else [1, 5])
    assert result.skipped.tolist() == [2]


def test_joint_counts_ties_shares_its_work_and_names_faults():
    calls = []

    def simulate(rng, rows):
        calls.append(rows.size)
        return np.array([0.3 - 1e-16, np.nan, 0.2999999])[rows]

    result = mmcdist.naive(mmcdist.Joint([0.1 + 0.2] * 3, simulate), n_resamples=50)
    assert result.exceedances.tolist() == [50, 50, 0]
    assert calls == [3] * (16 + 50)
    for simulate, words in [
        (lambda rng, rows: [1, 2, 3], r"statistics\[rows\]"),
        (lambda rng: 0, "TypeError"),
    ]:
        with pytest.raises(mmcdist.SamplerError, match=words):
            mmcdist.Joint([1, 2], simulate)


def test_the_command_line(tmp_path):
    SITES.to_frame().assign(other=1).to_csv(tmp_path / "sites.csv", index_label="town")
    MAP.add_prefix("s").to_csv(tmp_path / "map.csv")
    (tmp_path / "x.gal").write_text(GAL)
    (tmp_path / "channels.csv").write_text("a,b\nA,B\nB,C\n")
    inner = mmcdist.OneSample(MAP)
    for number, (flags, test, procedure) in enumerate(
        [
            ("sites.csv --neighbors x.gal --columns rate", mmcdist.LocalMoran(SITES, CHAIN), None),
            ("map.csv --test one-sample --procedure max-t", inner, "max-t"),
            (
                "map.csv --test one-sample --neighbors channels.csv",
                mmcdist.ClusterMass(inner, CHANNELS),
                None,
            ),
            (
                "map.csv --test one-sample --grid 3 20 --threshold 3",
                mmcdist.ClusterMass(inner, CHANNELS, 3),
                None,
            ),
        ]
    ):
        done = cli("run", *flags.split(), "--seed", 1, "--checkpoint", number, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        expected = mmcdist.run(test, procedure=procedure, seed=1).to_frame()
        pd.testing.assert_frame_equal(mmcdist.load(tmp_path / str(number)).to_frame(), expected)
    refused = cli("run", "sites.csv", "--neighbors", "x.gal", cwd=tmp_path)
    assert "'rate', 'other'. Choose one with --columns" in refused.stderr


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_independent_tilts_agree_with_counting(alternative):
    rng, n = np.random.default_rng(3), 500
    values = np.sort(np.rint(rng.gamma(6, 3, n)).astype(int))[::-1]
    # High sites, the highest among them, with neighbours from further and further up.
    links = {
        site: rng.choice(np.arange(8, top), k, replace=False).tolist()
        for site, (k, top) in enumerate([(1, 20), (2, 30), (3, 200), (6, 150), (6, 35), (12, 200)])
    }
    matrix = np.zeros((n, n))
    p = []
    for site, own in links.items():
        matrix[site, own], k, others = 1, len(own), np.delete(values, site)
        ways = np.zeros((k + 1, k * values.max() + 1))
        ways[0, 0] = 1
        for x in others:
            ways[1:, x:] += ways[:-1, : ways.shape[1] - x].copy()
        sums = np.arange(ways.shape[1]) * (n - 1) - k * others.sum()
        size = abs if alternative == "two-sided" else np.positive
        p.append(ways[k, size(sums) >= size(sums[values[own].sum()])].sum() / ways[k].sum())
    test = mmcdist.LocalMoran(values, sparse.csr_array(matrix), alternative=alternative)
    rows = np.arange(len(links))
    assert sampler(test).tilter._is_quick[rows].all()
    chances = p / sampler(test).tilter.bounds(rows)
    assert min(p) < 1e-5
    assert ((chances > 0.05) & (chances <= 1)).all()
    assert_binomial(tilted_hits(test, rows, 10**6), 10**6, chances)


def test_a_contrast_that_the_strata_absorb_leaves_the_others_in_place():
    groups, strata = np.repeat([0, 1, 2], 8), np.repeat([0, 1, 0], 8)
    test = mmcdist.Contrasts(MAP[:5], groups, strata=strata)
    found = mmcdist.run(test, procedure="max-t", seed=1, max_rounds=1).statistic.reshape(3, 5)
    alone = mmcdist.TwoSample(MAP[:5], groups == 2, strata=strata)
    expected = mmcdist.run(alone, procedure="max-t", seed=1, max_rounds=1).statistic
    np.testing.assert_allclose(found, [-expected, np.full(5, np.nan), expected])


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("spacing", [1e-9, 1e-2])
def test_many_rows_step_down_though_float32_cannot_tell_them_apart(spacing, alternative):
    rng = np.random.default_rng(5)
    values = rng.normal(-1, 1, 9) + spacing * (
        np.arange(403)[:, None] + rng.uniform(0, 0.3, (403, 9))
    )
    signs = np.array(list(itertools.product([1, -1], repeat=9)))
    t = stats.ttest_1samp(values[:, None] * signs, 0, axis=2).statistic  # (rows, arrangements)
    t = abs(t) if alternative == "two-sided" else -t
    upwards = np.argsort(t[:, 0])
    p = (np.maximum.accumulate(t[upwards]) >= t[upwards, :1]).mean(axis=1)
    test = mmcdist.OneSample(values, alternative=alternative)
    result = mmcdist.run(test, procedure="max-t", seed=1)
    np.testing.assert_array_equal(result.lower[upwards], p)
    np.testing.assert_array_equal(result.upper[upwards], p)
