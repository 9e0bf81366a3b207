"""The sampler for a user's own statistic, called in the style of SciPy's `permutation_test`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mmcdist._arrays import EPS, Array, Floats, Ints, Mask, pieces, rows_at_once, sided
from mmcdist._data.sources import RowSource
from mmcdist._kernels import rng
from mmcdist._kernels.rng import Blocks
from mmcdist._model.resampling import Shuffle, SignFlips, enumeration_cost
from mmcdist._model.strata import by_pattern
from mmcdist._samplers.sampler import Layout, RowFailure, Sampler, spread_layout

_PILOT_KEY, _PILOT_SIZE = np.arange(1, 5, dtype=np.uint64), 8
_NUDGES = (2.0**-44, 2.0**-20)  # relative changes of the inputs, which show their leverage


def _signs(shape: tuple[int, int], stream: int) -> Floats:
    """Give fixed, random-looking signs."""
    return 2.0 * rng.draw(SignFlips(shape[1]).plan, _PILOT_KEY, stream + 1, shape[0]) - 1


def _typical(pilot: Floats) -> Floats:
    """Give each row's size: that of its two unmoved orders, or its second largest resample's."""
    sizes = np.nan_to_num(abs(pilot), posinf=0)
    return np.maximum(sizes[:, :2].max(axis=1), np.sort(sizes[:, 2:], axis=1)[:, -2])


def _bare(answer: Any) -> Any:
    """Take the statistic out of a result such as SciPy's tests give."""
    return getattr(answer, "statistic", answer)


@dataclass
class UserStatistic:
    """Passes the first `arity` classes of samples to `function`, or else a row and a trait."""

    values: RowSource
    shuffle: Shuffle
    function: Callable[..., Any]
    vectorized: bool
    arity: int
    trait: Floats | None

    def observe(self, rows: Ints) -> Floats:
        """Apply the statistic to the rows as they are."""
        observed = np.empty(rows.size)
        for where, values, present in self.alike(rows):
            unmoved = np.arange(values.shape[1])[None]
            observed[where] = self.apply(rows[where], values, present, unmoved)[:, 0]
        return observed

    def pilot(self, rows: Ints, size: int) -> Floats:
        """Give the statistic of some fixed resamples, of shape (rows, size)."""
        null = np.empty((rows.size, size))
        for where, values, present in self.alike(rows):
            orders = rng.draw(self.shuffle.within(present).plan, _PILOT_KEY, 0, size)
            for few in pieces(where, rows_at_once(2 * orders.size)):
                some = values[np.searchsorted(where, few)]
                parts = pieces(orders, rows_at_once(2 * some.size))
                null[few] = np.hstack([self.apply(rows[few], some, present, o) for o in parts])
        return null

    def alike(self, rows: Ints) -> Iterator[tuple[Ints, Floats, Mask]]:
        """Group rows by their gaps, as (places in `rows`, present values, their columns)."""
        for strip in pieces(np.arange(rows.size), rows_at_once(self.values.shape[1])):
            values = self.values.read(rows[strip]).dense()
            for alike, present in by_pattern(values):
                yield strip[alike], values[alike][:, present], present

    def apply(
        self, rows: Ints, values: Floats, present: Mask, orders: Array, nudge: float = 0
    ) -> Floats:
        """Give the statistic of each row (axis 0) under each order (axis 1)."""
        if self.trait is None:
            classes = self.shuffle.classes[present]
            by_class = np.argsort(classes[orders], axis=1, kind="stable")
            columns = np.split(by_class, np.bincount(classes).cumsum(), axis=1)[: self.arity]
            samples = [values[:, some].reshape(-1, some.shape[1]) for some in columns]
        else:
            traits = np.tile(self.trait[present][orders], (rows.size, 1))
            samples = [np.repeat(values, len(orders), axis=0), traits]
        for place, sample in enumerate(samples if nudge else []):
            signs = _signs((len(orders), sample.shape[1]), place)
            samples[place] = sample * np.tile(1 + nudge * signs, (rows.size, 1))
        try:
            return self._call(samples).reshape(rows.size, len(orders))
        except Exception as error:
            if rows.size == 1 and nudge:  # it may take only whole numbers, which have no error
                return np.full((1, len(orders)), np.nan)
            if rows.size == 1:
                raise RowFailure(int(rows[0]), f"the statistic failed with {error!r}") from error
        # One row at a time finds which is at fault.
        singly = (
            self.apply(rows[[i]], values[[i]], present, orders, nudge) for i in range(rows.size)
        )
        return np.concatenate(list(singly))

    def _call(self, samples: list[Floats]) -> Floats:
        with np.errstate(all="ignore"):
            if self.vectorized:
                answer = np.asarray(_bare(self.function(*samples, axis=-1)))
            else:
                answer = np.array(
                    [_bare(self.function(*one)) for one in zip(*samples, strict=True)]
                )
        if answer.shape != samples[0].shape[:1] or answer.dtype.kind not in "biuf":
            raise TypeError(
                f"it must return one real number per resample, but gave {answer.dtype} values of "
                f"shape {answer.shape} for {len(samples[0])}"
            )
        return answer.astype(float)


@dataclass
class StatisticSampler(Sampler):
    """Counts the resamples in which a user's statistic is at least as extreme as observed."""

    statistic: UserStatistic
    sign: int
    observed: Floats
    arrangements: Floats

    knows_cost = False
    exact_parts = 64

    def __post_init__(self) -> None:
        self._cutoffs = np.full(self.observed.size, np.nan)  # each worker finds those it needs

    def layout(self, rows: int, size: int) -> Layout:
        return spread_layout(
            rows, size, largest_block=rows_at_once(2 * self.statistic.values.shape[1])
        )

    def resample_cost(self, rows: int) -> float:
        # Unknown, so taken to be high: enumerating must then save calls, not just rounds.
        return 1e5 * rows

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        def orders(blocks: Blocks, shuffle: Shuffle, row: int) -> Iterator[Array]:
            return shuffle.drawn(blocks)

        return np.array([self._count(rows, partial(orders, blocks)) for blocks in batches])

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return enumeration_cost(self.arrangements[rows], self.resample_cost(1))

    def exact_totals(self, rows: Ints) -> Floats:
        return self.arrangements[rows]

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        def orders(shuffle: Shuffle, row: int) -> Iterator[Array]:
            ends = np.array([parts[0], parts[-1] + 1]) * int(self.arrangements[row])
            return shuffle.each(range(*ends // self.exact_parts))

        return self._count(rows, orders).astype(float)

    def _count(self, rows: Ints, orders: Callable[[Shuffle, int], Iterable[Array]]) -> Ints:
        counts = np.zeros(rows.size, np.int64)
        for where, values, present in self.statistic.alike(rows):
            shuffle, numbers = self.statistic.shuffle.within(present), rows[where]
            cutoffs = self._cutoffs_of(numbers, values, present, shuffle)
            for some in orders(shuffle, numbers[0]):
                for few in pieces(np.arange(where.size), rows_at_once(2 * some.size)):
                    null = self._oriented(
                        self.statistic.apply(numbers[few], values[few], present, some)
                    )
                    # Written so that NaN counts as an exceedance.
                    counts[where[few]] += np.count_nonzero(~(null < cutoffs[few, None]), axis=1)
        return counts

    def _cutoffs_of(self, rows: Ints, values: Floats, present: Mask, shuffle: Shuffle) -> Floats:
        """Lower the observed statistic by its rounding error, as a few fixed resamples show it."""
        unmoved = np.arange(values.shape[1])
        pilot = np.vstack([unmoved, unmoved, rng.draw(shuffle.plan, _PILOT_KEY, 0, _PILOT_SIZE)])
        unknown = np.flatnonzero(np.isnan(self._cutoffs[rows]))
        for few in pieces(unknown, rows_at_once(2 * pilot.size)):
            null, *nudged = (
                self.statistic.apply(rows[few], values[few], present, pilot, h)
                for h in (0, *_NUDGES)
            )
            with np.errstate(all="ignore"):
                small, large = (_typical(other - null) for other in nudged)
            # A change that doesn't shrink with the nudge is a jump, as of a rank, and no slope.
            leverage = np.where(16 * small < large, small / _NUDGES[0], 0)
            leverage = np.maximum(leverage, large / _NUDGES[1])
            # Nudges of random sign add up to 1 / sqrt(n) of what the worst errors would.
            error = EPS * (256 * _typical(null) + 8 * np.sqrt(values.shape[1]) * leverage)
            self._cutoffs[rows[few]] = self._oriented(self.observed[rows[few]]) - error
        return self._cutoffs[rows]

    def _oriented(self, statistics: Floats) -> Floats:
        return sided(statistics, self.sign)
