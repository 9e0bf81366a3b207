"""The kernels' draws are uniform, and their fast paths count what plain NumPy counts."""

import math
import os
import subprocess
import sys

import filelock
import numpy as np
import pytest
from scipy import sparse, stats
from support import ALTERNATIVES, assert_binomial, exact_p, sampler

import mmcdist
from mmcdist._kernels import jit
from mmcdist._kernels.rng import Blocks, draw
from mmcdist._model.resampling import shuffle_plan

KEY = np.array([1, 2, 3, 4], np.uint64)


def resamples(plan, blocks, size=1024):
    return np.concatenate([draw(plan, KEY, block, size) for block in range(blocks)])


def assert_uniform(outcomes, possible):
    counts = np.unique(outcomes, axis=0, return_counts=True)[1]
    assert counts.size == possible
    assert stats.chisquare(counts).pvalue > 1e-4


def test_subsets_are_uniform_and_independent():
    subsets = np.sort(resamples(shuffle_plan(np.array([8]), np.array([3])), 200), axis=1)
    assert_uniform(subsets, math.comb(8, 3))
    assert_uniform(subsets.reshape(-1, 6), math.comb(8, 3) ** 2)


def test_first_resamples_of_blocks_are_uniform():
    assert_uniform(resamples(shuffle_plan(np.array([5])), 6000, size=1), 120)


def test_shuffles_are_uniform_within_strata():
    orders = resamples(shuffle_plan(np.array([3, 7])), 30)
    assert (orders[:, :3] < 3).all()
    assert_uniform(orders, 6 * 24)


def test_picks_that_span_many_random_words_are_uniform():
    picks = resamples(shuffle_plan(np.array([128]), np.array([33])), 400)
    assert (np.diff(np.sort(picks, axis=1).astype(int), axis=1) > 0).all()
    for step in (0, 7, 8, 31):
        assert_uniform(picks[:, step : step + 2], 128 * 127)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(
    ("n", "k", "gaps"), [(38, 11, 0), (38, 11, 0.1), (128, 33, 0.05), (1000, 400, 0)]
)
def test_16_bit_sums_count_as_exact_integers_do(n, k, gaps, alternative):
    rng = np.random.default_rng(n)
    whole = np.rint(rng.standard_t(2, (70, n)) * 10.0 ** rng.integers(0, 7, (70, 1))).astype(int)
    present = rng.random(whole.shape) >= gaps
    present[:, [0, -1]] = True
    present[:, 1] = not gaps
    test = mmcdist.TwoSample(
        np.where(present, whole / 100, np.nan), np.arange(n) < k, alternative=alternative
    )
    picks = resamples(sampler(test)._deeper if gaps else sampler(test)._plan, 2)
    counts = sampler(test).count(
        np.arange(70), [Blocks(KEY, np.arange(2), np.array([1024, 1024]))]
    )[0]
    for row, there, count in zip(whole * present, present, counts, strict=True):
        need, size = there[:k].sum(), there.sum()
        sums = (row[picks] * (there[picks].cumsum(axis=1) <= need)).sum(axis=1)
        null, observed = size * sums - need * row.sum(), size * row[:k].sum() - need * row.sum()
        turn = {"two-sided": abs, "greater": np.positive, "less": np.negative}[alternative]
        assert count == (turn(null) >= turn(observed)).sum()


def test_sign_flips_count_as_exact_integers_do():
    whole = np.random.default_rng(0).integers(-(10**6), 10**6, (40, 37))
    test = mmcdist.OneSample(whole / 1000)
    picks = resamples(sampler(test)._plan, 8)
    signs = 2 * (picks[:, :, None] >> np.arange(4) & 1).reshape(len(picks), -1)[:, :37] - 1
    counts = sampler(test).count(np.arange(40), [Blocks(KEY, np.arange(8), np.full(8, 1024))])[0]
    expected = (abs(whole @ signs.T) >= abs(whole.sum(axis=1))[:, None]).sum(axis=1)
    np.testing.assert_array_equal(counts, expected)


def test_long_rows_agree_with_closed_forms():
    rng = np.random.default_rng(1)
    data, first = (rng.random((6, 3000)) < 0.1).astype(float), np.arange(3000) < 1000
    data[3:, rng.integers(0, 3000, 200)] = np.nan
    ones, there = np.nansum(data, axis=1), ~np.isnan(data)
    fisher = stats.hypergeom.sf(
        np.nansum(data[:, first], axis=1) - 1, there.sum(axis=1), ones, there[:, first].sum(axis=1)
    )
    test = mmcdist.TwoSample(sparse.csr_array(data), first, alternative="greater")
    assert_binomial(mmcdist.naive(test, n_resamples=10_000, seed=1).exceedances, 10_000, fisher)

    signed = data * rng.choice([-1, 1], data.shape)
    test = mmcdist.OneSample(signed, alternative="greater")
    sign_test = stats.binom.sf((signed > 0).sum(axis=1) - 1, ones, 0.5)
    assert_binomial(mmcdist.naive(test, n_resamples=10_000, seed=1).exceedances, 10_000, sign_test)


def test_ranks_are_counted_exactly_at_large_n():
    data = np.random.default_rng(2).normal(size=(3, 90)) + 0.8 * (np.arange(90) < 30)
    test = mmcdist.TwoSample(data, np.arange(90) < 30, statistic="rank")
    expected = stats.mannwhitneyu(data[:, :30], data[:, 30:], axis=1, method="exact")
    np.testing.assert_allclose(exact_p(test), expected.pvalue, rtol=1e-10)
    expected = stats.wilcoxon(data[:, 20:65], axis=1, method="exact")
    test = mmcdist.OneSample(data[:, 20:65], statistic="rank")
    np.testing.assert_allclose(exact_p(test), expected.pvalue, rtol=1e-9)


def test_compiled_code_is_cached_only_in_a_private_folder(tmp_path):
    script = (
        "import mmcdist; from mmcdist._kernels.grids import apply_grids;"
        "mmcdist.OneSample([1.5, 2]); print(sum(apply_grids.stats.cache_hits.values()))"
    )

    def cache_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-c", script], env=environment))

    assert [cache_hits(), cache_hits()] == [0, 1]
    [folder] = tmp_path.iterdir()
    folder.chmod(0o777)
    assert cache_hits() == 0


def test_a_held_lock_does_not_hold_up_a_cached_kernel():
    mmcdist.OneSample([1.5, 2])
    script = (
        "import mmcdist; from mmcdist._kernels import jit; jit._LONGEST_WAIT = 10**6;"
        "mmcdist.OneSample([1.5, 2])"
    )
    with filelock.FileLock(jit._CACHE / "mmcdist._kernels.grids.apply_grids.lock"):
        subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
