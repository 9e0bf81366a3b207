"""Welch's t, with the signs of the centred values flipped: the wild bootstrap with random signs.

Each sample keeps its group, and so its spread. Small strata flip whole (see `_model.subjects`).
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._kernels import map_statistics
from mmcdist._model.blocks import BlockLayout, WholeBlocks
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import Resampling, Shuffle, SignFlips
from mmcdist._model.row_survey import Found, RowSurvey, together
from mmcdist._model.scoring import Tile
from mmcdist._model.strata import less_stratum_means, segment_sums
from mmcdist._model.subjects import to_flip_whole
from mmcdist._samplers.maps.map_sampler import EachRowSampler
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.rational import (
    Ratio,
    RationalTest,
    as_integers,
    centred_integers,
    with_wide_rows,
)
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import PreparedStatistic
from mmcdist._statistics.welch import Welch, t_ratio, welch_t


def flipped_t(values: Floats, first: Mask, strata: Ints, signs: Floats) -> float:
    """Define it for one row, in the resample with these signs."""
    return welch_t(signs * less_stratum_means(values, strata), first, strata)


def whole_strata(frame: ModelFrame) -> Ints | None:
    """Give each sample's stratum, if those flip whole."""
    return to_flip_whole(frame.strata, frame.nuisance_columns)


class FlippedWelch(Model):
    """Two groups. Single rows are counted by the kernel of maps too."""

    def as_map(self, undefined: float = 0.0) -> StatisticMap:
        """Take `undefined` for 0 / 0."""
        shuffled, first = Welch(self.frame).as_map(), self.frame.tested_columns
        model = shuffled.model._replace(
            form=map_statistics.FLIPPED_GROUPS, width=1, unmoved=first, undefined=undefined
        )
        flips = SignFlips(first.size, mirrored=not self.frame.sign, blocks=whole_strata(self.frame))
        return replace(shuffled, model=model, resampling=flips, columns=np.ones(first.shape))

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        frame = self.frame
        beyond_any = 2.0 * (frame.sign or 1)  # so that 0 / 0 is an exceedance
        usual = EachRowSampler(self.as_map(undefined=beyond_any))
        scores, strata = frame.scores(), Shuffle(frame.stratum_ends, frame.groups)
        subjects = whole_strata(frame)

        def observe(tile: Tile) -> Found:
            signs = (
                tile.present if subjects is None else segment_sums(tile.present, strata.ends) > 1
            )
            return {"n": signs.sum(axis=1), "wide": tile.is_wide(squared=True)}

        def rational_test(row: int) -> RationalTest:
            values, present, _ = scores.rational(row)
            within = strata.within(present)
            return _rational_flips(values, within, frame.sign, whole=subjects is not None)

        def conclude(both: list[Any]) -> PreparedStatistic:
            shuffled, found = both
            wide = found["wide"] & ~np.any(list(shuffled.skips.values()), axis=0)
            sampler = with_wide_rows(usual, wide, rational_test)
            return replace(
                shuffled, sampler=sampler, smallest_p=0.5 ** (found["n"] - (not frame.sign))
            )

        return together([Welch(frame).by_row(), scores.survey(observe)]).then(conclude)


# Wide rows, in integers.


def _rational_flips(values: Array, strata: Shuffle, sign: int, *, whole: bool) -> RationalTest:
    """Choose one from each pair (x, −x) of the centred values."""
    x, count = centred_integers(values, strata.ends)[0], strata.ends.size
    cells = as_integers(strata.classes * count + strata.strata == np.arange(2 * count)[:, None])
    by_cell = cells.sum(axis=1).reshape(2, count), (cells @ (x * x)).reshape(2, count)
    pairs = np.column_stack([x, -x]).reshape(1, -1)
    kept = np.kron(cells, as_integers(np.array([1, 0])))
    flips: Resampling = Shuffle.of_pairs(x.size)
    if whole:
        is_image = np.arange(2 * x.size) % 2
        flips = WholeBlocks(
            BlockLayout.of_flips(strata.strata), flips.ends, is_image[None].astype(float)
        )
    return RationalTest(pairs, kept, partial(_ratio, *by_cell), sign, flips)


def _ratio(sizes: Array, squares: Array, sums: Array) -> Ratio:
    """Centre the flipped values in their strata again. `sizes` and `squares` are (2, strata)."""
    factor = math.lcm(*sizes.sum(axis=0))
    totals = factor * sums[0].reshape(-1, *sizes.shape)  # (resamples, 2, strata)
    means = totals.sum(axis=1, keepdims=True) // sizes.sum(axis=0)
    left = totals - sizes * means
    squares = factor**2 * squares - means * (totals + left)
    return t_ratio(list(sizes.sum(axis=1)), list(left.sum(axis=2).T), list(squares.sum(axis=2).T))
