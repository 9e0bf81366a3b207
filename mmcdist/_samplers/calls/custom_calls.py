"""The sampler for a user's function that counts one hypothesis's exceedances."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mmcdist._arrays import Ints
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, RowFailure, Sampler, spread_layout

_LEAST_CALL = 1000  # draws; a batch of no more is one call, so that the function can vectorize


class CustomSampler(Sampler):
    """Calls ``draw(row, size, rng)`` for each row and block, and checks the answer."""

    knows_cost = False

    def __init__(self, draw: Callable[..., Any]) -> None:
        self._draw = draw

    def layout(self, rows: int, size: int) -> Layout:
        return spread_layout(rows, size, largest_block=2**20, least_block=_LEAST_CALL)

    def resample_cost(self, rows: int) -> float:
        return float(rows)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        def total(row: int, blocks: Blocks) -> int:
            return sum(self._ask(row, size, blocks.rng(b, row)) for b, size in blocks.each())

        return np.array([[total(row, blocks) for row in rows.tolist()] for blocks in batches])

    def _ask(self, row: int, size: int, rng: np.random.Generator) -> int:
        try:
            answer = self._draw(row, size, rng)
        except Exception as error:
            raise RowFailure(row, f"draw raised {error!r}") from error
        if isinstance(answer, np.ndarray) and answer.ndim == 0:
            answer = answer.item()
        number = isinstance(answer, Real) and not isinstance(answer, bool)
        if number and 0 <= answer <= size and answer == int(answer):
            return int(answer)
        raise RowFailure(
            row,
            f"draw returned {answer!r:.80} for n = {size}, but it must return the number of "
            "exceedances, a whole number from 0 to n",
        )
