"""Races of tilted gene sets, against enumeration, an exact recursion and plain sampling."""

import functools
import itertools
from fractions import Fraction

import joint_oracle
import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import assert_races_like, assert_same_run, raced, sampler

import mmcdist
from mmcdist._execution.dispatch import Dispatcher

pytestmark = pytest.mark.filterwarnings("ignore:.*scores are tied")


def chance_within(n, k, top, depth):
    """Give the chance that an equal-weight walk stays within limits, in steps of 1 / (k (n − k)).

    It is summed with the chance to leave, so that neither is a difference from 1.
    """
    inside, hits, left = np.zeros((len(top), k + 1)), np.arange(k + 1), np.zeros(len(top))
    inside[:, 0] = 1
    for place in range(n):
        moved = inside * (k - hits) / (n - place)
        inside = inside * np.maximum(n - place - k + hits, 0) / (n - place)
        inside[:, 1:] += moved[:, :-1]
        heights = hits * (n - k) - (place + 1 - hits) * k
        left += (inside * (heights > top[:, None])).sum(axis=1)
        inside *= (heights <= top[:, None]) & (-heights <= depth[:, None])
    return inside.sum(axis=1), left


@functools.cache
def law_of_heights(n, k):
    """Give each positive score's height h, its chance, and that of a score of at least 0."""
    step = np.gcd(n - k, k)
    heights = np.arange(step, k * (n - k) + 1, step)
    below, reach = chance_within(n, k, heights - 1, heights - 1)
    within, beyond = chance_within(n, k, heights, heights - 1)
    # A walk that tops at h and later falls to −h must not count. That is far rarer, if h is high.
    topping = np.where(reach > 1e-6, within - below, reach - beyond)
    ties = chance_within(n, k, heights, heights)[0] - within - topping
    return heights, topping, topping.sum() + ties[reach > 1e-6].sum()


def equal_weight_p(n, k, score):
    heights, chances, signed = law_of_heights(n, k)
    return chances[heights >= round(abs(score) * k * (n - k))].sum() / signed


def test_the_recursion_is_right_on_a_short_list():
    scores, members = [Fraction(1)] * 5 + [Fraction(-1)] * 7, [0, 2, 3, 9]
    score = joint_oracle.enrichment_score(scores, members)
    expected = joint_oracle.gene_set(scores, members, "gsea")
    assert equal_weight_p(12, 4, float(score)) == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize("end", ["top", "bottom"])
def test_equal_weights_down_to_1e_20_and_below(end):
    n, k, rng = 400, 40, np.random.default_rng(0)
    scores = pd.Series(np.where(np.arange(n) < 250, 1.0, -1.0))
    order = np.arange(n) if end == "top" else np.arange(n)[::-1]
    sets = {
        reach: rng.choice(order[:reach], k, replace=False) for reach in (330, 200, 150, 110, 60, 40)
    }
    test = mmcdist.GeneSets(scores, sets)
    p = np.array([equal_weight_p(n, k, score) for score in test._design.description.statistic])
    assert p[0] > 1e-6
    assert p[-1] == pytest.approx(2 / special.comb(n, k), rel=0.05)
    assert_races_like(test, np.arange(6), p, 4000)

    result = mmcdist.run(test, seed=1)
    table = result.to_frame()
    assert ((result.lower <= p) & (p <= result.upper)).all()
    assert (table.p_relative_error <= 0.1).all()
    assert (abs(result.p_estimate / p - 1) < 4 * table.p_relative_error).all()
    strict = mmcdist.run(test, procedure="none", alpha=p[3] * 3, seed=1, precision=None)
    assert (strict.rejected.tolist(), strict.not_rejected.tolist()) == ([3, 4, 5], [0, 1, 2])


def null_scores(scores, members):
    rises = members * abs(scores)
    rises = np.where(rises.any(axis=1, keepdims=True), rises, members)
    falls = ~members / (~members).sum(axis=1, keepdims=True)
    walk = (rises / rises.sum(axis=1, keepdims=True) - falls).cumsum(axis=1)
    top, depth = walk.max(axis=1), -walk.min(axis=1)
    return np.where(abs(top - depth) < 1e-12, 0, np.where(top > depth, top, -depth))


RANKINGS = {
    "skewed": lambda rng, n: rng.standard_t(3, n) + 0.5,
    "ties": lambda rng, n: np.round(rng.normal(0.3, 1.5, n)),
    "zeros": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.4),
}


@pytest.mark.parametrize("ranking", RANKINGS)
def test_against_every_set_of_a_short_list(ranking):
    n, k = 26, 5
    scores = -np.sort(-RANKINGS[ranking](np.random.default_rng(1), n))
    members = np.zeros((int(special.comb(n, k)), n), bool)
    np.put_along_axis(members, np.array(list(itertools.combinations(range(n), k))), True, axis=1)
    null = null_scores(scores, members)
    chosen = np.argsort(null)[[0, 30, 600, 6000, -6000, -600, -30, -1]]
    turned = np.sign(null[chosen])[:, None] * null
    p = (turned >= abs(null[chosen, None]) - 1e-12).sum(axis=1) / (turned >= 0).sum(axis=1)
    sets = {i: np.flatnonzero(members[row]) for i, row in enumerate(chosen)}
    assert_races_like(mmcdist.GeneSets(pd.Series(scores), sets, min_size=1), np.arange(8), p, 8000)


@pytest.mark.parametrize("ranking", RANKINGS)
def test_against_plain_sampling_of_a_long_list(ranking):
    n, rng = 3000, np.random.default_rng(2)
    scores = -np.sort(-RANKINGS[ranking](rng, n))
    sets = {}
    for k, turn in itertools.product((20, 150), (1, -1)):
        members = rng.random((400, n)).argsort(axis=1) < k
        null = turn * null_scores(scores, members)
        sets[k * turn] = np.flatnonzero(members[np.argsort(null)[-1 - np.sum(null > 0) // 60]])
    test, rows = mmcdist.GeneSets(pd.Series(scores), sets), np.arange(4)
    hits = mmcdist.naive(test, n_resamples=40_000, seed=1).exceedances
    wins, p, errors = raced(test, rows, 6000)
    assert hits.min() > 30
    assert (errors < 0.05).all()
    assert (abs(hits / 40_000 / p - 1) < 4.5 * np.sqrt(errors**2 + 1 / hits)).all()
    odds = p / sampler(test).tilter.bounds(rows)
    assert (
        abs(wins / 6000 * (1 + odds) / odds - 1) < 4.5 * np.sqrt(errors**2 + 1 / (6000 * odds))
    ).all()


def strong_sets():
    scores = pd.Series(np.sort(np.random.default_rng(3).standard_t(5, 5000))[::-1])
    sets = {"all at the top": range(300), "strong": range(0, 400, 5), "down": range(4000, 5000, 30)}
    return mmcdist.GeneSets(scores, sets | {"null": range(0, 5000, 100)})


def test_the_strongest_sets_come_in_order_and_none_is_0():
    result = mmcdist.run(strong_sets(), seed=1)
    assert 0 < result.p_estimate[0] <= result.upper[0] <= 1e-300 < result.p_estimate[1] < 1e-40
    assert result.p_estimate[1] < result.p_estimate[2] < 1e-6
    assert result.to_frame().p_to_report.str[:3].tolist() == ["p ≤", "p =", "p =", "p ="]
    assert "For 1 the p-value is below 1e-300" in str(result)


def test_races_survive_task_sizes_and_an_interruption_within_a_round(tmp_path, monkeypatch):
    options, calls = {"seed": 1, "precision": 0.02}, itertools.count()
    expected = mmcdist.run(strong_sets(), **options)
    assert expected._state.tilted_samples.max() > 2 * 2048

    def interrupt(status):
        if status.rounds == len(expected.history) - 1 and 0 < status.round_done < 1 and next(calls):
            raise TimeoutError

    monkeypatch.setattr(Dispatcher, "_task_units", lambda *_: 1)
    with pytest.raises(TimeoutError):
        mmcdist.run(strong_sets(), checkpoint=tmp_path / "run", progress=interrupt, **options)
    assert_same_run(mmcdist.resume(tmp_path / "run"), expected)
    pd.testing.assert_frame_equal(
        mmcdist.load(tmp_path / "run").to_frame(), expected.to_frame(), check_exact=True
    )
