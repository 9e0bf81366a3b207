"""The sampler for a user's function that gives one resample's statistics for many hypotheses."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, sided
from mmcdist._errors import SamplerError
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.maps.max_t import Steps
from mmcdist._samplers.sampler import Layout, Sampler

_BLOCKS_PER_ROUND = 1024
_CALL_COST = 1e6  # operations, as a guess


def simulated(simulate: Callable[..., Any], rng: np.random.Generator, rows: Ints) -> Array:
    """Call the function, and check its answer."""
    rows = rows.view()
    rows.flags.writeable = False
    try:
        answer = np.asarray(simulate(rng, rows))
    except Exception as error:
        raise SamplerError(f"simulate raised {error!r}.") from error
    if answer.shape != rows.shape or answer.dtype.kind not in "biuf":
        raise SamplerError(
            f"simulate(rng, rows) must return one real number for each of the {rows.size:,} rows, "
            f"but gave {answer.dtype} values of shape {answer.shape}. If it computes all "
            "hypotheses, end it with statistics[rows]."
        )
    return answer


@dataclass
class JointCallSampler(Sampler):
    """The function may use its generator differently for other rows, so a round's stay together."""

    simulate: Callable[..., Any]
    sign: int  # of the alternative; 0 for two-sided
    cutoffs: Floats  # the least statistics that tie, turned so that large ones are extreme
    steps: Steps | None = None  # for max-T
    step_down: bool = False

    knows_cost = False

    def __post_init__(self) -> None:
        self.sharing = "maximum" if self.steps else "resample"

    def of_maxima(self, tested: Ints, observed: Floats, *, step_down: bool) -> tuple[Self, Steps]:
        """Compare the tested hypotheses, with these statistics, with each resample's largest."""
        steps = Steps.of(tested, sided(observed, self.sign), self.cutoffs[tested])
        return replace(self, steps=steps, step_down=step_down), steps

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(rows, math.ceil(size / _BLOCKS_PER_ROUND))

    def resample_cost(self, rows: int) -> float:
        return _CALL_COST

    def _resamples(self, rows: Ints, blocks: Blocks) -> Iterator[Floats]:
        for block, size in blocks.each():
            rng = blocks.rng(block, 0)
            for _ in range(size):
                yield sided(simulated(self.simulate, rng, rows).astype(float), self.sign)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        count = self._count_maxima if self.steps else self._count_each
        return np.array([count(rows, blocks) for blocks in batches])

    def _count_each(self, rows: Ints, blocks: Blocks) -> Ints:
        counts, cutoffs = np.zeros(rows.size, np.int64), self.cutoffs[rows]
        for null in self._resamples(rows, blocks):
            counts += ~(null < cutoffs)  # so that NaN counts as an exceedance
        return counts

    def _count_maxima(self, rows: Ints, blocks: Blocks) -> Ints:
        """A NaN takes no part in a maximum."""
        assert self.steps is not None
        steps, counts = self.steps, np.zeros(self.steps.order.size, np.int64)
        upwards = steps.upwards(self.cutoffs.size)
        for null in self._resamples(np.arange(upwards.size), blocks):
            maxima = np.fmax.accumulate(null[upwards])[::-1][: counts.size]
            counts += ~((maxima if self.step_down else maxima[0]) < steps.cutoffs)
        return steps.by_hypothesis(counts, rows)
