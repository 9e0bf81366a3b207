"""An exact p-value that equals a threshold is decided as in fractions."""

import itertools
import warnings
import zipfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from tied_designs import RIGHT, WRONG, with_p_values

import mmcdist
from mmcdist._checkpoint.store import Store
from mmcdist._core.procedures import find_procedure
from mmcdist._core.simple_fractions import nearest_simple
from mmcdist._core.state import State
from mmcdist._kernels import sum_exact
from mmcdist._kernels.sum_lattice import Choices
from mmcdist._run.old_ties import has_lost_ties

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
EPS = 2.0**-52

# The alpha at which each p of rank k would lie on its own threshold, among the p-values `every`.
LEVELS = {
    "none": lambda p, k, every: p,
    "bonferroni": lambda p, k, every: p * len(every),
    "sidak": lambda p, k, every: 1 - (1 - p) ** len(every),
    "holm": lambda p, k, every: p * (len(every) + 1 - k),
    "holm-sidak": lambda p, k, every: 1 - (1 - p) ** (len(every) + 1 - k),
    "hochberg": lambda p, k, every: p * (len(every) + 1 - k),
    "bh": lambda p, k, every: p * len(every) / k,
    "by": lambda p, k, every: (
        p * len(every) / k * sum(Fraction(1, i + 1) for i in range(len(every)))
    ),
    "storey": lambda p, k, every: p / k * min(len(every), 2 + 2 * sum(2 * x > 1 for x in every)),
    "pounds-cheng": lambda p, k, every: p / k * min(len(every), 2 * sum(every)),
}


def adjusted(name, p):
    """Adjust ascending p-values, in fractions."""
    levels = [LEVELS[name](x, k, p) for k, x in enumerate(p, 1)]
    if name.startswith("holm"):
        return np.array(list(itertools.accumulate(levels, max)))
    return np.array(list(itertools.accumulate(levels[::-1], min))[::-1])


def tied_case(name, rng, denominator):
    """Draw p-values, of which some are 1/2, and take one of their adjusted values for alpha."""
    small = rng.integers(1, 6, 4)
    numerators = np.sort(np.r_[small, [denominator // 2] * 3, rng.integers(1, denominator, 1)])
    ideal = adjusted(name, [Fraction(int(a), denominator) for a in numerators])
    return numerators, ideal, rng.choice(ideal[ideal < 0.9])


@pytest.mark.parametrize("name", LEVELS)
def test_runs_with_rounded_counts_decide_ties_as_fractions_do(name):
    rng = np.random.default_rng(1)
    for _ in range(4):
        numerators, ideal, alpha = tied_case(name, rng, 120)
        test = with_p_values(numerators, 120, rng, largest=500)
        result = mmcdist.run(test, procedure=name, alpha=float(alpha), seed=1, max_samples=np.inf)
        assert result.rejected.tolist() == np.flatnonzero(ideal <= alpha).tolist()
        assert result.stop_reason == "complete"
        assert (result.adjusted_upper[result.rejected] <= float(alpha)).all()
        is_exact = result.method == "exact"
        assert result.lower[is_exact].tolist() == (numerators[is_exact] / 120).tolist()


@pytest.mark.parametrize("name", LEVELS)
def test_a_procedure_tells_a_tie_from_a_near_miss(name):
    rng = np.random.default_rng(2)
    for denominator in 2 * rng.integers(60, 3000, 200):
        numerators, ideal, alpha = tied_case(name, rng, int(denominator))
        p = numerators / denominator * (1 + EPS * rng.integers(-2, 3, numerators.size))
        for level in alpha, alpha * (1 - Fraction(1, 10**13)):
            procedure = find_procedure(name, float(level))
            levels = procedure.adjuster(p.__getitem__, p.size)(slice(None))
            assert procedure.reject(p).tolist() == (ideal <= level).tolist()
            assert (levels <= float(level)).tolist() == (ideal <= level).tolist()


@pytest.mark.parametrize("name", LEVELS)
def test_a_baseline_decides_ties_of_its_estimates(name):
    rng = np.random.default_rng(3)
    for _ in range(5):
        numerators, ideal, alpha = tied_case(name, rng, 120)
        test = mmcdist.Custom(lambda i, n, rng, a=numerators: int(a[i]) - 1, numerators.size)
        result = mmcdist.naive(test, n_resamples=119, procedure=name, alpha=float(alpha), seed=1)
        assert result.rejected.tolist() == np.flatnonzero(ideal <= alpha).tolist()


@pytest.mark.parametrize("name", ["holm", "holm-sidak", "hochberg"])
def test_there_is_no_threshold_past_the_last_rank(name):
    assert find_procedure(name, 0.05).cutoff(np.zeros(3), np.arange(0), before=3, m=3) == -1


@pytest.mark.parametrize("name", ["max-t", "max-t-single"])
def test_max_t_decides_ties_of_its_counts(name):
    values = np.random.default_rng(4).normal(size=(5, 10)) + np.c_[[3, 2.5, 2, 1.5, 1]] * (
        np.arange(10) < 4
    )
    # The pooled t grows with the group's sum, in rows of one mean and length.
    unit = values - values.mean(axis=1, keepdims=True)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    sums = np.array([unit[:, group].sum(axis=1) for group in itertools.combinations(range(10), 4)])
    order = np.argsort(-sums[0])
    sums = sums[:, order]
    rivals = [sums[:, step * (name == "max-t") :].max(axis=1) for step in range(5)]
    counts = np.maximum.accumulate(np.sum(np.transpose(rivals) >= sums[0], axis=0))
    test = mmcdist.TwoSample(values[order], np.arange(10) < 4, alternative="greater")
    for count in set(counts):
        result = mmcdist.run(test, procedure=name, alpha=count / 210, seed=1)
        assert result.rejected.tolist() == np.flatnonzero(counts <= count).tolist()


@pytest.mark.parametrize("size", [3, 4, 5, 7, 12, 20])
@pytest.mark.parametrize("statistic", ["mean", "welch", "rank"])
def test_a_design_that_just_reaches_alpha_is_not_called_too_small(size, statistic):
    values = -np.arange(2.0 * size)[None]
    test = mmcdist.TwoSample(values, values[0] > -size, statistic=statistic, alternative="greater")
    alpha = 1 / np.prod([Fraction(size + i, i) for i in range(1, size + 1)])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The design is too small")
        mmcdist.run(test, alpha=float(alpha), seed=1, max_rounds=0)


@pytest.mark.parametrize("name", WRONG | RIGHT)
def test_runs_that_an_earlier_release_got_wrong(name):
    test, settings, rejected = (WRONG | RIGHT)[name]
    assert mmcdist.run(test(), seed=1, **settings).rejected.tolist() == rejected


def test_millions_of_counts_are_added_within_two_units_of_rounding():
    values = np.random.default_rng(5).integers(1, 30_000, 60) * 2.0
    values[0] += 1  # an odd total, so half of all subsets have more than half of it
    pairs = np.c_[0 * values, values].reshape(1, -1)
    tails = np.array([[-1], [(values.sum() + 1) / 2]])
    hits, total = sum_exact.counts(
        Choices(pairs, np.arange(2, 121, 2), np.ones((1, 60), int), *tails)
    )
    assert [hits[0], total[0]] == pytest.approx([2.0**59, 2.0**60], rel=2 * EPS)


def test_only_simple_fractions_are_recognized():
    rng = np.random.default_rng(6)
    denominators = rng.integers(1, 30_000, 5000)
    fractions = np.r_[rng.integers(1, denominators + 1) / denominators, 5e-8]
    moved = fractions * (1 + rng.uniform(-9e-14, 9e-14, fractions.size))
    assert nearest_simple(moved, 1e-13).tolist() == fractions.tolist()
    others = np.r_[rng.random(100_000), np.geomspace(1e-300, 1, 1000)]
    found = nearest_simple(others, 1e-13)
    assert np.mean(found != others) < 1e-3
    assert found == pytest.approx(others, rel=1e-13, abs=0)


@pytest.mark.parametrize("name", WRONG | RIGHT)
def test_an_old_checkpoint_s_wrong_decision_is_recognized(name, tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-5-ties.zip").extractall(tmp_path)
    store = Store(tmp_path / name)
    state = store.newest().state
    is_wrong = np.flatnonzero(state.decision == 1).tolist() != (WRONG | RIGHT)[name][2]
    assert has_lost_ties(state, store.header().settings.procedure) == is_wrong == (name in WRONG)


@pytest.mark.parametrize("units", [0, 100])
def test_so_is_an_undecided_row_that_would_be_decided_wrongly(units):
    state = State.initial(np.zeros(2, bool))  # it is rejected if the other row is
    state.exact[0] = True
    state.lower[0] = state.upper[0] = 0.05 * (1 + units * EPS)
    assert has_lost_ties(state, find_procedure("bh", 0.05)) == bool(units)
