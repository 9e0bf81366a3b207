"""TFCE caps an infinite t or F, and says so."""

import warnings

import numpy as np
import pytest

import mmcdist

GROUPS = np.arange(18) % 3


def curves():
    values = np.random.default_rng(0).normal(size=(30, 18))
    values[7] = GROUPS == 0
    return values


@pytest.mark.parametrize(
    ("make", "letter", "cap"),
    [
        (lambda x: mmcdist.TwoSample(x, GROUPS == 0), "t", 18e9**0.5),
        (lambda x: mmcdist.KSample(x, GROUPS), "F", 18e9),
    ],
)
def test_the_run_names_the_point_and_the_cap(make, letter, cap):
    test = mmcdist.TFCE(make(curves()), mmcdist.grid_adjacency(30))
    with pytest.warns(mmcdist.RunWarning, match=f"huge: 7. This test caps {letter} at {cap:,.0f},"):
        result = mmcdist.run(test, seed=1, max_rounds=1)
    assert result.statistic[7] == pytest.approx(cap**3 / 3, rel=1e-6)


@pytest.mark.parametrize(
    "test",
    [
        lambda: mmcdist.TwoSample(np.delete(curves(), 7, axis=0), GROUPS == 0),
        lambda: mmcdist.TwoSample(curves()[:29], GROUPS == 0, alternative="less"),
    ],
)
def test_without_the_point_or_on_the_other_side_there_is_no_warning(test):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*This test caps")
        mmcdist.run(mmcdist.TFCE(test(), mmcdist.grid_adjacency(29)), seed=1, max_rounds=1)
