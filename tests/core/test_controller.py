import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

import mmcdist
from mmcdist._core import intervals
from mmcdist._core.procedures import find_procedure

STATSMODELS = {
    "bh": "fdr_bh",
    "by": "fdr_by",
    "bonferroni": "bonferroni",
    "sidak": "sidak",
    "holm": "holm",
    "holm-sidak": "hs",
    "hochberg": "simes-hochberg",
}
NEEDS_SCIPY_1_17 = pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0",
    reason="older SciPy has Beta tails to only three digits at this size",
)
names = st.sampled_from([*STATSMODELS, "none"])
seeds = st.integers(0, 2**32)


def some_p(rng, m=30):
    return np.round(rng.random(m) ** rng.integers(1, 9), rng.integers(2, 9)) * 0.9999871


def play(controller, p, rng, rounds):
    while rounds and (batch := controller.ask()):
        controller.tell(batch, rng.binomial(batch.size, p[batch.hypotheses]))
        rounds -= 1
    return controller.result()


def pounds_cheng(p, alpha):
    return multipletests(p, method="fdr_bh")[1] * min(1, 2 * p.mean()) <= alpha


@pytest.mark.parametrize("procedure", ["bh", "bonferroni"])
def test_simctest_traces(procedure):
    trace = pd.read_csv(Path(__file__).parents[1] / "data" / f"simctest_{procedure}.csv.gz")
    millionths = trace.query("round == 1")["p_millionths"].to_numpy()
    controller = mmcdist.Controller(millionths.size, procedure=procedure, alpha=0.1)
    k = 0
    compared = 0
    for number in range(1, trace["round"].max() + 1):
        batch = controller.ask()
        before, after = ((n * millionths + 500_000) // 1_000_000 for n in (k, k + batch.size))
        controller.tell(batch, (after - before)[batch.hypotheses])
        k += batch.size
        if len(expected := trace[trace["round"] == number]):
            frame = controller.result().to_frame()
            for column in ("samples", "exceedances", "decision"):
                assert frame[column].tolist() == expected[column].tolist()
            np.testing.assert_allclose(
                frame[["p_lower", "p_upper"]], expected[["lower", "upper"]], rtol=1e-6
            )
            compared += len(expected)
    assert compared == len(trace)


@given(st.sampled_from(list(STATSMODELS)), seeds, st.sampled_from([0.01, 0.05, 0.3]))
def test_procedures_agree_with_statsmodels(name, seed, alpha):
    p = some_p(np.random.default_rng(seed))
    rejected, adjusted = multipletests(p, alpha, STATSMODELS[name])[:2]
    for spelling in (name, STATSMODELS[name].upper()):
        procedure = find_procedure(spelling, alpha)
        np.testing.assert_array_equal(procedure.reject(p), rejected)
        np.testing.assert_allclose(
            procedure.adjuster(p.__getitem__, p.size)(slice(None)), adjusted, rtol=1e-7
        )


@given(names, seeds)
def test_condition_1(name, seed):
    rng, reject = np.random.default_rng(seed), find_procedure(name, 0.2).reject
    p = some_p(rng)
    smaller, larger = p * rng.random(30), p + (1 - p) * rng.random(30) ** 4
    assert (reject(smaller) >= reject(p)).all()
    np.testing.assert_array_equal(reject(np.where(reject(p), smaller, larger)), reject(p))


@given(names | st.sampled_from(["pounds-cheng", "storey"]), seeds)
def test_lemma_1(name, seed):
    rng, procedure = np.random.default_rng(seed), find_procedure(name, 0.2)
    p = some_p(rng)
    ideal = set(np.flatnonzero(procedure.reject(p)))
    adjusted = procedure.adjuster(p.__getitem__, p.size)(slice(None))
    controller = mmcdist.Controller(30, procedure=name, alpha=0.2, epsilon=1e-9, growth=2)
    before = controller.result()
    for _ in range(12):
        now = play(controller, p, rng, 1)
        assert set(before.rejected) <= set(now.rejected) <= ideal
        assert set(before.not_rejected) <= set(now.not_rejected) <= set(range(30)) - ideal
        assert ((before.lower <= now.lower) & (now.upper <= before.upper)).all()
        assert ((now.adjusted_lower <= adjusted) & (adjusted <= now.adjusted_upper)).all()
        before = now


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("too_narrow", [False, True])
@pytest.mark.slow
def test_errors_stay_within_epsilon_unless_intervals_are_too_narrow(too_narrow, monkeypatch):
    if too_narrow:  # the classic mistake: epsilon is not shared out over the rounds
        monkeypatch.setattr(intervals, "tail_error", lambda error, *_: error / 2)
    epsilon, runs, rng = 0.3, 300, np.random.default_rng(1)
    p, ideal = np.array([0.2499, 0.2501]), {0}
    wrong = missed = 0
    for _ in range(runs):
        controller = mmcdist.Controller(
            2, procedure="bonferroni", alpha=0.5, epsilon=epsilon, r=200
        )
        result = play(controller, p, rng, 40)
        wrong += bool(set(result.rejected) - ideal or set(result.not_rejected) & ideal)
        missed += bool(result.conflicts.size or ((p < result.lower) | (p > result.upper)).any())
    assert wrong <= missed
    assert (missed / runs <= epsilon) != too_narrow
    assert (wrong / runs <= epsilon) != too_narrow


@pytest.mark.parametrize("procedure", ["pounds-cheng", pounds_cheng])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_pounds_cheng_converges_by_sampling_the_decided(procedure, seed):
    rng = np.random.default_rng(seed)
    p = np.append(rng.random(100) ** 6, rng.random(100))
    result = mmcdist.run(
        mmcdist.Bernoulli(p), procedure=procedure, alpha=0.1, seed=seed, max_samples=math.inf
    )
    assert result.stop_reason == "complete"
    np.testing.assert_array_equal(result.rejected, np.flatnonzero(pounds_cheng(p, 0.1)))
    assert result.rejected.size > multipletests(p, 0.1, "fdr_bh")[0].sum()
    assert result.samples.sum() < 0.2 * p.size * result.samples.max()
    told = play(mmcdist.Controller(200, procedure=procedure, alpha=0.1), p, rng, 5000)
    np.testing.assert_array_equal(told.rejected, result.rejected)


@pytest.mark.parametrize(
    ("hits", "samples"),
    [
        (0, 12),
        (12, 12),
        (3, 50),
        (1000, 10**12),
        pytest.param(5 * 10**12, 10**14, marks=NEEDS_SCIPY_1_17),
    ],
)
def test_limits_leave_the_stated_tails(hits, samples):
    lower, upper = intervals.clopper_pearson(np.array([hits]), samples, 1e-18)
    tails = [stats.binom.sf(hits - 1, samples, lower), stats.binom.cdf(hits, samples, upper)]
    np.testing.assert_allclose(
        np.ravel(tails), [1e-18 if hits else 1, 1e-18 if hits < samples else 1], rtol=1e-4
    )


def test_batches_follow_the_settings():
    def sizes(**settings):
        controller = mmcdist.Controller(1, **settings)
        return [
            r.batch_size
            for r in play(controller, np.array([0.05]), np.random.default_rng(0), 5).history
        ]

    assert sizes() == [12, 15, 18, 22, 27]
    assert sizes(first_batch=100, growth=2) == [100, 200, 400, 800, 1600]


def test_contradicting_samples_are_reported_and_limits_never_cross():
    controller = mmcdist.Controller(1, procedure="none", alpha=0.001, first_batch=1000, growth=10)
    controller.tell(controller.ask(), [0])
    with pytest.warns(mmcdist.RunWarning, match="not independent"):
        controller.tell(controller.ask(), [10_000])
    result = controller.result()
    assert result.lower <= result.p_estimate <= result.upper
    assert result.conflicts.tolist() == [0]
    assert "doesn't cover this run" in str(result)


@pytest.mark.parametrize("counts", [[1], [13, 0], [-1, 0], [0.5, 0], [np.nan, 0], ["1", "2"]])
def test_impossible_counts_are_refused_and_change_nothing(counts):
    controller = mmcdist.Controller(2)
    batch = controller.ask()
    with pytest.raises(mmcdist.InputError, match="exceedances"):
        controller.tell(batch, counts)
    controller.tell(batch, [1, 2])
    with pytest.raises(mmcdist.InputError, match="already told"):
        controller.tell(batch, [1, 2])
    assert controller.result().exceedances.tolist() == [1, 2]


@pytest.mark.parametrize(
    "procedure",
    [
        lambda p: p <= 0.1,
        lambda p, alpha: np.flatnonzero(p <= alpha),
        lambda p: {i for i in range(3) if p[i] <= 0.1},
    ],
)
def test_own_procedures(procedure):
    result = mmcdist.run(
        mmcdist.Bernoulli([0.5, 0.05, 0.2]), procedure=procedure, alpha=0.1, seed=1
    )
    assert (result.rejected.tolist(), result.stop_reason) == ([1], "complete")


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (lambda p: p > 0.5, "not monotonic"),
        (lambda p: p, "booleans"),
        (lambda p: [7], "indices"),
        ("fdr", "Choose"),
    ],
)
def test_faulty_procedures_are_refused_at_once(procedure, message):
    with pytest.raises(mmcdist.InputError, match=message):
        mmcdist.Controller(3, procedure=procedure)


@pytest.mark.parametrize("seed", range(3))
def test_storey_is_bh_at_a_level_from_the_large_p_values(seed):
    p = np.random.default_rng(seed).random(150) ** 3
    share = min(1, (1 + np.sum(p > 0.5)) / (0.5 * p.size))
    adjusted = share * multipletests(p, method="fdr_bh")[1]
    options = {"procedure": "storey", "seed": seed}
    result = mmcdist.run(mmcdist.Bernoulli(p), max_samples=np.inf, **options)
    np.testing.assert_array_equal(result.rejected, np.flatnonzero(adjusted <= 0.05))
    assert result.rejected.size > multipletests(p, method="fdr_bh")[0].sum()
    assert ((result.adjusted_lower <= adjusted) & (adjusted <= result.adjusted_upper)).all()
