"""Finds the subjects of a model, whether they came as strata, as a term or as columns of 0 and 1.

A subject's residuals add up to 0. Flipping single ones breaks that, and the subject's mean then
takes a part of the resample away: in half of all pairs, everything. Such resamples have too light a
tail, so small subjects flip whole. From four samples on, single flips hold their level.
"""

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._model.partition import independent

_PAIRS, _TRIPLES = 2.5, 4  # mean sizes, below which the subjects count as such
_ENOUGH_TRIPLES = 8  # fewer have under 128 two-sided arrangements, and single flips do no harm


def factors_in(columns: Floats, ends: Ints) -> list[Ints]:
    """Give each sample's level in each factor that (columns, n) hold, the finest first.

    A factor is a set of columns that mark different samples. The means of the strata, which stop
    at `ends`, are in the model too.
    """
    is_coded = np.isin(columns, (-1, 0, 1)).all(axis=1)
    marks = 1.0 * (columns[is_coded] == 1)
    marks = marks[(marks.sum(axis=1) > 0) & (2 * marks.sum(axis=1) <= columns.shape[1])]
    overlaps = marks @ marks.T > 0
    is_used = np.zeros(len(marks), bool)
    factors = []
    while not is_used.all():
        # A factor's columns follow each other, so the search goes on from the first new one.
        free = np.roll(np.arange(len(marks)), -is_used.argmin())
        members = []
        while free.size:
            members.append(free[0])
            free = free[~overlaps[free[0], free]]
        is_used[members] = True
        levels = np.unique(np.arange(1, len(members) + 1) @ marks[members], return_inverse=True)[1]
        if len(members) > 1 and _has_own_means(levels, columns, ends):
            factors.append(levels)
    return sorted(factors, key=lambda levels: -levels.max())


def _has_own_means(levels: Ints, columns: Floats, ends: Ints) -> bool:
    """The model spans each level's indicator if, but for a fluke, it spans a mixture of them."""
    mixture = np.sqrt(2.0 + np.arange(levels.max() + 1))[levels]
    return not independent(np.vstack([columns, mixture]), ends)[-1]


def _are_small(subjects: Ints) -> bool:
    """Tell whether these must flip whole. A subject of one sample has no residual to flip."""
    sizes = np.bincount(subjects)
    sizes = sizes[sizes > 1]
    limit = _TRIPLES if sizes.size >= _ENOUGH_TRIPLES else _PAIRS
    return bool(sizes.size > 1 and sizes.mean() < limit)


def to_flip_whole(strata: Ints, nuisance: Floats) -> Ints | None:
    """Give each sample's subject, if the strata or a factor among the nuisance are small ones."""
    ends = np.bincount(strata).cumsum()
    return next(filter(_are_small, [*factors_in(nuisance, ends), strata]), None)
