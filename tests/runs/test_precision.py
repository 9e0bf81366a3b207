import math

import numpy as np
import pandas as pd
import pytest
from support import assert_same_run, cli

import mmcdist

OPTIONS = {"alpha": 0.1, "seed": 1}


@pytest.fixture(scope="module")
def precise(golub):
    return mmcdist.run(golub, **OPTIONS)


def test_discoveries_are_precise_and_every_limit_holds(precise, golub_p):
    table, rejected = precise.to_frame(), precise.rejected
    assert (table.p_relative_error[rejected] <= 0.1).all()
    errors = (precise.p_estimate / golub_p - 1)[rejected]
    assert np.mean(abs(errors) < 0.3) > 0.95
    assert np.sqrt(np.mean(errors**2)) < 0.1
    assert ((precise.lower <= golub_p) & (golub_p <= precise.upper)).all()
    assert np.median(abs(precise.p_estimate / golub_p - 1)[precise.not_rejected]) < 0.05
    assert table.p_to_report[golub_p.argmin()] == "p = 8.3e-10"
    assert (table.adjusted_lower <= table.adjusted_estimate).all()
    assert (table.adjusted_estimate <= table.adjusted_upper).all()


def test_precision_only_follows_the_decisions(golub, precise):
    rough = mmcdist.run(golub, precision=None, **OPTIONS)
    assert rough.history == precise.history[: len(rough.history)] != precise.history
    np.testing.assert_array_equal(rough.rejected, precise.rejected)
    table = rough.to_frame().iloc[rough.rejected].query("exceedances == 0 and method == 'sampling'")
    assert len(table) > 100
    assert (table.p_to_report.str.removeprefix("p ≤ ").astype(float) >= table.p_upper).all()


def test_there_is_none_without_shortcuts_nor_by_default_for_a_function(golub):
    paper = mmcdist.run(golub, shortcuts=False, precision=0.1, max_undecided=50, **OPTIONS)
    assert paper.history[-2].undecided > 50
    assert paper.settings["precision"] is None
    test = mmcdist.Bernoulli([0.002, 0.9])
    assert mmcdist.run(test, seed=1).exceedances[0] < 10
    assert mmcdist.run(test, seed=1, precision=0.05, max_samples=1e7).exceedances[0] > 380


@pytest.mark.parametrize(
    "stop",
    [
        {"precision": None},
        {"precision": 0.3},
        {"max_undecided": 40},
        {"max_undecided": 40, "precision": 0.02},
    ],
)
def test_going_on_gives_one_longer_run(golub, stop, tmp_path):
    mmcdist.run(golub, checkpoint=tmp_path / "run", **OPTIONS, **stop)
    resumed = mmcdist.resume(tmp_path / "run", precision=0.02, max_undecided=0)
    assert_same_run(resumed, mmcdist.run(golub, precision=0.02, **OPTIONS))
    assert mmcdist.resume(tmp_path / "run").settings["precision"] == 0.02


@pytest.mark.parametrize("rule", ["max_samples", "max_rounds"])
def test_budgets_bind_while_refining(golub, precise, rule, tmp_path):
    last = precise.history[-1]
    limit = {"max_samples": last.effort, "max_rounds": last.round}[rule] - 1
    short = mmcdist.run(golub, checkpoint=tmp_path / "run", **OPTIONS, **{rule: limit})
    assert (short.stop_reason, short.history) == (rule, precise.history[:-1])
    assert not short.undecided.size
    assert_same_run(mmcdist.resume(tmp_path / "run", **{rule: math.inf}), precise)


def test_an_interrupted_refining_round_loses_nothing(golub, precise, tmp_path):
    def interrupt(status):
        if status.refining and status.round_done:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        mmcdist.run(golub, checkpoint=tmp_path / "run", progress=interrupt, **OPTIONS)
    done = cli("resume", "run", "--workers", 2, cwd=tmp_path)
    assert "relative standard error of at most 10%" in done.stdout
    assert_same_run(mmcdist.load(tmp_path / "run"), precise)


def test_a_precise_p_value_below_1e_300_is_not_counted_as_a_limit():
    data = np.random.default_rng(0).normal(size=1500) + np.linspace(1.2, 1.35, 40)[:, None]
    result = mmcdist.run(mmcdist.OneSample(data), seed=1)
    is_tiny = result.upper <= 1e-300
    assert (result.to_frame().p_relative_error[is_tiny] <= 0.1).any()
    assert f"For {is_tiny.sum()} the p-value is below 1e-300" in str(result)
    assert "only an upper limit" not in str(result)


def test_what_is_out_of_reach_is_shown_as_a_limit():
    data = np.random.default_rng(0).normal(size=(3, 60)) + np.c_[[9, 0, 0]]
    result = mmcdist.run(mmcdist.Bootstrap(data), seed=1)
    assert result.to_frame().p_to_report.str[2].tolist() == ["≤", "=", "="]
    assert "For 1 of the discoveries there is only an upper limit." in str(result)
    [triangle] = [line for line in mmcdist.plot_effects(result).lines if line.get_marker() == "^"]
    assert triangle.get_ydata() == result.upper[:1]


@pytest.mark.parametrize("value", [0, -1, 10, "high", True, np.nan])
def test_a_bad_precision_is_refused(value):
    with pytest.raises(mmcdist.InputError, match="precision must be"):
        mmcdist.run(mmcdist.Bernoulli([0.5]), precision=value)


@pytest.mark.parametrize("statistic", ["mean", "rank", "welch"])
def test_all_has_no_crowd_of_equal_estimates(reference, statistic):
    data = pd.read_csv(reference / "all_expression.csv.gz", index_col=0)
    lineage = pd.read_csv(reference / "all_samples.csv")["lineage"]
    test = mmcdist.TwoSample(data, lineage, statistic=statistic)
    result = mmcdist.run(test, seed=1, max_undecided=100)
    estimates = result.p_estimate[result.rejected]
    assert np.unique(estimates, return_counts=True)[1].max() < 100
    assert estimates.min() < 1e-29


def test_storey_s_discoveries_are_made_precise_and_that_changes_no_later_round(golub, tmp_path):
    options = {"procedure": "storey", "seed": 1}
    first = mmcdist.run(golub, margin=0.4, checkpoint=tmp_path / "run", **options)
    assert first.undecided.size
    assert (first.to_frame().p_relative_error[first.rejected] <= 0.1).all()
    later = mmcdist.resume(tmp_path / "run", margin=0.1)
    at_once = mmcdist.run(golub, margin=0.1, **options)
    pd.testing.assert_frame_equal(later.to_frame(), at_once.to_frame())
