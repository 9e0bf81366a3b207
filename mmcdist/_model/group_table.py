"""What the table says of each group's values."""

import numpy as np

from mmcdist._arrays import Ints, rows_at_once
from mmcdist._core.description import SIDES, GroupTable
from mmcdist._data.sources import RowSource
from mmcdist._kernels.segment_means import segment_means
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import Found, RowSurvey, together

_MOST_GROUPS = 100  # more would swamp the table


def of_groups(
    samples: ModelFrame, units: ModelFrame, names: list[str]
) -> RowSurvey[GroupTable | None]:
    """Sizes and means are those of the units that are tested, and shares those of the samples."""
    if len(names) > _MOST_GROUPS:
        return RowSurvey.needless(None)
    frames = [units] if units is samples else [units, samples]
    both = together([_describe(frame.matrix, frame.groups, names) for frame in frames])
    return both.then(lambda tables: tables[0]._replace(nonzero=tables[-1].nonzero))


def of_pairs(frame: ModelFrame) -> RowSurvey[GroupTable | None]:
    """Describe the two halves of the columns, in the pairs that have both values."""
    halves = np.arange(frame.matrix.shape[1]) * 2 // frame.matrix.shape[1]
    return _describe(frame.matrix, halves, SIDES, paired=True)


def _describe(
    matrix: RowSource, groups: Ints, names: list[str], *, paired: bool = False
) -> RowSurvey[GroupTable | None]:
    def observe(rows: Ints) -> Found:
        chunk = matrix.read(rows) if paired else matrix.read_in_any_order(rows)
        if paired:
            is_broken = np.logical_or(*np.hsplit(np.isnan(chunk.dense()), 2))
            chunk.dense()[np.tile(is_broken, 2)] = np.nan
        means, sizes, nonzero = segment_means(chunk, groups)
        return {"sizes": sizes.astype(np.int32), "means": means, "nonzero": nonzero / sizes}

    return RowSurvey(
        observe, lambda found: GroupTable(names, **found), rows_at_once(4 * matrix.row_length)
    )
