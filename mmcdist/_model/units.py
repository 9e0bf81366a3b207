"""Replaces samples by the means of their units, such as cells by their donors.

Whatever is then computed is a function of whole units. So the test is exact if the units are
exchangeable, however much the samples of one depend on each other.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mmcdist._arrays import Chunk, Floats, Ints, pieces, rows_at_once
from mmcdist._data.last_read import LastRead
from mmcdist._data.sources import DenseSource, RowSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._kernels.segment_means import segment_means
from mmcdist._machine import cache_bytes
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._model.scoring import Scores, Tile


class _UnitMeans(RowSource):
    """The mean of each set of samples. They are kept unless the samples are too many to hold."""

    def __init__(self, samples: ModelFrame, sets: Ints) -> None:
        self._scores: Scores | None = samples.scores(signed=True)
        self._sets = sets
        self._last = LastRead()
        self.shape = (samples.matrix.shape[0], int(sets.max()) + 1)
        self._kept, self.lazy_parts = np.empty(0), samples.matrix.lazy_parts

    def survey(self) -> RowSurvey[None]:
        """Compute the means once and for all, if they fit."""
        if self.lazy_parts and 8 * self.shape[0] * self.shape[1] > cache_bytes():
            return replace(RowSurvey.needless(None), step=rows_at_once(8 * self._sets.size))

        def keep(found: Found) -> None:
            self._kept, self._scores, self.lazy_parts = found["means"], None, ()

        return RowSurvey(
            lambda rows: {"means": self.read(rows).dense()}, keep, rows_at_once(8 * self._sets.size)
        )

    def read(self, rows: Ints) -> Chunk:
        if self._scores is None:
            return Chunk.of(self._kept[rows])
        return Chunk.of(self._last.get(rows, partial(self._compute, self._scores, rows)).copy())

    def _compute(self, scores: Scores, rows: Ints) -> Floats:
        tiles = map(scores.tile, pieces(rows, rows_at_once(8 * self._sets.size)))
        return np.concatenate([_means(tile, self._sets) for tile in tiles])


def _means(tile: Tile, sets: Ints) -> Floats:
    """Average whole numbers where a row has them, so that means equal in its decimals are equal."""
    grid, chunk = tile.grid, tile.held
    unit = np.where(grid.error_l1 == 0, grid.unit, 1)
    # Beside an outlier, decimals have no exact scores. The smaller ones are whole all the same.
    is_decimal = (grid.error_l1 > 0) & (abs(grid.decimals) < 100) & (grid.unit < 1e100)
    if is_decimal.any():
        unit[is_decimal] = 10.0 ** -grid.decimals[is_decimal]
        some = np.repeat(is_decimal, chunk.lengths)
        chunk.values[some] = np.rint(chunk.values[some] / np.repeat(unit, chunk.lengths)[some])
    return segment_means(chunk, sets)[0] * unit[:, None]


def sets_of(frame: ModelFrame) -> tuple[Ints, Ints]:
    """Give the stratum, unit and group of each mean, as (3, means), and each sample's mean."""
    assert frame.units is not None
    keys, sets = np.unique([frame.strata, frame.units, frame.groups], axis=1, return_inverse=True)
    return keys, sets.ravel()


def by_units(frame: ModelFrame) -> tuple[ModelFrame, RowSurvey[None]]:
    """Give a frame with a sample for each unit, and for each group that the unit is in.

    The survey that comes with it must be concluded before those of the frame.
    """
    if frame.units is None:
        return frame, RowSurvey.needless(None)
    keys, sets = sets_of(frame)
    means = _UnitMeans(frame, sets)
    of_units = replace(
        frame,
        matrix=means,
        bits=DOUBLE,
        groups=keys[2],
        stratum_ends=np.unique(keys[0], return_counts=True)[1].cumsum(),
        covariates=None if frame.covariates is None else _averaged(frame.covariates, sets),
        units=None,
    )
    return of_units, means.survey()


def _averaged(covariates: Floats, sets: Ints) -> Floats:
    scores = Scores(DenseSource(covariates.T, private=True), DOUBLE, signed=True)
    return _means(scores.tile(np.arange(scores.shape[0])), sets).T
