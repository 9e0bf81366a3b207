import numpy as np
import pytest
from scipy import stats

import mmcdist
from mmcdist._core.procedures import find_procedure
from mmcdist._core.state import State
from mmcdist._results.posterior import rejection_probability


def stopped(p, rounds, seed=1, **options):
    return mmcdist.run(mmcdist.Bernoulli(p), max_rounds=rounds, seed=seed, **options)


def posterior(result):
    return stats.beta(result.exceedances + 1, result.samples - result.exceedances + 1)


def pounds_cheng(p):
    return stats.false_discovery_control(p) * min(1, 2 * p.mean()) <= 0.2


def test_bonferroni_gives_the_beta_distribution_function():
    result = stopped(np.geomspace(1e-4, 0.1, 50), 22, procedure="bonferroni", alpha=0.2)
    expected = posterior(result).cdf(0.2 / 50)
    assert np.count_nonzero((expected > 0.05) & (expected < 0.95)) >= 3
    probability = result.rejection_probability(draws=10_000)
    np.testing.assert_allclose(probability, expected, atol=0.02)  # 4 standard errors
    assert set(probability[result.rejected]) == {1}
    assert set(probability[result.not_rejected]) == {0}


@pytest.mark.parametrize(
    ("procedure", "reject"),
    [
        ("bh", lambda p: stats.false_discovery_control(p) <= 0.2),
        (
            "holm",
            lambda p: p < np.sort(p)[np.argmax(np.sort(p) * np.arange(p.size, 0, -1) > 0.2)],
        ),
        ("pounds-cheng", pounds_cheng),
        (pounds_cheng, pounds_cheng),
    ],
)
def test_it_matches_drawing_every_p_value_as_simctest_does(procedure, reject):
    result = stopped(np.geomspace(1e-4, 1, 60), 20, procedure=procedure, alpha=0.2)
    draws = posterior(result).rvs((2500, 60), random_state=1)
    expected = np.mean([reject(p) for p in draws], axis=0)
    assert ((expected > 0.1) & (expected < 0.9)).any()
    np.testing.assert_allclose(result.rejection_probability(draws=2500), expected, atol=0.05)


def test_it_is_calibrated_when_the_p_values_follow_the_prior():
    p = np.random.default_rng(2).random(20_000)
    result = stopped(p, 4, procedure="none", alpha=0.3)
    probability = result.rejection_probability(draws=300)
    for decile in range(10):
        rows = np.minimum(10 * probability, 9).astype(int) == decile
        assert rows.sum() > 100
        error = np.sqrt(np.sum(probability[rows] * (1 - probability[rows])))
        assert abs(np.sum(p[rows] <= 0.3) - probability[rows].sum()) < 4 * error


def test_bounds_tilted_counts_and_exact_values_are_used():
    state = State.initial(np.array([False, False, False, True]))
    state.samples[:3] = 100
    state.bound[:2] = state.upper[:2] = 4e-6
    state.tilted_hits[1], state.tilted_samples[1] = 48, 200
    state.exact[2], state.lower[2], state.upper[2] = True, 1e-6, 1e-6
    procedure = find_procedure("none", 1e-6)
    probability = rejection_probability(state, procedure, 4000, np.random.default_rng(1))
    # With no exceedance in 100 samples, the posterior is flat below so small a bound.
    expected = [0.25, stats.beta.cdf(0.25, 49, 153), 1, np.nan]
    np.testing.assert_allclose(probability, expected, atol=0.03)


def test_the_seed_fixes_it():
    result = stopped(np.linspace(0, 0.1, 20), 5)
    first, again, other = (result.rejection_probability(draws=50, seed=s) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
