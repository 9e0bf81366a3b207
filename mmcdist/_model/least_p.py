"""The floor under a linear model's p-values.

Let w span what is tested, less what the covariates explain. A shuffle that leaves that span where
it is keeps w·e and e·e, and can only give more of the residuals e to the covariates. So it is an
exceedance, whatever the data. In a balanced design w has few values, and such shuffles are many.
"""

import math
from collections import Counter

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._model.blocks import BlockLayout
from mmcdist._model.model_frame import ModelFrame

_DIGITS = 9  # to which two samples' weights must agree
_NEGLIGIBLE = 1e-30  # a floor so low that no factor of it matters


def least_p(frame: ModelFrame, tested: Floats) -> float:
    """Give the share of those shuffles. `tested` is an orthonormal w, as (columns, n)."""
    tested = np.round(tested[tested.any(axis=1)], _DIGITS) + 0.0
    share = 1 / frame.resampling(tested).arrangements
    if share < _NEGLIGIBLE or frame.sign:
        return share
    return min(share * _relabellings(frame, tested), 1.0)


def _relabellings(frame: ModelFrame, tested: Floats) -> int:
    """Count the arrangements of w that have its span: −w, or groups of one size in any order."""
    n = tested.shape[1]
    layout = frame.blocks or BlockLayout(np.arange(n), frame.stratum_ends)
    classes = np.unique(tested, axis=1, return_inverse=True)[1].ravel()
    if len(tested) > 1 and classes.max() == len(tested):
        patterns = Counter(_contents(layout, 1 * (classes == x)) for x in range(classes.max() + 1))
        is_whole = frame.blocks is None or all(
            len(set(x)) == 1 for _, x in _contents(layout, classes)
        )
        return math.prod(map(math.factorial, patterns.values())) if is_whole else 1
    both = np.unique(np.hstack([tested, 0.0 - tested]), axis=1, return_inverse=True)[1].ravel()
    return 1 + (_contents(layout, both[:n]) == _contents(layout, both[n:]))


def _contents(layout: BlockLayout, classes: Ints) -> tuple[tuple[int, tuple[int, ...]], ...]:
    """List each block's pool and its samples' classes, in an order that no shuffle changes."""
    members = np.argsort(layout.of_sample, kind="stable")
    blocks = np.split(classes[members], np.bincount(layout.of_sample).cumsum()[:-1])
    pools = np.searchsorted(layout.pool_ends, np.arange(len(blocks)), "right").tolist()
    return tuple(sorted(zip(pools, (tuple(block.tolist()) for block in blocks), strict=True)))
