import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import mmcdist

PLOTS = [mmcdist.plot_intervals, mmcdist.plot_progress, mmcdist.plot_effects]
SETS = {"rejected": "rejected", "undecided": "undecided", "not rejected": "not_rejected"}
# A plot must not warn, though old Matplotlib does use deprecated parts of pyparsing.
pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")


def drawn(plot, result):
    ax = Figure(layout="constrained").add_subplot()
    assert plot(result, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def in_view(ax, points):
    (left, right), (bottom, top) = ax.get_xlim(), sorted(ax.get_ylim())
    x, y = np.transpose(points)
    return (left <= x) & (x <= right) & (bottom <= y) & (y <= top)


def bars(collection):
    """Give rows of rank, lower and upper."""
    return np.array([[x, low, high] for (x, low), (_, high) in collection.get_segments()])


def test_intervals_show_each_undecided_hypothesis_at_its_rank(stopped):
    ax, rows = drawn(mmcdist.plot_intervals, stopped), stopped.undecided
    rank, lower, upper = bars(ax.collections[1]).T
    points = lines(ax)[f"{rows.size} undecided"].get_xydata()
    assert (
        list(rank) == list(points[:, 0]) == list(stopped.rejected.size + 1 + np.arange(rows.size))
    )
    assert list(points[:, 1]) == sorted(stopped.p_estimate[rows])
    expected = zip(stopped.p_estimate[rows], stopped.lower[rows], stopped.upper[rows], strict=True)
    assert sorted(zip(points[:, 1], lower, upper, strict=True)) == sorted(expected)
    assert in_view(ax, np.c_[rank, lower]).all()
    assert in_view(ax, np.c_[rank, upper]).all()
    assert np.ptp(ax.get_xlim()) < 100


def test_decisions_differ_in_shape_as_well_as_colour(stopped):
    ax = drawn(mmcdist.plot_intervals, stopped)
    marks = [lines(ax)[f"{getattr(stopped, key).size:,} {name}"] for name, key in SETS.items()]
    assert len({mark.get_marker() for mark in marks}) == 3
    assert len({mark.get_color() for mark in marks}) == 3
    assert all(in_view(ax, mark.get_xydata()).any() for mark in marks)


@pytest.mark.parametrize(
    ("procedure", "alpha", "threshold"),
    [
        ("bh", 0.1, lambda rank: 0.1 * rank / 3051),
        ("holm", 0.05, lambda rank: 0.05 / (3052 - rank)),
        ("none", 5e-8, lambda rank: 5e-8),
    ],
)
def test_the_threshold_line_is_the_procedures(golub, procedure, alpha, threshold):
    result = mmcdist.run(golub, procedure=procedure, alpha=alpha, seed=1, max_undecided=5)
    ax = drawn(mmcdist.plot_intervals, result)
    rank, height = ax.lines[-1].get_data()
    np.testing.assert_allclose(height, threshold(rank), rtol=1e-12)
    assert in_view(ax, [(result.rejected.size, threshold(result.rejected.size))])
    assert ax.get_ylim()[1] < 100 * threshold(result.rejected.size)


def test_pounds_cheng_has_a_range_of_thresholds(golub):
    result = mmcdist.run(golub, procedure="pounds-cheng", alpha=0.1, seed=1, max_rounds=25)
    corners = drawn(mmcdist.plot_intervals, result).collections[-1].get_paths()[0].vertices
    slopes = corners[:, 1] / corners[:, 0]
    expected = [0.1 / 3051 / min(1, 2 * p.mean()) for p in (result.upper, result.lower)]
    np.testing.assert_allclose([slopes.min(), slopes.max()], expected)


def test_a_users_procedure_has_no_line():
    result = mmcdist.run(mmcdist.Bernoulli([0.01, 0.9]), procedure=lambda p: p < 0.2, seed=1)
    assert list(lines(drawn(mmcdist.plot_intervals, result))) == ["1 rejected", "1 not rejected"]


@pytest.mark.parametrize("p", [[0.5], [0.3, 0.6, 0.9], [1.0] * 50, [0.0] * 50])
def test_the_line_stays_in_view_when_all_decisions_agree(p):
    ax = drawn(mmcdist.plot_intervals, mmcdist.run(mmcdist.Bernoulli(p), seed=1))
    assert [in_view(ax, line.get_xydata()).sum() for line in ax.lines] == [min(len(p), 20)] * 2


def test_shared_bars_cover_every_interval_in_a_crowd(crowd):
    ax = drawn(mmcdist.plot_intervals, crowd)
    for collection, key in zip(ax.collections, SETS.values(), strict=True):
        rows, (_, lower, upper) = getattr(crowd, key), bars(collection).T
        assert lower.size < 1200
        covered = (lower <= crowd.lower[rows, None]) & (crowd.upper[rows, None] <= upper)
        assert covered.any(axis=1).all()
        assert (lower.min(), upper.max()) == (crowd.lower[rows].min(), crowd.upper[rows].max())
    assert "hypotheses a bar" in ax.get_xlabel()


def test_progress_follows_the_history_and_leads_to_the_estimate(stopped):
    ax, last = drawn(mmcdist.plot_progress, stopped), stopped.history[-1]
    past, ahead = (line.get_xydata().tolist() for line in ax.lines)
    assert past == [[one.effort, one.undecided] for one in stopped.history]
    assert ahead[1] == [last.effort + stopped.effort_to_halve, last.undecided // 2]
    assert "estimate" in ax.lines[1].get_label()
    assert in_view(ax, past + ahead).all()


def test_progress_has_a_place_for_none_undecided():
    ax = drawn(mmcdist.plot_progress, mmcdist.run(mmcdist.Bernoulli([0.01, 0.9]), seed=1))
    (line,) = ax.lines
    assert line.get_ydata()[-1] == 0
    assert in_view(ax, line.get_xydata()).all()


def test_effects_show_every_gene_with_its_decision(stopped):
    ax = drawn(mmcdist.plot_effects, stopped)
    expression, leukemia = mmcdist.load_golub()
    values, aml = expression.to_numpy(), np.asarray(leukemia) == "AML"
    effect = values[:, aml].mean(axis=1) - values[:, ~aml].mean(axis=1)
    only_limit = stopped.to_frame().p_to_report.str.startswith("p ≤").to_numpy()
    only_limit = only_limit & np.isin(np.arange(only_limit.size), stopped.rejected)
    assert only_limit[stopped.exceedances == 0].all()
    height = np.where(only_limit, stopped.upper, stopped.p_estimate)
    expected = {
        "rejected, p ≤ this": np.flatnonzero(only_limit),
        "rejected": stopped.rejected[~only_limit[stopped.rejected]],
        "undecided": stopped.undecided,
        "not rejected": stopped.not_rejected,
    }
    for label, rows in expected.items():
        points = lines(ax)[label].get_xydata()
        np.testing.assert_allclose(points, np.c_[effect, height][rows], atol=1e-12)
        assert in_view(ax, points).all()
    assert ax.get_xlabel() == "Difference in means, AML − ALL"


def test_a_crowd_of_effects_is_thinned_but_keeps_its_outlier():
    data = np.random.default_rng(0).normal(size=(50_000, 8))
    data[123, :4] += 30
    test = mmcdist.TwoSample(data, np.arange(8) < 4)
    with pytest.warns(mmcdist.RunWarning, match="have a floor"):
        result = mmcdist.run(test, seed=1, shortcuts=False, max_rounds=3)
    effects = np.concatenate([x.get_xdata() for x in drawn(mmcdist.plot_effects, result).lines])
    assert effects.size < 10_000
    assert effects.max() == result.effect[123]


def test_group_names_are_not_read_as_tex():
    test = mmcdist.TwoSample(np.arange(8.0)[None], [r"$\nonsense{"] * 4 + ["^$"] * 4)
    ax = drawn(mmcdist.plot_effects, mmcdist.run(test, seed=1))
    assert ax.get_xlabel().endswith(r"$\nonsense{ − ^$")


@pytest.mark.parametrize("plot", PLOTS)
def test_with_nothing_tested_the_plot_says_so(plot, all_skipped):
    ax = drawn(plot, all_skipped)
    assert not ax.lines
    assert ax.texts[0].get_text().startswith("No ")


def test_before_the_first_round_every_interval_is_whole(golub):
    result = mmcdist.run(golub, seed=1, max_rounds=0)
    assert (bars(drawn(mmcdist.plot_intervals, result).collections[0])[:, 1:] == [0, 1]).all()
    assert drawn(mmcdist.plot_progress, result).texts[0].get_text() == "No round has finished."
    assert set(drawn(mmcdist.plot_effects, result).lines[0].get_ydata()) == {1}


def test_a_test_with_no_effect_size_is_refused(crowd):
    with pytest.raises(mmcdist.InputError, match=r"no effect size.*Bernoulli"):
        mmcdist.plot_effects(crowd)


@pytest.mark.parametrize("plot", PLOTS)
def test_wrong_arguments_are_explained(plot, stopped):
    with pytest.raises(mmcdist.InputError, match=r"mmcdist\.load"):
        plot("golub.zarr")
    with pytest.raises(mmcdist.InputError, match="one Matplotlib Axes"):
        plot(stopped, ax=Figure().subplots(2))


def test_without_the_extra_the_error_names_it(tmp_path):
    code = """
import sys; sys.modules["matplotlib"] = sys.modules["jinja2"] = None
import mmcdist
result = mmcdist.Controller(2).result()
for call in (mmcdist.plot_intervals, lambda result: mmcdist.write_report(result, "report.html")):
    try:
        call(result)
    except mmcdist.Error as error:
        print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert output.count("[plot] extra") == 2
    assert not list(tmp_path.iterdir())
