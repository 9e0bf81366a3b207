"""GSEA's signal-to-noise ratio, by which genes may be ranked.

    (mean₁ − mean₂) / (s₁ + s₂),

where each standard deviation s is raised to at least a fifth of its mean's size, and is 0.2 if it
is still 0.
"""

import numpy as np

from mmcdist._arrays import Floats, Mask
from mmcdist._kernels.map_statistics import SIGNAL_TO_NOISE, MapModel
from mmcdist._model.derived_rows import RestoredDigits
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import Shuffle
from mmcdist._samplers.maps.statistic_map import StatisticMap


def signal_to_noise(values: Floats, first: Mask) -> float:
    """Define it for one row. A resample shuffles the marks of the `first` group within strata."""
    a, b = values[first], values[~first]
    noise = sum(max(x.std(ddof=1), 0.2 * abs(x.mean())) or 0.2 for x in (a, b))
    return float((a.mean() - b.mean()) / noise)


def as_map(frame: ModelFrame) -> StatisticMap:
    """Give every row's ratio in one resample."""
    first, rows = frame.tested_columns, RestoredDigits(frame.matrix, frame.bits, signed=True)
    model = MapModel(SIGNAL_TO_NOISE, 1, 0, np.array([int(first.sum())]), 0)
    shuffle, degrees = Shuffle(frame.stratum_ends, frame.groups), (first.size - 2,)
    return StatisticMap(model, shuffle, first, rows, rows, "the signal-to-noise ratio", degrees)
