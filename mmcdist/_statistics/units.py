"""Replaces samples by the means of their units, such as cells by their donors.

Whatever is then computed is a function of whole units. So the test is exact if the units are
exchangeable, however much the samples of one depend on each other.
"""

from dataclasses import replace

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._data.sources import DenseSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._kernels.segment_means import segment_means
from mmcdist._statistics.model_frame import ModelFrame


def by_units(frame: ModelFrame) -> ModelFrame:
    """Give a frame with a sample for each unit, and for each group that the unit is in."""
    if frame.units is None:
        return frame
    strata = np.searchsorted(frame.stratum_ends, np.arange(frame.groups.size), "right")
    keys, sets = np.unique([strata, frame.units, frame.groups], axis=1, return_inverse=True)
    sets, scores = sets.ravel(), frame.scores(signed=True)
    means = np.empty((frame.matrix.shape[0], keys.shape[1]))
    # Scores add up exactly, so means that are equal in the user's decimals are equal here.
    for tile in scores.survey():
        unit = np.where(tile.grid.error_l1 == 0, tile.grid.unit, 1)
        means[tile.rows] = segment_means(tile.held, sets)[0] * unit[:, None]
    return replace(
        frame,
        matrix=DenseSource(means, private=True),
        bits=DOUBLE,
        groups=keys[2],
        stratum_ends=np.unique(keys[0], return_counts=True)[1].cumsum(),
        covariates=None if frame.covariates is None else _averaged(frame.covariates, sets),
        units=None,
    )


def _averaged(covariates: Floats, sets: Ints) -> Floats:
    """Average each unit's covariates. One that is constant in a unit stays just that."""
    firsts = covariates[np.unique(sets, return_index=True)[1]]
    changes = np.zeros(firsts.shape)
    np.add.at(changes, sets, covariates - firsts[sets])
    return firsts + changes / np.bincount(sets)[:, None]
