"""Units whose numbers of samples differ by group.

The mean of k samples has the third cumulant κ / k², so that of few skewed samples is mostly below
its expectation. The groups' means then differ in shape, though their samples are all alike. With w
the tested column and V the variance of a mean, ranks are off by about Σ w κ / (15 k² V^1.5)
standard errors, and a difference in means has the skewness Σ w³ κ / (k² V^1.5). Shuffles reproduce
only what a stratum's means have in common.
"""

import numpy as np

from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._model.strata import stratum_centred
from mmcdist._model.units import sets_of

_UNEVEN = 1.5  # the ratio of two groups' typical sizes
_MOST_BIAS, _MOST_SKEW = 0.35, 0.25


def of_means(excerpt: Excerpt) -> str | None:
    """Check any statistic of the units' means."""
    samples = excerpt.samples
    if samples.units is None or not excerpt.tested.size:
        return None
    sets, frame = sets_of(samples)[1], excerpt.frame
    sizes = np.bincount(sets)
    typical = np.bincount(frame.groups) / np.bincount(frame.groups, 1 / sizes)
    if typical.max() < _UNEVEN * typical.min():
        return None

    rows = np.arange(samples.matrix.shape[0])
    values, means = samples.matrix.read(rows).dense(), frame.matrix.read(rows).dense()
    within = np.nan_to_num(values - means[:, sets])
    scale, degrees = np.linalg.norm(within, axis=1), (sizes - 1).sum()
    if not (varies := scale > 0).any():
        return None
    scale = scale[varies, None] / np.sqrt(degrees)  # so that a sample's variance is 1
    within, means = within[varies] / scale, means[varies] / scale
    third = (within**3).sum(axis=1) / ((sizes - 1) * (sizes - 2) / sizes).sum()
    if not third.mean() ** 2 > 9 * 6 / degrees / independent_rows(within):
        return None

    # Differences between the units add to each mean's variance, and so hide its shape.
    ends, present = frame.stratum_ends, means == means
    left = stratum_centred(np.nan_to_num(means), present, ends)
    left -= left @ excerpt.tested.T @ excerpt.tested
    seen = np.square(left).sum(axis=1) / max(sizes.size - ends.size - len(excerpt.tested), 1)
    shape = abs(third) / np.maximum(seen, np.mean(1 / sizes)) ** 1.5
    excess = stratum_centred(1 / sizes[None] ** 2, present[:1] | True, ends)[0]
    if excerpt.ranks:
        harm = np.linalg.norm(excerpt.tested @ excess) / 15 / _MOST_BIAS
    else:
        harm = np.linalg.norm(excerpt.tested**3 @ excess) / _MOST_SKEW
    if not harm * np.mean(shape) > 1 or not excerpt.is_no_chance(1 / sizes, excerpt.tested):
        return None
    few, many = typical.argmin(), typical.argmax()
    return (
        f"A unit has about {typical[few]:,.0f} samples in {excerpt.group_name(few)} and "
        f"{typical[many]:,.0f} in {excerpt.group_name(many)}. The mean of fewer skewed or sparse "
        "values has another shape, so this test rejects too many true null hypotheses, whichever "
        "statistic it takes. Draw the same number of samples at random from each unit and group, "
        "and test those."
    )
