"""What the table says of each group's values."""

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats, Ints
from mmcdist._core.description import SIDES, GroupTable
from mmcdist._data.sources import RowSource
from mmcdist._statistics.model_frame import ModelFrame

_MOST_GROUPS = 100  # more would swamp the table


def group_table(samples: ModelFrame, units: ModelFrame, names: list[str]) -> GroupTable | None:
    """Sizes and means are those of the units that are tested, and shares those of the samples."""
    if len(names) > _MOST_GROUPS:
        return None
    sizes, means, nonzero = _describe(units.matrix, units.groups)
    if units is not samples:
        *_, nonzero = _describe(samples.matrix, samples.groups)
    return GroupTable(names, sizes.astype(np.int32), means, nonzero)


def of_pairs(frame: ModelFrame) -> GroupTable:
    """Describe the two halves of the columns, in the pairs that have both values."""
    halves = np.arange(frame.matrix.shape[1]) * 2 // frame.matrix.shape[1]
    sizes, means, nonzero = _describe(frame.matrix, halves, paired=True)
    return GroupTable(SIDES, sizes.astype(np.int32), means, nonzero)


def _describe(matrix: RowSource, groups: Ints, *, paired: bool = False) -> Floats:
    """Give sizes, means and shares of non-zero values, of the shape (3, rows, groups)."""
    members = np.eye(groups.max() + 1)[groups]
    out = np.empty((3, matrix.shape[0], members.shape[1]))
    for rows in matrix.chunks():
        chunk = matrix.read(rows)
        gaps = np.isnan(chunk.values)
        if paired:
            gaps = np.tile(np.logical_or(*np.hsplit(gaps.reshape(rows.size, -1), 2)), 2).ravel()
        chunk.values[gaps] = 0
        for total, entries in zip(out, (gaps, chunk.values, chunk.values != 0), strict=True):
            if chunk.is_dense:
                table = entries.reshape(rows.size, -1)
            else:
                table = sparse.csr_array(
                    (entries, chunk.columns, chunk.starts), (rows.size, chunk.n)
                )
            total[rows] = table @ members if entries.any() else 0
    out[0] = members.sum(axis=0) - out[0]
    out[1:] /= out[0]
    return out
