"""The margin, the default budget, and what a run says of its reach and its progress."""

import itertools
import math
import re
import time
import warnings

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests
from support import assert_same_run, cli

import mmcdist
from mmcdist._core import budget
from mmcdist._designs import design
from mmcdist._model.scoring import Scores
from mmcdist._run import preparation
from mmcdist._run.display import _lines

P = np.r_[np.geomspace(1e-6, 0.05, 400), np.linspace(0.05, 1, 600)]
METHODS = {"bh": "fdr_bh", "by": "fdr_by", "holm": "holm", "bonferroni": "bonferroni"}


def margin_from(result, method):
    lower, upper = (multipletests(p, method=method)[1] for p in (result.lower, result.upper))
    return max(1 - lower[result.undecided].min() / 0.05, upper[result.undecided].max() / 0.05 - 1)


@pytest.mark.parametrize("procedure", METHODS)
def test_a_run_stops_at_the_first_round_within_its_margin(procedure):
    options = {"procedure": procedure, "seed": 1, "precision": None}
    result = mmcdist.run(mmcdist.Bernoulli(P), margin=0.1, **options)
    assert result.stop_reason == "margin"
    assert result.margin == pytest.approx(margin_from(result, METHODS[procedure]))
    ideal = multipletests(P, method=METHODS[procedure])[1][result.undecided]
    assert abs(ideal / 0.05 - 1).max() <= result.margin <= 0.1
    rounds = {"max_rounds": len(result.history) - 1, "max_samples": math.inf}
    assert mmcdist.run(mmcdist.Bernoulli(P), **options, **rounds).margin > 0.1

    low, high = map(
        float, re.search(r"borderline.* between (\S+) and (\S+)\.\n", str(result)).groups()
    )
    assert 0.044 <= low <= result.adjusted_lower[result.undecided].min()
    assert 0.056 >= high >= result.adjusted_upper[result.undecided].max()
    assert_same_run(mmcdist.run(mmcdist.Bernoulli(P), **result.settings), result)


@pytest.mark.parametrize("procedure", ["bh", "storey", "pounds-cheng", "max-t", "max-t-single"])
def test_a_smaller_margin_goes_on_to_what_one_run_gives(procedure, tmp_path):
    rng, first = np.random.default_rng(0), np.arange(60) < 25
    data = rng.normal(size=(400, 60)) + np.linspace(0, 1.5, 400)[:, None] * first
    test, options = mmcdist.TwoSample(data, first), {"procedure": procedure, "seed": 1}
    rough = mmcdist.run(test, margin=0.5, checkpoint=tmp_path / "run", **options)
    assert_same_run(mmcdist.resume(tmp_path / "run"), rough)
    finer = mmcdist.resume(tmp_path / "run", margin=0.15)
    assert finer.margin <= 0.15 < rough.margin <= 0.5
    assert_same_run(finer, mmcdist.run(test, margin=0.15, **options))
    assert ("critical value" in str(finer)) == (procedure == "max-t-single")


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_limits_on_a_critical_value_hold_the_true_one(alternative):
    data = np.random.default_rng(1).normal(size=(300, 12)) - np.linspace(0, 3, 300)[:, None]
    flipped = np.array(list(itertools.product([1, -1], repeat=12)))[:, None] * data
    t = flipped.mean(axis=2) / flipped.std(axis=2, ddof=1) * np.sqrt(12)
    critical = np.quantile(-t.min(axis=1) if alternative == "less" else abs(t).max(axis=1), 0.95)
    test = mmcdist.OneSample(data, alternative=alternative)
    result = mmcdist.run(test, procedure="max-t-single", margin=0.3, shortcuts=False, seed=1)
    low, high = map(
        float, re.search(r"statistic lies between (\S+) and (\S+)\.\n", str(result)).groups()
    )
    assert low < critical * (-1 if alternative == "less" else 1) < high < low + 0.5
    assert f"({result.samples[0]:,} sign flips, " in str(result)


def test_the_margin_with_none_undecided_and_with_a_procedure_of_ones_own():
    test = mmcdist.Bernoulli([0, 1])
    assert mmcdist.run(test, margin=0.1).margin == 0
    assert math.isnan(mmcdist.run(test, procedure=lambda p: p < 0.05).margin)
    with pytest.raises(mmcdist.InputError, match="procedure of your own"):
        mmcdist.run(test, procedure=lambda p: p < 0.05, margin=0.1)
    for wrong in (-0.1, 5, math.nan, "0.1", True):
        with pytest.raises(mmcdist.InputError, match="margin must be a share of alpha"):
            mmcdist.run(test, margin=wrong)


def test_a_budget_of_the_users_holds_beside_a_margin():
    result = mmcdist.run(mmcdist.Bernoulli(P), margin=0.01, max_samples=1e6, seed=1)
    assert result.history[-1].effort <= 1e6
    assert "the budget, max_samples" in str(result)
    assert "max_samples" not in str(mmcdist.run(mmcdist.Bernoulli([0.05]), seed=1))


def test_the_command_line_takes_a_margin_and_suggests_a_smaller_one(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(0.3, 1, (300, 60)))
    done = cli("run", "x.npy", "--test", "one-sample", "--margin", 0.4, "--seed", 1, cwd=tmp_path)
    assert "undecided are borderline" in done.stdout, done.stderr
    assert re.search(r"run again with --seed 1 --margin 0\.[12]\.", done.stdout)


def on_the_threshold():
    """Give a test whose last hypothesis no sampling decides, and its p-value."""
    rows = np.array([[5, 6, 7, 9], [-1, 2, 3, 7]])
    draws = rows[1][np.array(list(itertools.product(range(4), repeat=4)))]
    with np.errstate(divide="ignore"):
        t = abs(draws.mean(axis=1) - 2.75) / draws.std(axis=1)
    return mmcdist.Bootstrap(rows), np.mean(t >= 2.75 / rows[1].std())


def test_the_default_budget_of_a_built_in_test_follows_cost(tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "LEAST_OPERATIONS", 3e8)
    monkeypatch.setattr(budget, "_CHEAP_ROUND", 1e6)
    test, p = on_the_threshold()
    options = {"procedure": "none", "alpha": p, "seed": 1, "precision": None}
    result = mmcdist.run(test, checkpoint=tmp_path / "run", **options)
    assert (result.stop_reason, result.undecided.tolist()) == ("max_samples", [1])
    spent = result.samples[1] * test._design.sampler.resample_cost(1)
    assert spent <= 3e8 < 1.26 * spent
    assert not re.search("shortcuts|max_samples", str(result))
    assert_same_run(mmcdist.run(test, **result.settings), result)
    assert 160_000 < mmcdist.run(test, shortcuts=False, **options).samples.sum() <= 200_000

    # What was spent before an interruption counts.
    mmcdist.run(test, checkpoint=tmp_path / "cut", max_rounds=len(result.history) - 2, **options)
    assert_same_run(mmcdist.resume(tmp_path / "cut", max_rounds=math.inf), result)
    with pytest.warns(mmcdist.RunWarning, match="default budget. Give max_samples"):
        assert_same_run(mmcdist.resume(tmp_path / "run"), result)
    more = 3 * result.settings["max_samples"]
    longer = mmcdist.resume(tmp_path / "run", max_samples=more)
    assert_same_run(longer, mmcdist.run(test, max_samples=more, **options))
    assert len(longer.history) > len(result.history)


def test_the_default_budget_stretches_until_the_undecided_are_borderline(monkeypatch):
    monkeypatch.setattr(budget, "_CHEAP_ROUND", 0)
    monkeypatch.setattr(budget, "_RESAMPLES_OF_ALL", 0)
    (test, p), margins = on_the_threshold(), []
    options = {"procedure": "none", "alpha": p, "seed": 1, "precision": None}
    rough = mmcdist.run(test, margin=0.2, **options)
    for share in (0.3, 0.002):
        monkeypatch.setattr(budget, "LEAST_OPERATIONS", share * rough._state.operations)
        margins.append(mmcdist.run(test, **options).margin)
    assert margins[0] == rough.margin <= 0.2 < margins[1]


def test_a_threshold_out_of_reach_is_named_before_sampling():
    data = np.random.default_rng(0).normal(size=(50, 400))
    options = {"procedure": "none", "alpha": 1e-9, "max_rounds": 0}
    with pytest.warns(
        mmcdist.RunWarning, match=r"below 1e-09 takes about \S+ bootstrap draws.*max_samples="
    ):
        mmcdist.run(mmcdist.Bootstrap(data), **options)
    with pytest.warns(mmcdist.RunWarning, match="out of reach.*Leave out shortcuts=False"):
        mmcdist.run(mmcdist.OneSample(data), shortcuts=False, **options)
    with warnings.catch_warnings(action="error"):
        mmcdist.run(mmcdist.OneSample(data), **options)
        mmcdist.run(mmcdist.Bootstrap(data), procedure="bonferroni", max_rounds=0)


def test_a_first_round_beyond_the_default_budget_is_named():
    test = mmcdist.Bernoulli([0, 1])
    with pytest.warns(mmcdist.RunWarning, match="Nothing will be sampled: first_batch.* 400,000"):
        assert not mmcdist.run(test, first_batch=200_000).samples.any()
    with warnings.catch_warnings(action="error"):
        assert mmcdist.run(test, first_batch=100_000).stop_reason == "complete"
        assert mmcdist.run(test, first_batch=200_000, max_samples=1e6).stop_reason == "complete"


@pytest.fixture
def large(monkeypatch):
    """A test that counts as large, and a list of pauses for its tiles."""
    tile, pauses = Scores.tile, []
    monkeypatch.setattr(design, "_MANY_VALUES", 1000)
    monkeypatch.setattr(preparation, "_GRACE", 0.2)
    monkeypatch.setattr("mmcdist._model.scoring.rows_at_once", lambda width: 5)
    monkeypatch.setattr(Scores, "tile", lambda *given: time.sleep(sum(pauses)) or tile(*given))
    data = np.random.default_rng(0).normal(size=(300, 20))
    return lambda: mmcdist.TwoSample(data, np.arange(20) < 8), pauses


def test_a_large_test_is_prepared_in_its_run_with_progress(large, monkeypatch):
    (make, pauses), seen = large, []
    pauses.append(0.01)
    result = mmcdist.run(make(), seed=1, progress=seen.append)
    [status, *_] = [one for one in seen if one.preparing and 0 < one.round_done < 1]
    assert re.search(r"%, 0:00:\d\d, about \d+ s left", _lines(status, str)[1])
    assert seen[-1].seconds > max(one.seconds for one in seen if one.preparing)
    assert re.search(r"up to [\d.]+k? shuffles each", _lines(seen[-1], str)[1])
    monkeypatch.undo()
    assert_same_run(mmcdist.run(make(), seed=1), result)


@pytest.mark.parametrize("procedure", ["bh", "max-t"])
def test_preparing_obeys_max_seconds_and_ctrl_c(large, procedure, tmp_path):
    (make, pauses), options = large, {"checkpoint": tmp_path / "run", "procedure": procedure}
    pauses.append(0.5)
    with pytest.warns(mmcdist.RunWarning, match="max_seconds ran out with"):
        result = mmcdist.run(make(), max_seconds=0.1, **options)
    assert (result.stop_reason, len(result.to_frame()), result.undecided.size) == (
        "max_seconds",
        300,
        300,
    )
    assert "300 undecided" in str(result)

    def interrupt(status):
        assert status.preparing
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mmcdist.run(make(), progress=interrupt, **options)
    pauses.clear()
    done = mmcdist.run(make(), max_rounds=3, **options)
    pauses.append(0.5)
    with pytest.warns(mmcdist.RunWarning, match="max_seconds ran out with"):
        assert_same_run(mmcdist.resume(tmp_path / "run", max_seconds=0.1), done)


def test_progress_estimates_the_time_left():
    def draw(i, n, rng):
        time.sleep(n / 1000)
        return rng.binomial(n, 0.05)

    seen = []
    mmcdist.run(mmcdist.Custom(draw, 1), max_samples=2500, seed=1, progress=seen.append)
    assert seen[0].seconds_left is seen[-1].seconds_left is None
    estimates = [one for one in seen if one.seconds_left]
    assert estimates
    for one in estimates:  # at the pace so far
        assert one.seconds_left == pytest.approx((2500 - one.samples) / one.rate, rel=0.01)


def test_custom_gets_whole_batches_and_names(tmp_path):
    sizes = []

    def draw(i, n, rng):
        sizes.append(n)
        return 0 if i else n

    test = mmcdist.Custom(draw, 2, names=["null", "real"])
    result = mmcdist.run(test, seed=1, checkpoint=tmp_path / "run")
    assert set(sizes) == {one.batch_size for one in result.history}
    assert mmcdist.load(tmp_path / "run").hypotheses[result.rejected].tolist() == ["real"]
    for wrong in ("ab", ["a"], {"a", "b"}, 2):
        with pytest.raises(mmcdist.InputError, match="names must list the 2 hypotheses"):
            mmcdist.Custom(draw, 2, wrong)
