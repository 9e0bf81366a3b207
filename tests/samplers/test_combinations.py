"""Exact counts, sampling, bounds and tilts agree with enumeration, on combinations of features.

MMCDIST_TEST_CASES asks for a longer run.
"""

import os
from collections import Counter

import combinations
import numpy as np
import pytest
from support import (
    assert_binomial,
    blocks_of,
    exact_p,
    other_tilters,
    sampler,
    slow_but_first,
    tilted,
    tilted_hits,
)

import mmcdist
from mmcdist._samplers.weighted.subset_rows import SubsetTilter

CASES, BATCH = int(os.environ.get("MMCDIST_TEST_CASES", "1000")), 50
DRAWS, LEVEL = 8192, 1e-3 / CASES
FEWEST = {"counted": 25, "bounded": 15, "tilted": 3, "tilted by bins": 1}  # in a batch


def check(test, possible):
    """List what could be checked."""
    row, counter = np.arange(1), sampler(test)  # a family of contrasts has more, which are alike
    hits = mmcdist.naive(test, n_resamples=DRAWS, seed=1).exceedances[row]
    found = hits[0] / DRAWS
    countable = counter.exact_cost(row, np.array([np.inf]))[0] < np.inf
    if countable:
        [found] = exact_p(test, row)
    elif possible is None:
        found = mmcdist.naive(test, n_resamples=300 * DRAWS, seed=2).p_estimate[0]
    p = float(min(possible or [found], key=lambda ideal: abs(ideal - found)))
    assert found == p or not countable, f"counted {found}"
    assert_binomial(hits, DRAWS, p, LEVEL)
    if test._design.smallest_p is not None:
        assert test._design.smallest_p[0] <= p * (1 + 1e-12)
    checked = ["sampled"] + ["counted"] * bool(countable)
    if counter.tilter:
        checked.append("bounded")
        [bound] = counter.tilter.bounds(row)
        assert bound >= p
        if bound < 1:
            assert_binomial(tilted_hits(test, row, DRAWS), DRAWS, p / bound, LEVEL)
            checked.append("tilted")
    for tilter in other_tilters(test):
        if isinstance(tilter, SubsetTilter):
            assert_binomial(tilter._rows.count(row, [blocks_of(DRAWS)])[0], DRAWS, p, LEVEL)
        [bound] = tilter.bounds(row)
        assert bound >= p
        if bound < 1:
            assert_binomial(tilted(tilter, row, DRAWS), DRAWS, p / bound, LEVEL)
            checked.append("tilted by bins")
    return checked


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("first", slow_but_first(range(0, CASES, BATCH)))
def test_combinations_agree_with_enumeration(first):
    mismatches, checked = [], Counter()
    for seed in range(first, first + BATCH):
        test, possible, facts = combinations.draw(seed)
        try:
            checked.update(check(test, possible))
        except AssertionError as error:
            problem = str(error).splitlines()[0]
            mismatches.append(
                f"case {seed}: {problem}, not {[float(p) for p in possible or []]}; {facts}"
            )
    assert not mismatches, "\n".join(mismatches)
    assert checked["sampled"] == BATCH
    if first < 1000:  # among the many batches of a longer run, one may fall short by chance
        assert all(checked[way] >= least for way, least in FEWEST.items()), checked


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("seed", [3071, 11005], ids=["a huge covariate", "no residuals are left"])
def test_rare_cases_that_strain_the_checks_of_a_design(seed):
    assert "sampled" in check(*combinations.draw(seed)[:2])
