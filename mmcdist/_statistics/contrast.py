"""The t or F of a contrast in any linear model. `linear` has the statistic and its resamples.

For a lone tested column with the partial correlation r and d residual degrees of freedom, the
slope is r s and its standard error s √((1 − r²) / d), where s is the slope at r = 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._model import mirror
from mmcdist._model.blocks import BlockLayout
from mmcdist._model.derived_rows import Reordered
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.partition import Partition, independent
from mmcdist._model.row_survey import RowSurvey, together
from mmcdist._samplers.maps.map_sampler import EachRowSampler
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._statistics.linear import Fit, Linear
from mmcdist._statistics.means import OneMean, TwoMeans
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import PreparedStatistic

_TOO_FEW = "the values are too few for the model"


@dataclass(frozen=True)
class TContrast(Linear):
    """`plain` is a quicker test with the same p-values, if there is one."""

    scale: float = 1.0  # of the slope
    plain: Model | None = None

    @property
    def _what(self) -> str:
        return "tested part of the design"

    def report(self, fit: Fit) -> tuple[Floats, Floats]:
        return np.sign(fit.correlation) * np.sqrt(fit.f), fit.slope * self.scale / fit.step

    def tabulate(self, fit: Fit) -> dict[str, Array]:
        error = fit.full_slope * np.sqrt((1 - fit.correlation**2) / fit.residual)
        is_known = (fit.tested > 0) & (fit.residual > 0) & (not self.is_f)
        return {
            "coefficient": np.where(is_known, fit.slope * self.scale / fit.step, np.nan),
            "standard_error": np.where(is_known, error * self.scale / fit.step, np.nan),
            "df_contrast": fit.tested.astype(np.int64),
            "df_residual": np.maximum(fit.residual, 0).astype(np.int64),
        }

    def as_map(self) -> StatisticMap:
        return self.plain.as_map() if self.plain else super().as_map()

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        whole = self.frame.blocks and EachRowSampler(self.as_map())

        def conclude(found: list[Any]) -> PreparedStatistic:
            fitted, counted = found[0], found[-1]
            fitted.skips.setdefault(_TOO_FEW, fitted.columns["df_residual"] < 1)
            if not whole:
                return replace(fitted, sampler=counted.sampler, smallest_p=counted.smallest_p)
            ties = 2 if self.frame.flips_blocks and not self.frame.sign else 1  # with all flipped
            of_any_row = ties / whole.exact_totals(np.arange(self.frame.matrix.shape[0]))
            smallest = np.where(self.frame.scores().has_gaps, of_any_row, fitted.smallest_p)
            return replace(fitted, sampler=whole, smallest_p=smallest)

        plain = [self.plain.by_row()] if self.plain else []
        return together([super().by_row(), *plain]).then(conclude)


class FContrast(TContrast):
    """Several columns. The effect is the share that they explain of what the others leave."""

    is_f = True

    def report(self, fit: Fit) -> tuple[Floats, Floats]:
        return fit.f, fit.correlation**2


def of_partition(
    samples: ModelFrame,
    split: Partition,
    blocks: Ints | None,
    *,
    flips: bool,
    subjects: Ints | None = None,
) -> TContrast:
    """Give the model of one contrast, whose frame is one of shuffles.

    `subjects` have means of their own in the model, and flip whole.
    """
    if subjects is not None and np.bincount(subjects).max() == 2:
        return of_partition(*_in_strata(samples, split, subjects), None, flips=False)
    blocks = blocks if subjects is None else subjects
    tested, nuisance, is_t = split.tested, split.nuisance, len(split.tested) == 1
    if flips and split.has_mean and samples.stratum_ends.size == 1:
        nuisance = np.vstack([np.ones(samples.groups.size), nuisance])
    covariates = nuisance.T if nuisance.size else None
    frame = replace(samples, trait=tested.T, covariates=covariates, sign=samples.sign * is_t)
    is_plain = is_t and covariates is None and blocks is None
    levels = np.unique(tested)
    plain: Model | None = None
    if flips or not split.has_mean:
        if is_plain and flips and levels.size == 1 and levels[0] > 0:
            plain = OneMean(frame)
        frame = mirror.mirrored(frame, blocks, flips=flips)
    elif blocks is not None:
        frame = replace(frame, blocks=BlockLayout.of(blocks, frame.strata), clusters=blocks)
    elif is_plain and levels.size == 2:
        plain = TwoMeans(replace(frame, trait=None, groups=1 * (tested[0] == levels[0])))
    return (TContrast if is_t else FContrast)(frame, scale=split.scale, plain=plain)


def _in_strata(samples: ModelFrame, split: Partition, pairs: Ints) -> tuple[ModelFrame, Partition]:
    """Make pairs the strata. A pair's residuals are e and −e, so to swap them is to flip both."""
    if np.array_equal(pairs, samples.strata):
        return samples, split
    order = np.argsort(pairs, kind="stable")
    ends = np.bincount(pairs).cumsum()
    earlier_strata = samples.strata == np.arange(samples.stratum_ends.size)[:, None]
    nuisance = np.vstack([earlier_strata, split.nuisance])[:, order]
    return (
        replace(samples, matrix=Reordered(samples.matrix, order), stratum_ends=ends),
        split._replace(
            tested=split.tested[:, order], nuisance=nuisance[independent(nuisance, ends)]
        ),
    )


def adjusted_mean(frame: ModelFrame, ranks: bool) -> TContrast:
    """Test the intercept of a model with the frame's covariates, by sign flips."""
    return TContrast(mirror.mirrored(replace(frame, trait=np.ones(frame.groups.size))))


def adjusted_mean_difference(frame: ModelFrame, ranks: bool) -> TContrast:
    """Do the same for the differences of pairs."""
    return TContrast(mirror.of_differences(frame))
