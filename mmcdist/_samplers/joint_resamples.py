"""Resamples that all rows share, each as the columns of a design that has been moved."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.rng import DrawPlan, make_plan
from mmcdist._model.resampling import Shuffle

_LISTED_AT_ONCE = 4096


class Resampling(ABC):
    """A resample is a row of picks, one for each sample."""

    plan: DrawPlan
    unmoved: Array  # (1, n), the picks that give the data as it is
    arrangements = np.inf  # that are distinct, if they can be listed

    @abstractmethod
    def design(self, picks: Array) -> Floats:
        """Give the columns, of the shape (columns, resamples, n)."""

    def each(self, part: range) -> Iterator[Array]:
        """List a range of the arrangements."""
        raise NotImplementedError


@dataclass
class Shuffles(Resampling):
    """The samples' rows of the design change places, within strata."""

    columns: Floats  # (columns, n)
    shuffle: Shuffle

    def __post_init__(self) -> None:
        n = self.columns.shape[1]
        self.plan, self.unmoved = self.shuffle.plan, np.arange(n)[None]
        self.arrangements = float(self.shuffle.arrangements(np.ones((1, n), bool))[0])

    def design(self, picks: Array) -> Floats:
        return self.columns[:, picks]

    def each(self, part: range) -> Iterator[Array]:
        return self.shuffle.each(part)


class SignFlips(Resampling):
    """Each sample keeps its sign or flips it. If `mirrored`, flipping all changes nothing."""

    def __init__(self, n: int, *, mirrored: bool) -> None:
        self.plan = make_plan(np.zeros(n), np.full(n, 2), replace=True)
        self.unmoved = np.zeros((1, n), np.uint32)
        self.arrangements = 2.0 ** min(n - mirrored, 1000)

    def design(self, picks: Array) -> Floats:
        return (1 - 2.0 * picks)[None]

    def each(self, part: range) -> Iterator[Array]:
        for first in part[::_LISTED_AT_ONCE]:
            numbers = np.arange(first, min(first + _LISTED_AT_ONCE, part.stop))
            yield numbers[:, None] >> np.arange(self.unmoved.size) & 1


class Bootstraps(Resampling):
    """Each group is drawn from with replacement. A column says how often it holds each sample."""

    def __init__(self, groups: Ints) -> None:
        sizes = np.bincount(groups)
        self.plan = make_plan((sizes.cumsum() - sizes)[groups], sizes[groups], replace=True)
        self.unmoved = np.arange(groups.size)[None]
        self._members = groups == np.arange(sizes.size)[:, None]

    def design(self, picks: Array) -> Floats:
        cells = picks + np.arange(len(picks))[:, None] * picks.shape[1]
        times = np.bincount(cells.ravel(), minlength=picks.size).reshape(picks.shape)
        return 1.0 * times * self._members[:, None]
