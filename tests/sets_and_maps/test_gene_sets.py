import itertools

import numpy as np
import pandas as pd
import pytest
from support import assert_binomial, assert_same_run, cli

import mmcdist
from mmcdist._kernels.walk_scores import sorting_network

SCORES = pd.Series(np.linspace(5, -4, 60).round(3), [f"g{i}" for i in range(60)])
SETS = {
    "up": ["g0", "g2", "g3", "g5", "g40", "g2", "absent"],
    "down": ["g59", "g57", "g56", "g35"],
    "=spread": ["g7", "g30", "g50"],
    "tiny": ["g1", "absent"],
}


def table_of(scores=SCORES, sets=SETS, **options):
    return mmcdist.run(mmcdist.GeneSets(scores, sets, min_size=3, **options), seed=1).to_frame()


def write_gmt(path):
    path.write_text("".join("\t".join([name, "na", *genes]) + "\n" for name, genes in SETS.items()))
    return path


def test_the_table():
    table = table_of().set_index("hypothesis")
    assert table["size"].tolist() == [5, 4, 3, 1]
    assert table.decision.tolist() == ["rejected", "rejected", "not_rejected", "skipped"]
    assert table.leading_edge[["up", "down"]].tolist() == ["g0;g2;g3;g5", "g59;g57;g56"]
    weights = SCORES[["g0", "g2", "g3", "g5", "g40"]].abs()
    assert table.enrichment_score["up"] == pytest.approx(weights[:4].sum() / weights.sum() - 2 / 55)
    assert (np.sign(table.nes_estimate[:3]) == np.sign(table.enrichment_score[:3])).all()
    means = table_of(statistic="mean")
    assert means.effect[1] == pytest.approx(SCORES[SETS["down"]].mean() - SCORES.mean())


@pytest.mark.parametrize("k", [*range(1, 18), 100, 257])
def test_the_network_sorts(k):
    """A network that sorts every list of 0 and 1 sorts any."""
    rng = np.random.default_rng(0)
    lists = np.array(list(itertools.product([0, 1], repeat=k))) if k < 18 else rng.random((99, k))
    lists = lists.T.copy()
    for a, b in sorting_network(k):
        lists[[a, b]] = np.sort(lists[[a, b]], axis=0)
    assert (np.diff(lists, axis=0) >= 0).all()


def test_large_sets_in_a_lopsided_list_agree_with_plain_numpy():
    rng, n, k = np.random.default_rng(0), 300, 120  # so that repeats are mended over many passes
    scores = np.sort(rng.exponential(size=n) - 1.1)[::-1]

    def walks(members):
        rises = members * abs(scores)
        walk = (rises / rises.sum(axis=1, keepdims=True) - ~members / (n - k)).cumsum(axis=1)
        return np.take_along_axis(walk, abs(walk).argmax(axis=1)[:, None], 1)[:, 0]

    members = rng.random((200_000, n)).argsort(axis=1) < k
    null = walks(members)
    chosen = [np.argsort(null)[200], np.argsort(null)[190_000]]
    assert 0.005 < np.mean(null < 0) < 0.2
    sets = {i: np.flatnonzero(members[i]) for i in chosen}
    hits = mmcdist.naive(
        mmcdist.GeneSets(pd.Series(scores), sets), n_resamples=400, seed=1
    ).exceedances
    p = [np.mean(null[null < 0] <= null[chosen[0]]), np.mean(null[null > 0] >= null[chosen[1]])]
    assert_binomial(hits, 400, p)


def test_a_sign_that_random_sets_never_have_is_skipped():
    scores = pd.Series(1 / np.arange(1, 401) ** 0.9)
    table = table_of(scores, {"bottom": range(200, 400), "top": range(200)})
    assert "fewer than 1 in 1,000" in table.skip_reason[0]
    assert table.decision[1] == "rejected"


@pytest.mark.parametrize("statistic", ["welch", "rank"])
def test_a_result_is_a_ranking(statistic, tmp_path):
    expression, leukemia = mmcdist.load_golub()
    expression = expression[~expression.index.duplicated()][:300]
    test = mmcdist.TwoSample(expression, leukemia, statistic=statistic)
    genes = mmcdist.run(test, max_rounds=1, checkpoint=tmp_path / "genes.zarr")
    scores = pd.Series(genes.statistic if statistic == "welch" else genes.effect, expression.index)
    sets = {"low": scores.nsmallest(40).index[::2], "any": scores.index[:20]}
    mmcdist.write_results(genes, tmp_path / "genes.csv")
    expected, *others = (
        table_of(x, sets, statistic="mean") for x in (scores, genes, tmp_path / "genes.csv")
    )
    assert expected.decision[0] == "rejected"
    for table in others:
        pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize("head", ["", "# a comment\n", "gene\tt\n"])
def test_the_command_line(head, tmp_path):
    (tmp_path / "x.rnk").write_text(head + SCORES.to_csv(sep="\t", header=False))
    flags = ["--min-size", "3", "--seed", "1", "--checkpoint", "run", "--max-rounds", "2"]
    done = cli("run", "x.rnk", "--sets", write_gmt(tmp_path / "x.gmt"), *flags, cwd=tmp_path)
    assert "Skipped 1 where the set has fewer than 3" in done.stdout, done.stderr
    assert pd.read_csv(tmp_path / "run-results.csv").hypothesis[2] == "'=spread"
    expected = mmcdist.run(mmcdist.GeneSets(SCORES, SETS, min_size=3), seed=1)
    assert_same_run(mmcdist.resume(tmp_path / "run", max_rounds=np.inf), expected)


def test_ties_gaps_and_numbers_as_ids():
    scores = pd.Series([3, 2, 2, 2, np.nan, 1, -1, -2], np.arange(8.0))
    with pytest.warns(mmcdist.RunWarning, match="43% of the scores are tied"):
        result = mmcdist.run(mmcdist.GeneSets(scores, {"a": ["1", 3, 4]}, min_size=2), seed=1)
    assert result.to_frame().leading_edge[0] == "1;3"
    assert "Left out 1 gene with no score" in str(result)


@pytest.mark.parametrize(
    ("scores", "sets", "words"),
    [
        (SCORES.rename({"g1": "g0"}), SETS, r"several scores: g0.*groupby"),
        (SCORES.replace(5, np.inf), SETS, "infinite for g0"),
        (SCORES.rename(str.upper), SETS, "differ in letter case"),
        (SCORES, {"a": [1, 2, 3]}, r"hold 0 of the list's 60.*has g0.*have 1"),
        (SCORES, {"a": SCORES.index[:2]}, "from 2 to 2. Change min_size"),
        (SCORES.to_numpy(), SETS, "Series with genes as its index"),
        (SCORES, {"a": "g1"}, "must be a list"),
        (SCORES, [["g1"]], "must map each set's name"),
        (SCORES, "absent.gmt", "Can't read absent.gmt"),
    ],
)
def test_bad_input(scores, sets, words):
    with pytest.raises(mmcdist.InputError, match=words):
        table_of(scores, sets)


def test_the_plot_and_the_report(tmp_path):
    test = mmcdist.GeneSets(SCORES, SETS, min_size=3)
    mmcdist.run(test, seed=1, checkpoint=tmp_path / "run")
    result = mmcdist.load(tmp_path / "run")
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots(2)
    for ax, row, extreme in zip(axes, (0, 1), (max, min), strict=True):
        mmcdist.plot_enrichment(result, result.hypotheses[row], ax=ax)
        assert extreme(ax.lines[1].get_ydata()) == pytest.approx(result.statistic[row])
    for name, words in (("tiny", "was skipped"), ("upp", "Did you mean 'up'")):
        with pytest.raises(mmcdist.InputError, match=words):
            mmcdist.plot_enrichment(result, name)
    mmcdist.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("The running sum of") == 2
    assert "We tested 3 hypotheses with a preranked gene set enrichment test" in page
    assert "ignores any correlation between genes" in page
