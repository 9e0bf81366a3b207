"""The limits that hypotheses share when one maximum serves them all."""

import itertools

import numpy as np
import pytest
from support import assert_same_run

import mmcdist
from mmcdist._core import band
from mmcdist._core.mmctest import MMCTest
from mmcdist._core.settings import Settings
from mmcdist._core.state import State

P = np.linspace(0.1, 0.3, 1001)[1:] + 1e-7  # a p-value lies just above each level


def some_limit_misses(epsilon, rng):
    """Run on maxima that are uniform, so that the p-values are their own thresholds."""
    schedule = {"first_batch": 400, "growth": 2, "r": 1000}
    settings = Settings.checked(procedure="max-t-single", alpha=0.2, epsilon=epsilon, **schedule)
    mmctest = MMCTest(settings, state := State.initial(np.zeros(P.size, bool)), epsilon)
    for start, size in [(0, 400), (400, 800), (1200, 1600)]:
        rows = mmctest.wanted()
        counts = np.searchsorted(np.sort(rng.random(size)), P[rows])
        mmctest.add_resamples(rows, start, size, counts)
        mmctest.close_round(size, size, size)
    return state.conflict.any() or ((state.lower > P) | (state.upper < P)).any()


@pytest.mark.filterwarnings("ignore:New resamples contradict")
@pytest.mark.parametrize("is_shared", [True, False])
def test_all_limits_hold_together_unless_each_level_spends_all(is_shared, monkeypatch):
    if not is_shared:
        monkeypatch.setattr(band, "errors", lambda procedure, epsilon, m: (epsilon / m, epsilon))
    rng = np.random.default_rng(0)
    assert (np.mean([some_limit_misses(0.1, rng) for _ in range(300)]) <= 0.1) == is_shared


def test_limits_only_widen_and_end_on_a_level():
    lower, upper = np.sort(np.random.default_rng(0).uniform(0, 0.1, (2, 5000)), axis=0)
    low, high = band.rounded_outwards(lower, upper, 0.05)
    assert (low <= lower).all()
    assert (high >= upper).all()
    assert np.unique(low).size == np.unique(high).size == 62
    assert (low > 0.05).tolist() == (lower > 0.05).tolist()
    assert (high <= 0.05).tolist() == (upper <= 0.05).tolist()


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_a_large_map_agrees_with_enumeration_after_fewer_flips(alternative, monkeypatch, tmp_path):
    data = np.random.default_rng(1).normal(size=(3000, 11)) - np.linspace(0, 3, 3000)[:, None]
    means = np.array(list(itertools.product([1, -1], repeat=11))) @ data.T / 11
    t = means / np.sqrt((np.mean(data**2, axis=1) - means**2) / 10)
    sizes = -t if alternative == "less" else abs(t)
    ideal = np.mean(sizes.max(axis=1)[:, None] >= sizes[0] - 1e-9, axis=0)

    test = mmcdist.OneSample(data, alternative=alternative)
    options = {"procedure": "max-t-single", "margin": 0.2, "shortcuts": False, "seed": 1}
    result = mmcdist.run(test, **options)
    assert ((result.lower <= ideal) & (ideal <= result.upper)).all()
    assert ideal[result.rejected].max() <= 0.05 < ideal[result.not_rejected].min()
    assert abs(ideal[result.undecided] / 0.05 - 1).max() <= result.margin <= 0.2

    mmcdist.run(test, checkpoint=tmp_path / "run", max_rounds=len(result.history) - 3, **options)
    assert_same_run(mmcdist.resume(tmp_path / "run", max_rounds=np.inf), result)
    monkeypatch.setattr(band, "_FEWEST", np.inf)
    assert result.samples.max() < mmcdist.run(test, **options).samples.max()
