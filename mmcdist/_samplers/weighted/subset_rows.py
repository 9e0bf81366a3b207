"""Two groups in long or sparse rows, each of which draws its own subsets.

A shuffle of all samples is then not worth sharing: only the members among a row's values other than
0 are drawn. See `mmcdist._kernels.subset_bins`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels import subset_bins, subset_count
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.subset_bins import Subsets
from mmcdist._kernels.subset_count import Covers, Rows, Scratch
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._model.scoring import Scores
from mmcdist._samplers.tilter import NO_TILT, SLACK, Tilter
from mmcdist._samplers.weighted.form import Form, Values

_PICK_COST = 6  # operations
_STRIP = 2**17  # entries, which stay in the processor's cache


class Split(NamedTuple):
    """The samples, by stratum and by whether they are members of the group that is added up."""

    cells: Ints  # (n,): twice the stratum, and 1 more for a member
    sizes: Ints  # (2 strata,)

    @classmethod
    def of(cls, strata: Ints, members: Mask) -> Self:
        """Count the cells."""
        cells = 2 * strata + members
        return cls(cells, np.bincount(cells, minlength=2 * strata[-1] + 2))


@dataclass(frozen=True)
class SubsetRows:
    """The form takes the members' sum, and their squares. If `centred`, less the strata's means."""

    scores: Scores
    split: Split
    form: Form
    terms: Floats
    centred: bool = False

    @cached_property
    def _subsets(self) -> Subsets:
        (cells, sizes), others = self.split, self.split.sizes[::2]
        strata, needs = (cells // 2).astype(np.uint32), sizes[1::2].copy()
        return Subsets(strata, cells % 2 == 1, others + needs, needs, self.centred)

    @cached_property
    def _members(self) -> int:
        return int(self.split.sizes[1::2].sum())

    @cached_property
    def density(self) -> float:
        """The share of values other than 0, on average."""
        return self.scores.entries / self.scores.shape[1]

    def densities(self, rows: Ints) -> Floats:
        """Give that of each row."""
        return self.scores.nonzero[rows] / self.scores.shape[1]

    def cost(self, density: Any) -> Any:
        """Count the operations for one resample of a row with that density, or of several."""
        return _PICK_COST * density * self._members + 20 * self.split.sizes.size

    def strips(self, rows: Ints) -> Iterator[tuple[Rows, Scratch]]:
        """Read some rows, a few at a time."""
        reached = (self.scores.nonzero[rows] + 16).cumsum() // _STRIP
        for some in np.split(rows, np.flatnonzero(np.diff(reached)) + 1):
            scores = self.scores.ascending(some)
            strip = Rows(self.form.weighting, self._subsets, scores, some.copy(), self.terms[some])
            yield strip, Scratch.allocate(strip)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        """See `Sampler`."""
        parts = []
        for strip, scratch in self.strips(rows):
            parts.append(np.zeros((len(batches), strip.numbers.size), np.int64))
            for blocks, counts in zip(batches, parts[-1], strict=True):
                subset_count.count(strip, blocks, scratch, counts)
        return np.hstack(parts)


class SubsetTilter(Tilter):
    """Draws how many members each bin of values has, and only then, if need be, which they are."""

    kernel = "subset_count"

    def __init__(self, rows: SubsetRows) -> None:
        self._rows, planes, n = rows, rows.form.usual_planes, rows.scores.shape[1]
        costs = TiltCosts(
            bound=20 * rows.density * n
            + planes * (200 * self._bins_cost(rows.density) + 1e5 * rows.form.squared),
            draw=self._draw_cost(rows.density),
            bound_over_p=7 * planes**0.5,
            first_batch=400,
            slack=SLACK,
        )
        super().__init__(costs)

    def _bins_cost(self, density: Any) -> Any:
        """A row with few zeros needs many bins, and many tries for the right number of members."""
        return self._rows.split.sizes.size // 2 * (100 + 2500 * density**2)  # for each stratum

    def _draw_cost(self, density: Any) -> Any:
        return 50 + self._bins_cost(density) + self._rows.cost(density) / 6

    def extra_costs(self, rows: Ints) -> Floats:
        return self._draw_cost(self._rows.densities(rows)) - self.costs.draw

    def _covers(self, strip: Rows, scratch: Scratch) -> Covers:
        def values_of(i: int) -> Values:
            subset_bins.deal_one(strip.scores, i, strip.subsets, deck := scratch.deck)
            cards = deck.cards[: deck.starts[-1]]
            return Values(
                np.append(cards, deck.zero_values), np.append(np.ones(cards.size), deck.zeros)
            )

        form, none = self._rows.form, HalfPlanes(np.empty((0, 1)), np.empty(0))
        unused = Values(np.empty(0), np.empty(0))
        each = [
            form.half_planes(terms, none.directions, values_of(i) if form.squared else unused)
            or none
            for i, terms in enumerate(strip.terms)
        ]
        starts = np.cumsum([0, *(one.thresholds.size for one in each)])
        directions, thresholds = np.zeros((starts[-1], 2)), [one.thresholds for one in each]
        for first, (own, _) in zip(starts.tolist(), each, strict=False):
            directions[first : first + len(own), : own.shape[1]] = own
        room = *np.zeros((2, starts[-1])), np.zeros(starts[-1], np.int64)
        return Covers(HalfPlanes(directions, np.concatenate(thresholds)), starts, *room)

    def _tilt(self, rows: Ints, blocks: Blocks) -> tuple[Floats, Ints]:
        bounds, hits, first = np.empty(rows.size), np.zeros(rows.size, np.int64), 0
        for strip, scratch in self._rows.strips(rows):
            own = slice(first, first := first + strip.numbers.size)
            covers = self._covers(strip, scratch)
            subset_count.count_hits(strip, covers, blocks, scratch, bounds[own], hits[own])
        return np.fmin(bounds, 1), np.where(bounds < 1, hits, NO_TILT)

    def bounds(self, rows: Ints) -> Floats:
        return self._tilt(rows, Blocks(np.zeros(4, np.uint64), *np.empty((2, 0), np.int64)))[0]

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        return self._tilt(rows, blocks)[1]
