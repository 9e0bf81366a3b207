"""Several tests as one family."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, RowFailure, Sampler

_Call = Callable[[Sampler, Ints, Ints], Array]  # a part, its own rows, and their places in the task


class StackedSampler(Sampler):
    """The rows of each part in turn. Each has `length` rows, and all have one statistic."""

    def __init__(self, parts: Sequence[Sampler], length: int) -> None:
        self._parts, self._length = parts, length
        self.exact_parts, self.knows_cost = parts[0].exact_parts, parts[0].knows_cost

    def _routed(self, rows: Ints, call: _Call, *shape: int) -> Floats:
        out, (owners, own) = np.zeros((*shape, rows.size)), np.divmod(rows, self._length)
        for owner in np.unique(owners).tolist():
            places = np.flatnonzero(owners == owner)
            try:
                out[..., places] = call(self._parts[owner], own[places], places)
            except RowFailure as failure:
                row, problem = failure.args
                failure.args = (owner * self._length + row, problem)
                raise
        return out

    @cached_property
    def tilting(self) -> TiltCosts | None:
        """The parts' average costs."""
        offers = [part.tilting for part in self._parts if part.tilting]
        if not offers:
            return None
        costs = [(offer.bound, offer.draw, offer.bound_over_p) for offer in offers]
        bound, draw, bound_over_p = np.mean(costs, axis=0).tolist()
        return TiltCosts(bound, draw, bound_over_p, max(offer.first_batch for offer in offers))

    def layout(self, rows: int, size: int) -> Layout:
        layouts = [part.layout(rows, size) for part in self._parts]
        return Layout(min(one.strip for one in layouts), min(one.block for one in layouts))

    def resample_cost(self, rows: int) -> float:
        busy = min(rows, len(self._parts))
        costs = [part.resample_cost(math.ceil(rows / busy)) for part in self._parts]
        return busy * sum(costs) / len(costs)

    def extra_costs(self, rows: Ints) -> Floats:
        return self._routed(rows, lambda part, own, _: part.extra_costs(own))

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts = self._routed(rows, lambda part, own, _: part.count(own, batches), len(batches))
        return counts.astype(np.int64)

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return self._routed(rows, lambda part, own, places: part.exact_cost(own, limit[places]))

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        return self._routed(rows, lambda part, own, _: part.exact(own, parts))

    def exact_totals(self, rows: Ints) -> Floats:
        return self._routed(rows, lambda part, own, _: part.exact_totals(own))

    def bounds(self, rows: Ints) -> Floats:
        return self._routed(
            rows, lambda part, own, _: part.bounds(own) if part.tilting else np.ones(own.size)
        )

    def count_tilted(self, rows: Ints, blocks: Blocks) -> Ints:
        hits = self._routed(rows, lambda part, own, _: part.count_tilted(own, blocks))
        return hits.astype(np.int64)
