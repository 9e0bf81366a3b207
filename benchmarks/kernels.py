"""Sampling speed on one core, beside NumPy, SciPy and MNE.

Rates are millions of (hypothesis, resample) pairs a second. Ours are those of `mmcdist.naive`,
so they include the drawing of resamples, the handling of ties, and the dispatch of tasks.
"""

import os
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
from common import best_time, data_sets, print_header, print_row, run_sections
from scipy import stats
from threadpoolctl import threadpool_limits

import mmcdist

RNG = np.random.default_rng(0)


def our_rate(test: Any, rows: int) -> float:
    """Time a batch that takes a few tenths of a second."""

    def seconds(size: int, repeats: int) -> float:
        return best_time(lambda: mmcdist.naive(test, n_resamples=size), repeats)

    size = 1024
    while (taken := seconds(size, 1)) < 0.1:
        size *= max(2, int(0.4 / taken))
    return rows * size / seconds(size, 2) / 1e6


def numpy_rate(data: np.ndarray, first: np.ndarray) -> float:
    """512 shared permutations at a time: a float32 product, a comparison and a sum."""
    centred = (data - data.mean(axis=1, keepdims=True)).astype(np.float32)
    labels = np.tile(first.astype(np.float32), (512, 1))
    observed = abs(centred @ labels[0])[:, None]

    def batch() -> np.ndarray:
        return (abs(centred @ RNG.permuted(labels, axis=1).T) >= observed).sum(axis=1)

    return len(data) * 512 / best_time(batch, 30) / 1e6


def scipy_rate(samples: tuple[np.ndarray, ...], statistic: Any, kind: str = "independent") -> float:
    """Give SciPy's best rate over a few batch sizes."""
    rows = len(samples[0])
    size = max(64, 20_000 // rows)

    def call(batch: int) -> Any:
        options = {"n_resamples": size, "batch": batch, "axis": -1, "vectorized": True}
        if kind == "bootstrap":
            return stats.bootstrap(samples, statistic, method="percentile", **options)
        return stats.permutation_test(samples, statistic, permutation_type=kind, **options)

    return max(rows * size / best_time(lambda b=b: call(b), 1) / 1e6 for b in (size // 16, size))


def difference(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
    return x.mean(axis) - y.mean(axis)


def welch(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
    variance = x.var(axis, ddof=1) / x.shape[axis] + y.var(axis, ddof=1) / y.shape[axis]
    return difference(x, y, axis) / np.sqrt(variance)


def student(x: np.ndarray, axis: int) -> np.ndarray:
    return x.mean(axis) / x.std(axis, ddof=1)


def between(*groups: np.ndarray, axis: int) -> np.ndarray:
    return sum(group.sum(axis) ** 2 / group.shape[axis] for group in groups)


def two_sample() -> None:
    print_header("Data", "Rows", "mmcdist", "NumPy", "SciPy", "× NumPy", "× SciPy")
    for name, data, first in data_sets():
        for some in (data, data[:10]):
            ours = our_rate(mmcdist.TwoSample(some, first), len(some))
            numpy = numpy_rate(some, first)
            scipy = scipy_rate((some[:, first], some[:, ~first]), difference)
            print_row(name, len(some), ours, numpy, scipy, ours / numpy, ours / scipy)


def _peers(data: np.ndarray, first: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Give (title, test, SciPy's samples and kind, its own statistic, the leanest equivalent).

    The lean statistics drop every term that a permutation leaves alone, and for ranks and
    residuals they assume that those were found beforehand.
    """
    n = data.shape[1]
    trait, age, three = RNG.normal(size=n), RNG.normal(size=n), np.arange(n) % 3
    two = ((data[:, first], data[:, ~first]), "independent")
    k = (tuple(data[:, three == g] for g in range(3)), "independent")
    shuffled, flipped = ((data,), "pairings"), ((data,), "samples")
    basis = np.linalg.qr(np.column_stack([np.ones(n), age, first]))[0]

    def partial(e: np.ndarray, axis: int) -> np.ndarray:
        parts = e @ basis
        return parts[..., 2] / np.sqrt((e * e).sum(axis) - parts[..., 1] ** 2)

    def product(x: np.ndarray, axis: int) -> np.ndarray:
        return x @ trait

    def own(function: Any, *more: Any, **options: Any) -> Any:
        return lambda *samples, axis: function(*samples, *more, axis=axis, **options).statistic

    def spearman(x: np.ndarray, axis: int) -> np.ndarray:
        return stats.pearsonr(stats.rankdata(x, axis=axis), trait, axis=axis).statistic

    def make(test: Any, *more: Any, **options: Any) -> Any:
        return lambda x: test(x, *more, **options)

    groups, ranks = mmcdist.TwoSample, {"statistic": "rank"}
    t, unequal = own(stats.ttest_ind), own(stats.ttest_ind, equal_var=False)
    u = own(stats.mannwhitneyu, method="asymptotic")
    one_t, signed = own(stats.ttest_1samp, 0), own(stats.wilcoxon, method="approx")
    yield "TwoSample mean", make(groups, first), two, t, difference
    yield "TwoSample rank", make(groups, first, **ranks), two, u, difference
    yield "TwoSample welch", make(groups, first, statistic="welch"), two, unequal, welch
    yield "TwoSample, 3 strata", make(groups, first, strata=three), two, t, difference
    yield "TwoSample, 1 covariate", make(groups, first, covariates=age), shuffled, None, partial
    yield "KSample mean", make(mmcdist.KSample, three), k, own(stats.f_oneway), between
    yield "KSample rank", make(mmcdist.KSample, three, **ranks), k, own(stats.kruskal), between
    test = make(mmcdist.Correlation, trait)
    yield "Correlation pearson", test, shuffled, own(stats.pearsonr, trait), product
    test = make(mmcdist.Correlation, trait, statistic="spearman")
    yield "Correlation spearman", test, shuffled, spearman, product
    yield "OneSample mean", mmcdist.OneSample, flipped, one_t, np.mean
    yield "OneSample rank", make(mmcdist.OneSample, **ranks), flipped, signed, np.mean
    yield "Paired mean", make(mmcdist.Paired, data[::-1]), flipped, one_t, np.mean
    yield "Bootstrap, one sample", mmcdist.Bootstrap, ((data,), "bootstrap"), one_t, student
    test = make(mmcdist.Bootstrap, first)
    yield "Bootstrap, two samples", test, (two[0], "bootstrap"), unequal, welch


def every_test() -> None:
    print_header("Data", "Test", "mmcdist", "× SciPy", "× SciPy, lean", "Cost of 5% missing")
    for name, data, first in data_sets():
        data = data[:2000]
        gapped = np.where(RNG.random(data.shape) < 0.05, np.nan, data)
        for title, make, (samples, kind), *statistics in _peers(data, first):
            ours = our_rate(make(data), len(data))
            ratios = [ours / scipy_rate(samples, one, kind) if one else "" for one in statistics]
            print_row(name, title, ours, *ratios, ours / our_rate(make(gapped), len(data)))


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
    run_sections([two_sample, every_test, sign_flips])
