"""Exact counts, sampling, bounds and tilts agree with enumeration, on combinations of features.

MMCDIST_TEST_CASES asks for a longer run.
"""

import os

import combinations
import numpy as np
import pytest
from support import assert_binomial, exact_p, sampler, tilted_hits

import mmcdist

CASES, BATCH = int(os.environ.get("MMCDIST_TEST_CASES", "1000")), 50
DRAWS, LEVEL = 8192, 1e-3 / CASES


def check(test, possible):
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
    if counter.tilting:
        [bound] = counter.bounds(row)
        assert bound >= p
        if bound < 1:
            assert_binomial(tilted_hits(test, row, DRAWS), DRAWS, p / bound, LEVEL)


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("first", range(0, CASES, BATCH))
def test_combinations_agree_with_enumeration(first):
    mismatches = []
    for seed in range(first, first + BATCH):
        test, possible, facts = combinations.draw(seed)
        try:
            check(test, possible)
        except AssertionError as error:
            problem = str(error).splitlines()[0]
            mismatches.append(
                f"case {seed}: {problem}, not {[float(p) for p in possible or []]}; {facts}"
            )
    assert not mismatches, "\n".join(mismatches)
