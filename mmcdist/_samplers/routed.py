"""Samplers that send each row to one of several others."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, RowFailure, Sampler
from mmcdist._samplers.tilter import NO_TILT, Tilter


class Routes(NamedTuple):
    """Which part has each hypothesis, and under which number."""

    length: int = 0  # if not 0, each part in turn has so many, and numbers them from 0
    second: Ints | None = None  # or else the second part has these, and all keep their numbers

    def gather(self, rows: Ints, call: Callable[[int, Ints, Ints], Any], *shape: int) -> Floats:
        """Ask ``call(part, its own rows, their places among rows)``, and join the answers."""
        if self.second is None:
            owners, own = np.divmod(rows, self.length)
        else:
            owners, own = np.isin(rows, self.second).astype(np.int64), rows
        out, order = np.zeros((*shape, rows.size)), np.argsort(owners, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)[: rows.size]:
            owner = int(owners[places[0]])
            try:
                out[..., places] = call(owner, own[places], places)
            except RowFailure as failure:
                row, problem = failure.args
                failure.args = (owner * self.length + row, problem)
                raise
        return out


class _RoutedTilter(Tilter):
    """It has the parts' average costs."""

    def __init__(self, parts: list[Tilter | None], routes: Routes) -> None:
        offers = [part for part in parts if part]
        bound, draw, bound_over_p = np.mean([one.costs[:3] for one in offers], axis=0).tolist()
        slowest = max(offers, key=lambda one: one.costs.first_batch)
        slack = max(one.costs.slack for one in offers)
        costs = TiltCosts(bound, draw, bound_over_p, slowest.costs.first_batch, slack=slack)
        super().__init__(costs)
        self._parts, self._routes, self.kernel = parts, routes, slowest.kernel

    def bounds(self, rows: Ints) -> Floats:
        return self._routes.gather(
            rows, lambda i, own, _: part.bounds(own) if (part := self._parts[i]) else 1
        )

    def extra_costs(self, rows: Ints) -> Floats:
        def extra(i: int, own: Ints, _: Ints) -> Any:
            part = self._parts[i]
            return part.costs.draw + part.extra_costs(own) - self.costs.draw if part else 0

        return self._routes.gather(rows, extra)

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        hits = self._routes.gather(
            rows, lambda i, own, _: part.count(own, blocks) if (part := self._parts[i]) else NO_TILT
        )
        return hits.astype(np.int64)


class RoutedSampler(Sampler):
    """Forwards all that concerns single rows. The rest is as for the first part."""

    def __init__(self, parts: Sequence[Sampler], routes: Routes) -> None:
        self._parts, self._routes, first = parts, routes, parts[0]
        self.exact_parts, self.knows_cost = first.exact_parts, first.knows_cost
        self.patience, self.sharing = first.patience, first.sharing
        self.least_batch = first.least_batch

    def _each(
        self, rows: Ints, call: Callable[[Sampler, Ints, Ints], Array], *shape: int
    ) -> Floats:
        return self._routes.gather(rows, lambda i, *own: call(self._parts[i], *own), *shape)

    @cached_property
    def tilter(self) -> Tilter | None:
        return self._joined([part.tilter for part in self._parts])

    def earlier_tilter(self) -> Tilter | None:
        return self._joined([part.earlier_tilter() for part in self._parts])

    def _joined(self, tilters: list[Tilter | None]) -> Tilter | None:
        return _RoutedTilter(tilters, self._routes) if any(tilters) else None

    def layout(self, rows: int, size: int) -> Layout:
        return self._parts[0].layout(rows, size)

    def resample_cost(self, rows: int) -> float:
        return self._parts[0].resample_cost(rows)

    def extra_costs(self, rows: Ints) -> Floats:
        return self._each(rows, lambda part, own, _: part.extra_costs(own))

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts = self._each(rows, lambda part, own, _: part.count(own, batches), len(batches))
        return counts.astype(np.int64)

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return self._each(rows, lambda part, own, places: part.exact_cost(own, limit[places]))

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        return self._each(rows, lambda part, own, _: part.exact(own, parts))

    def exact_totals(self, rows: Ints) -> Floats:
        return self._each(rows, lambda part, own, _: part.exact_totals(own))


class StackedSampler(RoutedSampler):
    """Several tests of the same `length` rows, with one statistic, as one family."""

    def __init__(self, parts: Sequence[Sampler], length: int) -> None:
        super().__init__(parts, Routes(length))

    def features(self, hypotheses: Ints) -> Ints:
        return hypotheses % self._routes.length

    def layout(self, rows: int, size: int) -> Layout:
        layouts = [part.layout(rows, size) for part in self._parts]
        return Layout(min(one.strip for one in layouts), min(one.block for one in layouts))

    def resample_cost(self, rows: int) -> float:
        busy = min(rows, len(self._parts))
        costs = [part.resample_cost(math.ceil(rows / busy)) for part in self._parts]
        return busy * sum(costs) / len(costs)

    @cached_property
    def _above_average(self) -> Floats:
        """What a resample of one of each part's rows costs."""
        length = self._routes.length
        costs = np.array([part.resample_cost(length) / length for part in self._parts])
        return costs - costs.mean()

    def extra_costs(self, rows: Ints) -> Floats:
        return super().extra_costs(rows) + self._above_average[rows // self._routes.length]
