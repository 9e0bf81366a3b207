"""The studentized bootstrap of one group or two (Efron and Tibshirani, 1993, algorithm 16.2).

The statistic is the t of `welch`. A resample draws from each group less its own mean.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints
from mmcdist._data.sources import RowSource
from mmcdist._kernels import map_statistics
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.map_statistics import MapModel
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._model.resampling import Bootstraps
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._model.scoring import Scores, Tile
from mmcdist._samplers.maps.standardized import Standardized, centred_scores
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.rational import Ratio, RationalTest, centred_integers, with_wide_rows
from mmcdist._samplers.weighted.weighted_rows import WeightedRows
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import PreparedStatistic
from mmcdist._statistics.welch import (
    TForm,
    Totals,
    difference_of,
    integer_indicators,
    observe_t,
    split,
    t_ratio,
    t_skips,
)

NO_VARIATION = (
    "a group has no variation, and the bootstrap would reject too often (use a permutation test)"
)


def bootstrap_t(groups: list[Floats], picks: Sequence[Ints] = ()) -> float:
    """Define it for one row: as observed, or in the resample with these picks from each group."""
    if picks:
        groups = [(x - x.mean())[own] for x, own in zip(groups, picks, strict=True)]
    difference = groups[0].mean() - sum(x.mean() for x in groups[1:])
    return float(difference / np.sqrt(sum(x.var(ddof=1) / x.size for x in groups)))


class BootstrapT(Model):
    """One group against 0, or two against each other. The samples are sorted by group."""

    def as_map(self) -> StatisticMap:
        frame, draws = self.frame, Bootstraps(self.frame.groups)
        ends, is_one = draws.ends, draws.ends.size == 1
        scores = frame.scores(signed=is_one)
        return StatisticMap(
            MapModel(map_statistics.STUDENTIZED, ends.size, 0, ends, frame.sign),
            draws,
            frame.members,
            Standardized(scores, partial(centred_scores, ends)),
            Standardized(scores, None if is_one else partial(centred_scores, ends[-1:])),
            "the one-sample t statistic" if is_one else "Welch's t",
            (int(ends[-1]) - ends.size,),
        )

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        frame = self.frame
        labels, sign, sizes = frame.groups, frame.sign, np.bincount(frame.groups)
        scores = frame.scores(signed=sizes.size == 1)
        n = scores.shape[1]

        def observe(tile: Tile) -> Found:
            values, present = tile.values, tile.present
            observed = split(values, present, labels)
            # Each group moves near 0, so that sums of squares don't cancel. One with a 0 is near.
            far = [
                ((values != 0) | ~present | (labels != g)).all(axis=1) for g in range(sizes.size)
            ]
            shifts = np.where(far, np.nan_to_num(np.rint([group.mean for group in observed])), 0).T
            values = values - shifts[:, labels] * present
            groups, root = (
                split(values, present, labels),
                np.sqrt(n),
            )  # one value may be drawn n times
            error, length = root * tile.grid.error_l2, root * abs(values).max(axis=1)
            difference = difference_of(observed)
            parts = observe_t(Totals.of(values), groups, difference, sign, error, length)
            # Under the null, a resample's difference is measured from that of its source.
            parts["terms"][:, compare.CENTRE] = difference_of(groups)
            flat = np.any([group.variance == 0 for group in groups], axis=0)
            return parts | {"shifts": shifts, "flat": flat, "wide": tile.is_wide(squared=True)}

        def conclude(found: Found) -> PreparedStatistic:
            def rational_test(row: int) -> RationalTest | None:
                values, present, _ = scores.rational(row)
                found["flat"][row] = any(
                    len(set(values[labels[present] == g])) < 2 for g in range(sizes.size)
                )
                return None if found["flat"][row] else _rational(values, labels[present], sign)

            draws = Bootstraps(labels)
            form = TForm(Weighting(compare.STUDENTIZED, frame.members, draws.ends, sign, 0))
            shifted = _Shifted(scores, found["shifts"], labels)
            rows = WeightedRows(shifted, scores.entries, form, found["terms"], scores.has_gaps)
            usual = WeightedSampler(rows, draws)
            sampler = with_wide_rows(usual, found["wide"], rational_test)
            skips = t_skips(found["fewest"]) | {NO_VARIATION: found["flat"]}
            return PreparedStatistic(sampler, found["t"], found["difference"] * scores.unit, skips)

        return scores.survey(observe).then(conclude)


class _Shifted(RowSource):
    """Scores less a whole number for each row and group."""

    def __init__(self, scores: Scores, shifts: Floats, labels: Ints) -> None:
        self._scores, self._shifts, self._labels, self.shape = scores, shifts, labels, scores.shape

    def read(self, rows: Ints) -> Chunk:
        chunk, shifts = self._scores.read(rows), self._shifts[rows]
        if chunk.is_dense:
            chunk.dense()[:] -= shifts[:, self._labels]
        elif shifts.any():  # a group that is moved has no zeros, and so no value is left out
            row = np.repeat(np.arange(rows.size), chunk.lengths)
            chunk.values[:] -= shifts[row, self._labels[chunk.columns]]
        return chunk


# Wide rows, in integers.


def _rational(values: Array, groups: Ints, sign: int) -> RationalTest:
    (members, sizes), draws = integer_indicators(groups), Bootstraps(groups)
    ratio, x = partial(_ratio, sizes), centred_integers(values, draws.ends)[0]
    observed = ratio((np.array([values, values * values]) @ members.T)[:, None])
    return RationalTest(np.array([x, x * x]), members, ratio, sign, draws, observed)


def _ratio(sizes: list[int], sums: Array) -> Ratio:
    return t_ratio(sizes, list(sums[0].T), list(sums[1].T))
