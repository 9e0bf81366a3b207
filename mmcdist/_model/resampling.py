"""The ways to resample: shuffles, sign flips and bootstraps, at random or all in turn."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Floats, Ints, Mask, rows_at_once
from mmcdist._kernels import rng
from mmcdist._model.strata import segment_sums

MOST_ARRANGEMENTS = 1e8  # that are ever listed one by one
_LISTED_AT_ONCE = 4096


class Resampling(ABC):
    """A resample is a row of picks, one for each sample."""

    ends: Ints  # of the strata or groups that picks stay within; empty if they pick no samples

    @cached_property
    def plan(self) -> rng.DrawPlan:
        """How the kernels draw the picks."""
        raise NotImplementedError

    @cached_property
    def unmoved(self) -> Array:
        """The picks that give the data as it is, as (1, n)."""
        return np.arange(self.ends[-1])[None]

    @cached_property
    def arrangements(self) -> float:
        """The number of distinct resamples, if they can be listed."""
        return np.inf

    @abstractmethod
    def design(self, columns: Floats, picks: Array) -> Floats:
        """Give what the picks make of a design's (columns, n), as (columns, resamples, n)."""

    def each(self, part: range) -> Iterator[Array]:
        """List a range of the arrangements."""
        raise NotImplementedError

    def draw(self, key: Array, block: int, size: int) -> Array:
        """Give the random picks of one block."""
        picks: Array = rng.draw(self.plan, key, block, size)
        return picks

    def drawn(self, blocks: rng.Blocks) -> Iterator[Array]:
        """Give those of each block."""
        return (self.draw(blocks.key, block, size) for block, size in blocks.each())

    def pilot(self, key: Array, size: int) -> Array:
        """Draw resamples that are the same whichever arrangement was observed."""
        return self.draw(key, 0, size)

    def joined(self, others: Sequence[Any]) -> "Resampling":
        """Give what moves the designs of this and of others like it at once."""
        return self


def shuffle_plan(ends: Ints, depths: Ints | None = None) -> rng.DrawPlan:
    """Plan the first `depths` picks of a shuffle of each stratum, or all of them."""
    sizes = np.diff(ends, prepend=0)
    places, stratum_end = np.arange(ends[-1]), np.repeat(ends, sizes)
    if depths is not None:
        wanted = places < np.repeat(ends - sizes + depths, sizes)
        places, stratum_end = places[wanted], stratum_end[wanted]
    return rng.make_plan(places, stratum_end - places, replace=False)


@dataclass(eq=False)
class Shuffle(Resampling):
    """Samples change places within strata. Swapping two samples of one class changes nothing."""

    ends: Ints
    classes: Ints

    @classmethod
    def of_columns(cls, ends: Ints, columns: Floats) -> Self:
        """Put samples in one class if they agree in all of a design's (columns, n)."""
        return cls(ends, np.unique(columns, axis=1, return_inverse=True)[1].ravel())

    @classmethod
    def of_pairs(cls, pairs: int) -> Self:
        """Swap the two samples of each pair, or leave them."""
        return cls(np.arange(1, pairs + 1) * 2, np.arange(2 * pairs) % 2)

    def design(self, columns: Floats, picks: Array) -> Floats:
        return columns[:, picks]

    @cached_property
    def plan(self) -> rng.DrawPlan:
        return shuffle_plan(self.ends)

    def pilot(self, key: Array, size: int) -> Array:
        return self.by_cell[self.draw(key, 0, size)]

    def joined(self, others: Sequence["Shuffle"]) -> "Shuffle":
        return Shuffle.of_columns(self.ends, np.array([one.classes for one in (self, *others)]))

    @cached_property
    def strata(self) -> Ints:
        """Each sample's stratum."""
        return np.repeat(np.arange(self.ends.size), np.diff(self.ends, prepend=0))

    @cached_property
    def _cells(self) -> Ints:
        """Each sample's class within its stratum, numbered across strata."""
        cells = self.strata * (self.classes.max() + 1) + self.classes
        return np.unique(cells, return_inverse=True)[1]

    @cached_property
    def by_cell(self) -> Ints:
        """The samples, sorted by class within each stratum."""
        return np.argsort(self._cells, kind="stable")

    def within(self, present: Mask) -> "Shuffle":
        """Keep some samples, and the strata that hold any."""
        ends = np.unique(np.cumsum(present, dtype=np.int64)[self.ends - 1])
        return Shuffle(ends[ends > 0], self.classes[present])

    def arrangements_among(self, present: Mask) -> Floats:
        """Count each row's distinct arrangements: exactly, up to `MOST_ARRANGEMENTS`."""
        counts, has_gaps = np.full(len(present), self.arrangements), ~present.all(axis=1)
        if has_gaps.any():
            counts[has_gaps] = self._multinomials(present[has_gaps])
        return counts

    @cached_property
    def arrangements(self) -> float:
        return float(self._multinomials(np.ones((1, self.classes.size), bool))[0])

    def _multinomials(self, present: Mask) -> Floats:
        """Give Π (a stratum's size)! / Π (a cell's size)!, or at most e**700."""
        log_factorial = special.gammaln(np.arange(self.classes.size + 1) + 1)
        cells = segment_sums(present[:, self.by_cell], np.bincount(self._cells).cumsum())
        logs = log_factorial[segment_sums(present, self.ends).astype(int)].sum(axis=1)
        logs -= log_factorial[cells.astype(int)].sum(axis=1)
        return np.rint(np.exp(np.minimum(logs, 700)))

    def each(self, part: range) -> Iterator[Array]:
        """An entry is a sample of the class that lands there."""
        cells = self._cells
        arrangement = np.unique(cells, return_index=True)[1][cells]
        arrangement = np.sort(arrangement).astype(np.uint32)
        step = min(4096, rows_at_once(cells.size))
        for first in range(0, part.stop, step):
            orders = rng.next_arrangements(arrangement, self.ends, min(step, part.stop - first))
            if first + len(orders) > part.start:
                yield orders[max(part.start - first, 0) :]


class SignFlips(Resampling):
    """Each sample keeps its sign or flips it. If `mirrored`, flipping all changes nothing.

    `blocks` numbers the samples that share a sign.
    """

    def __init__(self, n: int, *, mirrored: bool = False, blocks: Ints | None = None) -> None:
        self.blocks = blocks
        self._signs = n if blocks is None else int(blocks.max()) + 1
        self.plan = rng.make_plan(np.zeros(self._signs), np.full(self._signs, 2), replace=True)
        self.ends = np.empty(0, np.int64)
        self.unmoved = np.zeros((1, n), np.uint32)
        self.arrangements = 2.0 ** min(self._signs - mirrored, 1000)

    def _by_sample(self, signs: Array) -> Array:
        return signs if self.blocks is None else signs.take(self.blocks, axis=1)

    def design(self, columns: Floats, picks: Array) -> Floats:
        return (1 - 2.0 * picks) * columns[:, None]

    def draw(self, key: Array, block: int, size: int) -> Array:
        return self._by_sample(super().draw(key, block, size))

    def each(self, part: range) -> Iterator[Array]:
        for first in part[::_LISTED_AT_ONCE]:
            numbers = np.arange(first, min(first + _LISTED_AT_ONCE, part.stop))
            yield self._by_sample(numbers[:, None] >> np.arange(self._signs) & 1)


class Bootstraps(Resampling):
    """Each group is drawn from with replacement. The samples are sorted by group."""

    def __init__(self, groups: Ints) -> None:
        sizes = np.bincount(groups)
        self.ends = sizes.cumsum()
        self.plan = rng.make_plan((self.ends - sizes)[groups], sizes[groups], replace=True)

    def design(self, columns: Floats, picks: Array) -> Floats:
        """Weigh each sample by how often it is drawn."""
        cells = picks + np.arange(len(picks))[:, None] * picks.shape[1]
        times = np.bincount(cells.ravel(), minlength=picks.size).reshape(picks.shape)
        return times * columns[:, None]


def subsets_among(sizes: Floats, needs: Floats) -> Floats:
    """Count as `arrangements_among` does, for so many of each stratum's samples (axis 1)."""
    logs = (
        special.gammaln(sizes + 1) - special.gammaln(needs + 1) - special.gammaln(sizes - needs + 1)
    )
    return np.rint(np.exp(np.minimum(logs.sum(axis=1), 700)))


def enumeration_cost(arrangements: Floats, per_resample: float) -> Floats:
    """Count the operations to go through every arrangement."""
    return np.where(arrangements <= MOST_ARRANGEMENTS, arrangements, np.inf) * per_resample
