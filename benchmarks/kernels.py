"""Sampling speed on one core, beside NumPy and MNE.

Rates are millions of (hypothesis, resample) pairs a second. Ours are those of `mmcdist.naive`,
so they include the drawing of resamples, the handling of ties, and the dispatch of tasks.
"""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mne
import numpy as np
from common import best_time, data_sets, print_header, print_row, run_sections
from threadpoolctl import threadpool_limits

import mmcdist

RNG = np.random.default_rng(0)


def our_batch(test: Any, rows: int) -> Callable[[], float]:
    """Give a function that draws for about half a second, and counts the pairs."""

    def batch(size: int) -> float:
        mmcdist.naive(test, n_resamples=size)
        return rows * size

    size = 1024
    while (taken := best_time(partial(batch, size), 1)) < 0.3:
        size *= max(2, int(0.6 / taken))
    return partial(batch, size)


def rate(batch: Callable[[], float]) -> float:
    """Repeat a batch for at least 0.3 s."""
    began, pairs = time.perf_counter(), 0.0
    while (seconds := time.perf_counter() - began) < 0.3:
        pairs += batch()
    return pairs / seconds / 1e6


def our_rate(test: Any, rows: int) -> float:
    return rate(our_batch(test, rows))


def numpy_batch(
    data: np.ndarray, columns: np.ndarray, statistic: Callable[..., Any]
) -> Callable[[], float]:
    """Take 512 shared permutations at a time, with float32 products and no care for ties.

    `statistic` gets the centred rows, their squares, and the columns as (columns, n, resamples).
    """
    centred = (data - data.mean(axis=1, keepdims=True)).astype(np.float32)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    squares, columns = centred * centred, columns.astype(np.float32)
    observed = statistic(centred, squares, columns[:, :, None])
    unmoved = np.tile(columns[0] if len(columns) == 1 else np.arange(data.shape[1]), (512, 1))

    def batch() -> float:
        moved = RNG.permuted(unmoved, axis=1).T
        moved = moved[None] if len(columns) == 1 else columns[:, moved]
        return 512 * (statistic(centred, squares, moved) >= observed).sum(axis=1).size

    return batch


def _product(x: np.ndarray, _: np.ndarray, moved: np.ndarray) -> np.ndarray:
    return abs(x @ moved[0])


def _welch(x: np.ndarray, squares: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Give a function of t², with every constant folded."""
    n1 = float(moved[0, :, 0].sum())
    d1, d2 = n1 * (n1 - 1), (x.shape[1] - n1) * (x.shape[1] - n1 - 1)
    return (x @ moved[0]) ** 2 / (squares @ moved[0] + d1 / (d2 - d1))


def _between(x: np.ndarray, _: np.ndarray, moved: np.ndarray) -> np.ndarray:
    return sum((x @ column) ** 2 for column in moved)


def _partial(x: np.ndarray, _: np.ndarray, moved: np.ndarray) -> np.ndarray:
    return (x @ moved[-1]) ** 2 / (1 - _between(x, _, moved[:-1]))


def _kernels(first: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Give (title, a maker of the test, NumPy's columns and statistic, our bytes for a pair)."""
    n, smaller = first.size, min(first.sum(), (~first).sum())
    trait, covariates, four = RNG.normal(size=n), RNG.normal(size=(n, 2)), np.arange(n) % 4

    def basis(*columns: np.ndarray) -> np.ndarray:
        return np.linalg.qr(np.column_stack([np.ones(n), *columns]))[0].T[1:]

    def make(test: Any, *more: Any, **options: Any) -> Any:
        return lambda x: test(x, *more, **options)

    two, groups = mmcdist.TwoSample, basis(four[:, None] == np.arange(3))
    yield "Mean", make(two, first), first[None], _product, 2 * smaller
    yield "Welch", make(two, first, statistic="welch"), first[None], _welch, 4 * smaller
    yield "Pearson", make(mmcdist.Correlation, trait), basis(trait), _product, 2 * n
    yield "4 groups", make(mmcdist.KSample, four), groups, _between, 1.5 * n
    test = make(two, first, covariates=covariates)
    yield "2 covariates", test, basis(covariates, first), _partial, 6 * n


def beside_numpy() -> None:
    """The last column is the bytes a second that go through the adders or multipliers."""
    titles = ["All rows", "× NumPy", "10 rows", "× NumPy", "One row", "GB/s, all rows"]
    print_header("Data", "Kernel", *titles)
    for name, data, first in data_sets():
        for title, make, columns, statistic, size in _kernels(first):
            cells = []
            for some in (data, data[:10]):
                batches = our_batch(make(some), len(some)), numpy_batch(some, columns, statistic)
                # They take turns, for equally long, since a shared machine's speed drifts.
                ours, theirs = np.transpose([list(map(rate, batches)) for _ in range(3)])
                cells += [float(np.median(ours)), float(np.median(ours / theirs))]
            print_row(name, title, *cells, our_rate(make(data[:1]), 1), cells[0] * size / 1e3)


def _rate_with_gaps(
    test: Any, data: np.ndarray, arguments: Any, share: float, **options: Any
) -> float:
    gapped = np.where(RNG.random(data.shape) < share, np.nan, data)
    return our_rate(test(gapped, *arguments, **options), len(data))


def gaps() -> None:
    """Give each test's rate on 2,000 rows, and how many times as slow it is with missing values."""
    print_header("Data", "Test", "Rate", "5% missing", "30%", "5% in strata")
    for name, data, first in data_sets():
        data, three, trait = data[:2000], np.arange(first.size) % 3, RNG.normal(size=first.size)
        for title, test, arguments, options in [
            ("Mean", mmcdist.TwoSample, [first], {}),
            ("Rank sum", mmcdist.TwoSample, [first], {"statistic": "rank"}),
            ("Welch", mmcdist.TwoSample, [first], {"statistic": "welch"}),
            ("1 covariate", mmcdist.TwoSample, [first], {"covariates": trait}),
            ("4 groups", mmcdist.KSample, [np.arange(first.size) % 4], {}),
            ("Pearson", mmcdist.Correlation, [trait], {}),
            ("Spearman", mmcdist.Correlation, [trait], {"statistic": "spearman"}),
            ("One sample", mmcdist.OneSample, [], {}),
            ("Bootstrap", mmcdist.Bootstrap, [first], {}),
        ]:
            gapped = partial(_rate_with_gaps, test, data, arguments)
            full, in_strata = gapped(0, **options), ""
            if test not in (mmcdist.OneSample, mmcdist.Bootstrap):
                in_strata = gapped(0, strata=three, **options) / gapped(
                    0.05, strata=three, **options
                )
            slowdowns = (full / gapped(share, **options) for share in (0.05, 0.3))
            print_row(name, title, full, *slowdowns, in_strata)


def sign_flips() -> None:
    print_header("Data", "mmcdist", "MNE", "× MNE")
    for name, data, _ in data_sets():
        data = np.round(data - data.mean(axis=1, keepdims=True) * 0.99, 5)
        ours = our_rate(mmcdist.OneSample(data), len(data))
        seconds = best_time(
            lambda x=data.T: mne.stats.permutation_t_test(x, 1000, verbose=False), 3
        )
        peer = len(data) * 1000 / seconds / 1e6
        print_row(name, ours, peer, ours / peer)


if __name__ == "__main__":
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    threadpool_limits(1)
    run_sections([beside_numpy, gaps, sign_flips])
