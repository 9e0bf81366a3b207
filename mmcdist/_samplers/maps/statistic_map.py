"""A test's rows as t or F statistics, which can be compared across rows in one resample."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, pieces, rows_at_once, sided
from mmcdist._data.sources import RowSource
from mmcdist._kernels import map_statistics
from mmcdist._kernels.simd import LANES, aligned_zeros
from mmcdist._model.resampling import Resampling

_MOVING_COST = 15  # operations for each entry of a resample's design
_SUMS = {
    map_statistics.STUDENTIZED: 3,
    map_statistics.FLIPPED_GROUPS: 4,
    map_statistics.SIGNAL_TO_NOISE: 2,
}  # for each column, where more than one


@dataclass(frozen=True)
class StatisticMap:
    """See `mmcdist._kernels.map_statistics`. Each contrast goes through the rows in turn."""

    model: map_statistics.MapModel
    resampling: Resampling
    columns: Floats  # (columns, n): the design, which a resample moves
    rows: RowSource  # as they are resampled, with NaN at the gaps
    observed_rows: RowSource  # the same, but for a bootstrap, which moves them to its null
    title: str  # of the statistic
    degrees: tuple[int, ...]  # of freedom in a complete row: one number for t, and two for F
    contrasts: int = 1
    own_rows: tuple[RowSource, ...] = ()  # of each contrast, if they adjust for different things

    @property
    def n(self) -> int:
        """The number of samples."""
        return self.rows.shape[1]

    @property
    def is_f(self) -> bool:
        """Whether the statistic is F, or else t."""
        return len(self.degrees) == 2

    @property
    def hypotheses(self) -> int:
        """The number of statistics in a map."""
        return self.rows.shape[0] * self.contrasts

    def scratch(self) -> map_statistics.Scratch:
        """Make room for the kernels."""
        return map_statistics.Scratch.allocate(self.model.width, self.n)

    def cost(self, hypotheses: int) -> float:
        """Count the operations for one resample of so many."""
        sums = self.model.width * _SUMS.get(self.model.form, 1)
        moving = _MOVING_COST * self.model.width * self.contrasts * self.n
        return moving + hypotheses * (0.08 * sums * self.n + 1.5)

    def read(self, hypotheses: Ints, *, observed: bool = False) -> map_statistics.Rows:
        """Lay some hypotheses' rows out for the kernels."""
        contrasts, rows = np.divmod(hypotheses, self.rows.shape[0])
        sources = self.own_rows or [self.observed_rows if observed else self.rows]
        values, step = np.empty((rows.size, self.n)), rows_at_once(8 * self.n * self.model.width)
        for number, source in enumerate(sources):
            for places in pieces(np.flatnonzero(contrasts % len(sources) == number), step):
                values[places] = source.read(rows[places]).dense()
        gaps = np.isnan(values)
        values[gaps] = 0
        starts = np.append(0, gaps.sum(axis=1).cumsum())
        return map_statistics.Rows(
            values, np.nonzero(gaps)[1].astype(np.uint32), starts, contrasts * self.model.width
        )

    def statistics(
        self, rows: map_statistics.Rows, picks: Iterable[Array]
    ) -> Iterator[tuple[Floats, int]]:
        """Give the rows' u, of the shape (rows, lanes), and the number of lanes that count.

        The same array is filled again and again.
        """
        u, scratch = aligned_zeros((len(rows.values), LANES), float), self.scratch()
        groups = rows_at_once(16 * self.model.width * self.contrasts * self.n * LANES)
        for designs, size in self.sweeps(picks, groups):
            for group, design in enumerate(zip(*designs, strict=True)):
                map_statistics.fill(self.model, rows, map_statistics.Design(*design), scratch, u)
                yield np.abs(u, out=u) if self.is_f else u, min(size - group * LANES, LANES)

    def observe(self, hypotheses: Ints | None = None) -> Floats:
        """Give some hypotheses' statistics, or all, on the bounded scale."""
        wanted, found = np.arange(self.hypotheses) if hypotheses is None else hypotheses, []
        for some in pieces(wanted, rows_at_once(self.n + LANES)):
            [(u, _)] = self.statistics(self.read(some, observed=True), [self.resampling.unmoved])
            found.append(u[:, 0].copy())
        return np.concatenate(found)

    def cutoffs(self, u: Floats) -> Floats:
        """Give the least statistics that tie with these, turned so that large ones are extreme."""
        u = sided(u, self.model.sign)
        roots = np.sign(u) * np.sqrt(abs(u)) - map_statistics.TOLERANCE
        return roots * abs(roots)

    def unbounded(self, u: Floats) -> Floats:
        """Turn the bounded scale into t or F."""
        with np.errstate(divide="ignore"):
            square = self.n * abs(u) / np.where(abs(u) > 1 - 1e-14, 0, 1 - abs(u))
        return square if self.is_f else np.sign(u) * np.sqrt(square)

    def bounded(self, statistic: float) -> float:
        """Turn a positive t or F into the bounded scale."""
        square = statistic if self.is_f else statistic**2
        return square / (square + self.n)

    def sweeps(
        self, picks: Iterable[Array], groups: int
    ) -> Iterator[tuple[map_statistics.Design, int]]:
        """Lay resamples out as designs, so many groups of lanes at a time, with their number."""
        size, waiting = groups * LANES, list[Array]()
        for some in picks:
            waiting.append(some)
            if (count := sum(map(len, waiting))) >= size:
                whole, rest = np.split(np.concatenate(waiting), [count - count % size])
                yield from map(self._laid_out, pieces(whole, size))
                waiting = [rest]
        if any(map(len, waiting)):
            yield self._laid_out(np.concatenate(waiting))

    def _laid_out(self, picks: Array) -> tuple[map_statistics.Design, int]:
        padded = np.concatenate([picks, picks[np.zeros(-len(picks) % LANES, int)]])
        columns = self.resampling.design(self.columns, padded)
        designs = aligned_zeros((len(padded) // LANES, len(columns), self.n, LANES), float)
        designs[:] = columns.reshape(len(columns), -1, LANES, self.n).transpose(1, 0, 3, 2)
        by_lane = padded.reshape(-1, LANES, self.n).transpose(0, 2, 1).astype(np.uint32, order="C")
        return map_statistics.Design(designs, by_lane), len(picks)


def of_contrasts(parts: Sequence[StatisticMap]) -> StatisticMap:
    """Join contrasts of the same samples. One shuffle moves all."""
    shuffle = parts[0].resampling.joined([part.resampling for part in parts[1:]])
    # A contrast that the strata absorb has no column. Its rows are skipped, but keep their place.
    widest = max(parts, key=lambda part: part.model.width)

    def stacked(tables: list[Floats]) -> Floats:
        width = widest.model.width
        return np.vstack([np.pad(table, ((0, width - len(table)), (0, 0))) for table in tables])

    model = widest.model._replace(unmoved=stacked([part.model.unmoved for part in parts]))
    columns = stacked([part.columns for part in parts])
    return replace(widest, model=model, resampling=shuffle, columns=columns, contrasts=len(parts))
