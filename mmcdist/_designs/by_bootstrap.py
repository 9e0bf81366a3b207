"""Tests that draw with replacement."""

from typing import Any

from mmcdist._designs.base import Test, build_on_matrix, checked_options
from mmcdist._designs.matrix import as_matrix
from mmcdist._designs.samples import Samples
from mmcdist._errors import InputError


class Bootstrap(Test):
    """Studentized bootstrap tests of each row's mean, or of the difference of two means.

    Each group is centred on its own mean, so that the null hypothesis holds, and is then drawn
    from with replacement. Unlike a permutation test, it lets the groups differ in shape. It
    holds its level only approximately, and skips a row in which a group has no variation.

    Parameters
    ----------
    data
        As in `TwoSample`.
    groups : array_like, Series or str, optional
        As in `TwoSample`. Without groups, the test is of a mean of 0.
    alternative, contrast
        As in `TwoSample`.
    """

    def __init__(
        self, data: Any, groups: Any = None, *, alternative: str = "two-sided", contrast: Any = None
    ) -> None:
        options = checked_options("t", ["t"], alternative)
        matrix = as_matrix(data, annotation=groups)
        samples = Samples(matrix)
        if groups is not None:
            samples.add_two_groups(groups, contrast, alternative)
        elif contrast is not None:
            raise InputError("A contrast needs groups. Pass them, or drop the contrast.")
        self._built = build_on_matrix("bootstrap", matrix, samples, options, "t")
