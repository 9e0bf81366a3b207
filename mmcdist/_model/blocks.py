"""Blocks of samples, such as a subject's visits, that trade places whole and keep their order."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._model.resampling import Resampling, Shuffle


class BlockLayout(NamedTuple):
    """The blocks of a pool may trade places. They have one size, and successive numbers."""

    of_sample: Ints  # (n,)
    pool_ends: Ints  # (pools,), the block after each one's last

    @classmethod
    def of(cls, blocks: Ints, strata: Ints) -> Self:
        """Pool the blocks that have one stratum and one size. Both arrays are by sample."""
        keys = [strata, np.bincount(blocks)[blocks], blocks]
        distinct, of_sample = np.unique(keys, axis=1, return_inverse=True)
        sizes = np.unique(distinct[:2], axis=1, return_counts=True)[1]
        return cls(of_sample.ravel(), sizes.cumsum())

    @classmethod
    def of_flips(cls, blocks: Ints) -> Self:
        """Let each block trade places with its image, where each sample is followed by its own."""
        both = np.repeat(blocks, 2)
        return cls.of(2 * both + np.arange(both.size) % 2, both)


class WholeBlocks(Resampling):
    """A shuffle of blocks. Its picks are samples, as those of any shuffle are."""

    def __init__(self, layout: BlockLayout, ends: Ints, columns: Floats) -> None:
        """Swapping two blocks that agree in all of a design's (columns, n) changes nothing."""
        self.ends, self._of_sample = ends, layout.of_sample
        self._members, sizes = np.argsort(self._of_sample, kind="stable"), np.bincount(layout[0])
        self._starts = sizes.cumsum() - sizes
        self._within = np.argsort(self._members) - self._starts[self._of_sample]
        kinds = np.split(Shuffle.of_columns(ends, columns).classes[self._members], self._starts[1:])
        classes = pd.factorize(
            np.array([kind.astype(">u4").tobytes() for kind in kinds], object), True
        )[0]
        self._shuffle = Shuffle(layout.pool_ends, classes)
        self.arrangements = self._shuffle.arrangements

    def _samples(self, blocks: Array) -> Array:
        return self._members[self._starts[blocks][:, self._of_sample] + self._within]

    def design(self, columns: Floats, picks: Array) -> Floats:
        return columns[:, picks]

    def draw(self, key: Array, block: int, size: int) -> Array:
        return self._samples(self._shuffle.draw(key, block, size))

    def pilot(self, key: Array, size: int) -> Array:
        return self._samples(self._shuffle.pilot(key, size))

    def each(self, part: range) -> Iterator[Array]:
        return map(self._samples, self._shuffle.each(part))

    def joined(self, others: Sequence["WholeBlocks"]) -> "WholeBlocks":
        both = copy.copy(self)
        both._shuffle = self._shuffle.joined([one._shuffle for one in others])
        both.arrangements = both._shuffle.arrangements
        return both
