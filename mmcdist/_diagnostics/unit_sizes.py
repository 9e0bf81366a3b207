"""Units whose numbers of samples differ by group.

The mean of k samples has the third cumulant κ / k², so that of few skewed samples is mostly below
its expectation. The groups' means then differ in shape, though their samples are all alike. With w
the tested column and V the variance of a mean, ranks are off by about Σ w κ / (15 k² V^1.5)
standard errors, and a difference in means has the skewness Σ w³ κ / (k² V^1.5). Shuffles reproduce
only what a stratum's means have in common.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._model.model_columns import basis_among
from mmcdist._model.strata import stratum_centred
from mmcdist._model.units import sets_of

_UNEVEN = 1.5  # the ratio of two groups' typical sizes
_MOST_BIAS, _MOST_SKEW = 0.35, 0.25
_SAFE = 0.3  # of those, which a remedy may leave
_LIMITS = 17  # quantiles of the sizes, that are tried as the least and the most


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
    study = _Study(excerpt, float(np.mean(shape)), max(np.mean(seen) - np.mean(1 / sizes), 0))
    if not study.harm(sizes) > 1 or not excerpt.is_no_chance(1 / sizes, excerpt.tested):
        return None
    few, many = typical.argmin(), typical.argmax()
    return (
        f"A unit has about {typical[few]:,.0f} samples in {excerpt.group_name(few)} and "
        f"{typical[many]:,.0f} in {excerpt.group_name(many)}. The mean of fewer skewed or sparse "
        "values has another shape, so this test rejects too many true null hypotheses, whichever "
        f"statistic it takes. {study.remedy(sizes)} Do so for this comparison alone: test any "
        "others in a run of their own, with all of their samples."
    )


@dataclass(frozen=True)
class _Study:
    """Judges the units' means, were they made of other numbers of samples. 0 leaves one out."""

    excerpt: Excerpt
    shape: float  # κ / V^1.5, with the numbers as they are
    between: float  # the variance between units, where that of a sample is 1

    def _tested(self, sizes: Ints) -> Floats:
        excerpt = self.excerpt
        [basis] = basis_among(excerpt.columns, sizes[None] > 0, excerpt.frame.stratum_ends)
        return np.nan_to_num(basis[len(excerpt.frame.nuisance_columns) :])

    def harm(self, sizes: Ints) -> float:
        """Give the bias or the skewness, as a multiple of what is allowed."""
        tested = self._tested(sizes)
        inverse = 1 / np.maximum(sizes[None], 1)
        [excess] = stratum_centred(inverse**2, sizes[None] > 0, self.excerpt.frame.stratum_ends)
        if self.excerpt.ranks:
            return self.shape * float(np.linalg.norm(tested @ excess)) / 15 / _MOST_BIAS
        return self.shape * float(np.linalg.norm(tested**3 @ excess)) / _MOST_SKEW

    def information(self, sizes: Ints) -> float:
        """Give the squared t that an effect of a given size would have."""
        tested = self._tested(sizes)
        effect = np.square((tested * self.excerpt.columns[-len(tested) :]).sum(axis=1)).sum()
        variance = np.square(tested).sum(axis=0) @ (self.between + 1 / np.maximum(sizes, 1))
        return float(np.nan_to_num(effect / variance))

    def remedy(self, sizes: Ints) -> str:
        """Find the least and the most samples for a mean that do no harm, and lose the least."""
        groups = self.excerpt.frame.groups
        best = (0.0, int(sizes.min()), int(sizes.min()))
        limits = np.unique(np.quantile(sizes, np.linspace(0, 1, _LIMITS), method="lower")).tolist()
        for least, most in itertools.combinations_with_replacement(limits, 2):
            trial = np.where(sizes < least, 0, np.minimum(sizes, most))
            keeps_most = (2 * np.bincount(groups, trial > 0) > np.bincount(groups)).all()
            variances = [self.between + np.mean(1 / x[x > 0]) for x in (sizes, trial)]
            changed = replace(self, shape=self.shape * (variances[0] / variances[1]) ** 1.5)
            if keeps_most and changed.harm(trial) < _SAFE:
                best = max(best, (self.information(trial), least, most))
        _, least, most = best
        steps = [f"draw at most {most:,} samples at random from each unit and group"]
        steps = steps if most < sizes.max() else []
        if left_out := np.count_nonzero(sizes < least):
            steps.append(
                f"leave out a unit's samples of a group where they are fewer than {least:,} "
                f"({left_out:,} of {sizes.size:,} cases)"
            )
        return f"{', and '.join(steps).capitalize()}."
