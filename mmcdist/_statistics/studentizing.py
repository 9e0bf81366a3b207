"""Each built-in test on a scale that rows share, for maxima and clusters: a t, or an F."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mmcdist._arrays import Chunk, Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._kernels import map_statistics
from mmcdist._model.model_columns import basis_among, unrounded
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import Shuffle, segment_sums, stratum_centred
from mmcdist._model.scoring import Scores
from mmcdist._samplers.joint_resamples import Bootstraps, Shuffles, SignFlips
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.weighted.weighted_sampler import ranks_among

_FLAT = 1e-12  # of a row's length; covariates that leave less have left only rounding


class _Standardized(RowSource):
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


def _centred(ends: Ints, values: Floats, present: Mask) -> Floats:
    """Subtract the means of segments. Their whole parts go first, which rounds nothing."""
    means = segment_sums(values, ends) / np.maximum(segment_sums(present, ends), 1)
    near = values - np.repeat(np.rint(means), np.diff(ends, prepend=0), axis=1) * present
    return stratum_centred(near, present, ends)


def _residuals(covariates: Floats, ends: Ints, values: Floats, present: Mask) -> Floats:
    values = _centred(ends, values, present)
    if not covariates.size:
        return values
    basis = basis_among(covariates, present[:1] if present.all() else present, ends)
    basis = np.broadcast_to(basis, (len(values), *covariates.shape))
    before = np.linalg.norm(values, axis=1)
    for _ in range(2):  # the second pass removes what rounding left
        values = values - np.einsum("rc,rcj->rj", np.einsum("rcj,rj->rc", basis, values), basis)
    return values * (np.linalg.norm(values, axis=1) > _FLAT * before)[:, None]


def linear(frame: ModelFrame, *, ranks: bool, as_f: bool = False) -> StatisticMap:
    """Give the t of two groups or of a trait, or the F of groups, by Freedman and Lane's method."""
    n, ends, q = frame.groups.size, frame.stratum_ends, len(frame.nuisance_columns)
    columns, everyone = (
        np.vstack([frame.nuisance_columns, frame.tested_columns]),
        np.ones((1, n), bool),
    )
    if ranks:  # among all samples, since a resample may bring any of them to a row's values
        columns = np.concatenate([ranks_among(column, everyone) for column in columns])
    shuffle = Shuffle(ends, np.unique(columns, axis=1, return_inverse=True)[1].ravel())
    [basis] = basis_among(columns := unrounded(columns), everyone, ends)
    is_used = basis.any(axis=1)
    width, nuisance = int(is_used.sum()), int(is_used[:q].sum())
    rows = _Standardized(frame.scores(ranks=ranks), partial(_residuals, columns[:q], ends))
    residual = n - ends.size - width
    return StatisticMap(
        map_statistics.MapModel(
            map_statistics.LINEAR, width, nuisance, ends, frame.sign, columns[is_used]
        ),
        Shuffles(basis[is_used], shuffle),
        rows,
        rows,
        f"the {'F' if as_f else 't'} statistic" + " of the ranks" * ranks,
        (width - nuisance, residual) if as_f else (residual,),
    )


def welch(frame: ModelFrame) -> StatisticMap:
    """Give Welch's t, of the values less their stratum's mean."""
    ends, members = frame.stratum_ends, 1.0 * (frame.groups == np.arange(2)[:, None])
    rows = _Standardized(frame.scores(), partial(_centred, ends))
    model = map_statistics.MapModel(map_statistics.STUDENTIZED, 2, 0, ends, frame.sign)
    shuffles = Shuffles(members, Shuffle(ends, frame.groups))
    return StatisticMap(
        model, shuffles, rows, rows, "Welch's t", (frame.groups.size - ends.size - 1,)
    )


def flipped_welch(frame: ModelFrame, *, undefined: float = 0.0) -> StatisticMap:
    """Give Welch's t, of the values less their stratum's mean and with their signs flipped."""
    shuffled, first = welch(frame), frame.tested_columns
    model = shuffled.model._replace(
        form=map_statistics.FLIPPED_GROUPS, width=1, unmoved=first, undefined=undefined
    )
    return replace(shuffled, model=model, resampling=SignFlips(first.size, mirrored=not frame.sign))


def flipped(frame: ModelFrame, *, ranks: bool) -> StatisticMap:
    """Give the one-sample t, of the values or of their signed ranks."""
    n, rows = frame.groups.size, _Standardized(frame.scores(ranks=ranks, signed=True), None)
    model = map_statistics.MapModel(map_statistics.FLIPPED, 1, 0, np.array([n]), frame.sign)
    title = "the one-sample t statistic" + " of the signed ranks" * ranks
    return StatisticMap(model, SignFlips(n, mirrored=frame.sign == 0), rows, rows, title, (n - 1,))


def bootstrapped(frame: ModelFrame) -> StatisticMap:
    """Give the t of one group, or Welch's of two. Each group is centred before it is drawn from."""
    ends = np.bincount(frame.groups).cumsum()
    scores, is_one = frame.scores(signed=ends.size == 1), ends.size == 1
    return StatisticMap(
        map_statistics.MapModel(map_statistics.STUDENTIZED, ends.size, 0, ends, frame.sign),
        Bootstraps(frame.groups),
        _Standardized(scores, partial(_centred, ends)),
        _Standardized(scores, None if is_one else partial(_centred, ends[-1:])),
        "the one-sample t statistic" if is_one else "Welch's t",
        (int(ends[-1]) - ends.size,),
    )


def of_contrasts(parts: Sequence[StatisticMap]) -> StatisticMap:
    """Join contrasts of the same samples. Their rows are alike, and one shuffle moves all."""
    shuffles = [part.resampling for part in parts if isinstance(part.resampling, Shuffles)]
    classes = np.unique([one.shuffle.classes for one in shuffles], axis=1, return_inverse=True)[1]
    shuffle = Shuffle(shuffles[0].shuffle.ends, classes.ravel())
    # A contrast that the strata absorb has no column. Its rows are skipped, but keep their place.
    widest = max(parts, key=lambda part: part.model.width)

    def stacked(tables: list[Floats]) -> Floats:
        width = widest.model.width
        return np.vstack([np.pad(table, ((0, width - len(table)), (0, 0))) for table in tables])

    model = widest.model._replace(unmoved=stacked([part.model.unmoved for part in parts]))
    joined = Shuffles(stacked([one.columns for one in shuffles]), shuffle)
    return replace(widest, model=model, resampling=joined, contrasts=len(parts))
