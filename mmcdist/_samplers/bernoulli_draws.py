"""The sampler for simulations, whose exceedances come straight from a probability."""

from collections.abc import Sequence

import numpy as np

from mmcdist._arrays import Floats, Ints, pieces
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, Sampler

_STRIP = 2**16


class BernoulliSampler(Sampler):
    """Draws a whole batch as one binomial number, with a stream for each strip."""

    knows_cost = False

    def __init__(self, p: Floats) -> None:
        self._p = p

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(_STRIP, size)

    def resample_cost(self, rows: int) -> float:
        return float(rows)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        return np.array([self._count(rows, blocks) for blocks in batches])

    def _count(self, rows: Ints, blocks: Blocks) -> Ints:
        [(block, size)] = blocks.each()
        strips = pieces(rows, _STRIP)
        return np.concatenate([blocks.rng(block, s[0]).binomial(size, self._p[s]) for s in strips])
