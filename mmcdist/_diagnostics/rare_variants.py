"""Outliers that meet the carriers of rare variants more often than shuffles allow for.

Strong covariates hide outliers in the raw phenotype, so its shuffles have lighter tails than the
residuals that are tested. Many covariates blur them in the residuals too. The level is measured:
dealing the genotypes to other people makes a true null hypothesis of a gene, whatever its tails,
and that is tested with a few of the test's own shuffles. So is each setting that is advised.

Arrays have a column for each person.
"""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._data.genotypes import Genotypes
from mmcdist._diagnostics.excerpt import independent_rows, spread_out
from mmcdist._diagnostics.qtl_excerpt import QtlExcerpt, Rows, mean_filled
from mmcdist._messages import setting

_LEVEL = 0.05
_TOO_HIGH = 0.07
_GOOD_ENOUGH = 0.062  # for a remedy; so far below the above that it won't be warned of in turn
# A few genes may have outliers by chance. With normal errors and rare variants, one gene's level
# has the standard deviation 0.055 in simulations, and seldom lies this far above 0.05.
_BY_CHANCE = 0.2
_WINDOWS, _GENES, _DEALS = 12, 20, 20  # the latter two for each window; the level's error is 0.004
_SHUFFLES, _MOST_EXCEEDANCES = 39, 1  # so that p = (1 + 1) / (39 + 1) is the level
_VALUES, _FEWEST_VARIANTS = 2**19, 256  # of a window, which is thinned to keep this quick
_READ_AT_ONCE = 512  # variants
_FEWEST_DEGREES = 10
_USUAL_MIN_MAFS = (0.01, 0.05, 0.1)
_WORTH_KEEPING = 0.25  # of the variants; a filter that leaves fewer is no remedy
_ROUNDING = 1e-4  # of a squared length, or of a correlation, in float32


class _Window(NamedTuple):
    calls: Array  # (variants, people) in float32, centred and of length 1
    frequencies: Floats  # of the minor alleles


def of_windows(excerpt: QtlExcerpt, min_maf: float, *, shuffles_residuals: bool) -> list[str]:
    """Check a test with these settings. One with no covariates is exact."""
    if len(excerpt.basis) == 1 or excerpt.degrees < _FEWEST_DEGREES:
        return []
    genes = excerpt.genes
    spans = np.unique(genes.places[genes.places[:, 0] < genes.places[:, 1]], axis=0)
    every = (_window(excerpt.genotypes, x) for x in spans[spread_out(len(spans), _WINDOWS)])
    if not (windows := _common(list(every), min_maf)):
        return []
    level = _level(genes, windows, excerpt.basis, shuffles_residuals)
    if level <= max(_TOO_HIGH, _LEVEL + _BY_CHANCE / independent_rows(genes.residuals) ** 0.5):
        return []
    remedies = _remedies(excerpt, windows, min_maf, shuffles_residuals)
    return [
        "The covariates leave outliers in the phenotypes, which meet the carriers of rare variants "
        f"more often than shuffles of the {'residuals' if shuffles_residuals else 'phenotype'} "
        f"allow for. About {level:.0%} of the genes with no QTL get p ≤ {_LEVEL:g}, so too many "
        f"are rejected. {' Or '.join([remedies[0].capitalize(), *remedies[1:]])}"
    ]


def _remedies(
    excerpt: QtlExcerpt, windows: list[_Window], min_maf: float, of_residuals: bool
) -> list[str]:
    """Give one that keeps all variants, and the mildest filter that does as well, if any does."""

    def holds(among: list[_Window], of_residuals: bool) -> bool:
        return _level(excerpt.genes, among, excerpt.basis, of_residuals) <= _GOOD_ENOUGH

    if not of_residuals and holds(windows, of_residuals=True):
        remedies = [f"use {setting('resampling', 'residuals')}."]
    else:  # with no covariates, shuffling a phenotype is dealing the genotypes
        remedies = [
            "regress the covariates out of each phenotype, and test what is left with no "
            "covariates."
        ]
    for least in (x for x in _USUAL_MIN_MAFS if x > min_maf):
        common = _common(windows, least)
        share = sum(len(x.calls) for x in common) / sum(len(x.calls) for x in windows)
        if share >= _WORTH_KEEPING and holds(common, of_residuals):
            kept = f"which keeps {share:.0%} of the variants"
            return [*remedies, f"use {setting('min_maf', least)}, {kept}."]
    return remedies


def _window(genotypes: Genotypes, span: Ints) -> _Window:
    """Read variants at even steps through a gene's window."""
    first, end = span.tolist()
    parts = []
    for start in range(first, end, _READ_AT_ONCE):
        read = genotypes.read(slice(start, min(start + _READ_AT_ONCE, end)))
        step = -(-(end - first) // max(_VALUES // read.shape[1], _FEWEST_VARIANTS))
        parts.append(mean_filled(read[::step]))
    calls = np.vstack(parts)
    calls = calls[np.ptp(calls, axis=1) > 0]
    means = calls.mean(axis=1)
    return _Window(_of_length_1(calls - means[:, None]), np.minimum(means, 2 - means) / 2)


def _common(windows: list[_Window], min_maf: float) -> list[_Window]:
    """Leave out the rarer variants, and then the empty windows."""
    kept = ((window, window.frequencies >= min_maf - 1e-12) for window in windows)
    return [_Window(x.calls[mask], x.frequencies[mask]) for x, mask in kept if mask.any()]


def _of_length_1(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1), np.float32)


def _level(genes: Rows, windows: list[_Window], basis: Floats, of_residuals: bool) -> float:
    """Give the share of true null hypotheses that are rejected at `_LEVEL`."""
    rng = np.random.default_rng(0)
    n = basis.shape[1]
    basis = basis.astype(np.float32)
    turns = np.resize(spread_out(len(genes.values), _WINDOWS * _GENES), (_WINDOWS, _GENES))
    rejected = []
    for turn, some in enumerate(turns):
        calls = windows[turn % len(windows)].calls
        residuals = _of_length_1(genes.residuals[some])
        # Dealing the people's residuals and covariates is dealing their genotypes.
        deals = (rng.permutation(n) for _ in range(_DEALS))
        nulls = np.array([_largest(calls, basis[:, x], residuals[:, x]) for x in deals])
        shuffled = residuals if of_residuals else _of_length_1(genes.values[some])
        resampled = []
        for _ in range(_SHUFFLES):
            left = rng.permuted(shuffled, axis=1)
            resampled.append(_of_length_1(left - left @ basis.T @ basis))
        reached = _largest(calls, basis, np.vstack(resampled)).reshape(_SHUFFLES, _GENES)
        exceedances = (reached[:, None] >= nulls - _ROUNDING).sum(axis=0)
        rejected.append(exceedances <= _MOST_EXCEEDANCES)
    return float(np.mean(rejected))


def _largest(calls: Array, basis: Array, residuals: Array) -> Array:
    """Give max |g·e| / √(1 − ‖B g‖²) over the variants g, for each row e of the residuals."""
    left = 1 - np.square(calls @ basis.T).sum(axis=1)
    scales = (left > _ROUNDING) / np.sqrt(np.maximum(left, _ROUNDING))
    largest: Array = (abs(residuals @ calls.T) * scales.astype(np.float32)).max(axis=1)
    return largest
