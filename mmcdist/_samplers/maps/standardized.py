"""The rows of a map, brought to one length."""

from collections.abc import Callable

import numpy as np

from mmcdist._arrays import Chunk, Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._model.scoring import Scores
from mmcdist._model.strata import segment_sums, stratum_centred


class Standardized(RowSource):
    """Scores of length 1, after `adjust` has taken off what doesn't count."""

    def __init__(self, scores: Scores, adjust: Callable[[Floats, Mask], Floats] | None) -> None:
        self._scores, self._adjust, self.shape = scores, adjust, scores.shape

    def read(self, rows: Ints) -> Chunk:
        tile = self._scores.tile(rows)
        with np.errstate(all="ignore"):
            values = self._adjust(tile.values, tile.present) if self._adjust else tile.values
        lengths = np.sqrt(np.einsum("ij,ij->i", values, values))
        values = values / np.where(lengths > 0, lengths, 1)[:, None]
        return Chunk.of(np.where(tile.present, values, np.nan))


def centred_scores(ends: Ints, values: Floats, present: Mask) -> Floats:
    """Subtract the means of segments. Their whole parts go first, which rounds nothing."""
    means = segment_sums(values, ends) / np.maximum(segment_sums(present, ends), 1)
    near = values - np.repeat(np.rint(means), np.diff(ends, prepend=0), axis=1) * present
    return stratum_centred(near, present, ends)
