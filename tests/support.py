"""Helpers that several test modules share."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mmcdist
from mmcdist._cli.design_flags import make_test
from mmcdist._cli.parser import build_parser
from mmcdist._execution.tasks import Task, perform
from mmcdist._kernels.rng import Blocks
from mmcdist._model.resampling import Shuffle
from mmcdist._samplers.routed import StackedSampler
from mmcdist._samplers.sums.row_sums import SubsetSampler
from mmcdist._samplers.weighted.binned_tilter import BinnedTilter
from mmcdist._samplers.weighted.subset_rows import SubsetTilter
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler

MMCDIST = [sys.executable, "-m", "mmcdist"]
ALTERNATIVES = ["two-sided", "greater", "less"]


def slow_but_first(cases, quick=1):
    """Leave all but the first few of a test's cases to the slow tests."""
    marks = ([], [pytest.mark.slow])
    return [pytest.param(case, marks=marks[i >= quick]) for i, case in enumerate(cases)]


def cli(*words, cwd=None, **options):
    command = [*MMCDIST, *map(str, words)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200, **options)


def built(words):
    """Make the test that `mmcdist run` would, in this process."""
    flags = vars(build_parser().parse_args(["run", *words]))
    return make_test(flags | {"data": Path(flags["source"])})[0]


def sampler(test):
    return test._design.sampler


def exact_p(test, rows=None):
    """Count exactly, whatever the cost model would say."""
    rows = np.flatnonzero(~test._design.description.skipped) if rows is None else np.asarray(rows)
    counter = sampler(test)
    return counter.exact(rows, np.arange(counter.exact_parts)) / counter.exact_totals(rows)


def assert_binomial(hits, draws, p, level=1e-6):
    """Fail if hits are implausible for p."""
    p = np.asarray(p, float)
    tail = np.minimum(stats.binom.cdf(hits, draws, p), stats.binom.sf(hits - 1, draws, p))
    assert (tail > level / 2).all(), f"{hits} of {draws} against {p}"


def assert_samples_like(test, p, draws=40_000):
    result = mmcdist.naive(test, n_resamples=draws, seed=1)
    assert_binomial(result.exceedances[result.samples > 0], draws, p)


def assert_same_run(result, expected):
    for name in ("exceedances", "samples", "lower", "upper", "p_estimate", "rejected", "method"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name), err_msg=name)
    assert result.history == expected.history


def contents(folder):
    return {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def tilted_hits(test, rows, draws, seed=1):
    task = Task("tilt", np.asarray(rows), seed, 0, draws, 2048, range(math.ceil(draws / 2048)))
    return perform(sampler(test), task).values


def other_tilters(test):
    """Give the tilters by bins, which the cost model passes over in a short row."""
    counter = sampler(test)
    if isinstance(counter, StackedSampler):
        counter = counter._parts[0]
    if isinstance(counter, SubsetSampler):
        return [counter._by_bins]
    if not (isinstance(counter, WeightedSampler) and isinstance(counter._resampling, Shuffle)):
        return []
    if counter._subsets:
        return [SubsetTilter(counter._subsets)]
    return [BinnedTilter(counter._rows, counter._resampling)]


def blocks_of(draws, seed=1):
    numbers, key = np.arange(math.ceil(draws / 2048)), np.arange(4, dtype=np.uint64) + seed
    return Blocks(key, numbers, np.minimum(2048, draws - 2048 * numbers))


def tilted(tilter, rows, draws):
    return tilter.count(rows, blocks_of(draws))


def raced(test, rows, races):
    """Give the wins of an enrichment score's races, and their estimates with relative errors."""
    output = tilted_hits(test, rows, races)
    total, squares = output[:, 1:].reshape(len(rows), 2, -1).sum(axis=2).T
    estimates = sampler(test).tilter.bounds(rows) * total / races
    return output[:, 0], estimates, np.sqrt(abs(squares / total**2 - 1 / races))


def assert_races_like(test, rows, p, races, level=1e-6):
    wins, estimates, errors = raced(test, rows, races)
    odds = p / sampler(test).tilter.bounds(rows)
    assert_binomial(wins, races, odds / (1 + odds), level)
    assert (errors < 8 / np.sqrt(races)).all(), errors
    assert (abs(np.log(estimates / p)) < stats.norm.isf(level / 2) * errors).all(), estimates / p


def values_of(dataset):
    return (
        dataset.source.read(np.arange(dataset.source.shape[0])).dense().astype(dataset.source.dtype)
    )


def names_of(dataset):
    return None if dataset.features is None else dataset.features.tolist()
