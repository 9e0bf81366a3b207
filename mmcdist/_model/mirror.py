"""Turns a linear model's sign flips into shuffles, so that they need no kernels of their own.

Each sample (y, x) becomes the stratum {(y, x), (−y, −x)}. Its mean is 0, so taking it off changes
nothing, and costs the one degree of freedom that the copy adds. The fit is then that of the model
as it is given, with or without an intercept, and swapping the two flips the residual's sign.
"""

from dataclasses import replace

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._model.blocks import BlockLayout
from mmcdist._model.derived_rows import Partners
from mmcdist._model.model_frame import ModelFrame


def mirrored(frame: ModelFrame, blocks: Ints | None = None, *, flips: bool = True) -> ModelFrame:
    """Flip samples or whole `blocks`. Without `flips` they are shuffled, each with its image."""
    n, has_strata = frame.groups.size, frame.stratum_ends.size > 1
    means = 1.0 * (frame.strata == np.arange(frame.stratum_ends.size * has_strata)[:, None])
    moved, layout = np.repeat(np.arange(n) if blocks is None else blocks, 2), None
    if not flips:
        layout = BlockLayout.of(moved, 0 * moved)
    elif blocks is not None:
        layout = BlockLayout.of_flips(blocks)
    clusters = np.repeat(frame.strata, 2) if has_strata and blocks is None else moved
    nuisance = np.vstack([means, frame.nuisance_columns])
    in_pairs = _in_pairs(
        frame, Partners(frame.matrix, negate=True), frame.tested_columns, nuisance, -1
    )
    return replace(in_pairs, blocks=layout, clusters=clusters)


def of_differences(frame: ModelFrame) -> ModelFrame:
    """Test the mean of the first half of the columns less the second. Covariates are by pair.

    A pair is its own mirror image once its mean is taken off, so nothing need be subtracted.
    """
    everyone = np.ones((1, frame.groups.size // 2))
    pairs = Partners(frame.matrix, negate=False)
    return _in_pairs(frame, pairs, everyone, frame.nuisance_columns, 0)


def _in_pairs(
    frame: ModelFrame, matrix: Partners, tested: Floats, nuisance: Floats, image: int
) -> ModelFrame:
    """The second of each pair has `image` times the first one's row of the design."""
    pairs = tested.shape[1]
    trait, covariates = (np.kron(x, [1, image]).T + 0.0 for x in (tested, nuisance))
    return replace(
        frame,
        matrix=matrix,
        groups=np.zeros(2 * pairs, np.int64),
        stratum_ends=2 * np.arange(1, pairs + 1),
        trait=trait,
        covariates=covariates if covariates.size else None,
        is_mirrored=True,
        clusters=np.arange(2 * pairs) // 2,
    )
