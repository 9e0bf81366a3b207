"""Matrices made of a user's own: with restored decimals, as differences, reordered, or in pairs."""

import numpy as np

from mmcdist._arrays import EPS, Chunk, Floats, Ints
from mmcdist._data.sources import RowSource
from mmcdist._kernels import grids


class RestoredDigits(RowSource):
    """Rows of low precision get the digits that their grid implies: 0.1, not 0.100000001."""

    def __init__(self, source: RowSource, bits: int, *, signed: bool = False) -> None:
        self._source, self._bits, self._signed, self.shape = source, bits, signed, source.shape
        self._is_double = np.zeros(source.shape[0], bool)  # once a row has been seen to be

    @property
    def row_length(self) -> float:
        return self._source.row_length

    def read(self, rows: Ints) -> Chunk:
        chunk = self._source.read(rows)
        if self._is_double[rows].all():
            return chunk
        found = grids.find_grids(chunk, may_shift=not self._signed, bits=self._bits)
        self._is_double[rows] = is_double = found.bits == grids.DOUBLE
        is_decimal = ~is_double & (found.decimals != grids.NO_DECIMALS)
        values, row = chunk.values, np.repeat(np.arange(rows.size), chunk.lengths)
        # Dividing by a power of ten, unlike multiplying by its inverse, rounds correctly.
        some = is_decimal[row]
        scale = 10.0 ** found.decimals[row[some]]
        values[some] = np.rint(values[some] * scale) / scale
        some = (~is_double & ~is_decimal & (found.error_l1 == 0))[row]
        origin, unit = found.origin[row[some]], found.unit[row[some]]
        values[some] = origin + unit * np.rint((values[some] - origin) / unit)
        return chunk


class Differences(RowSource):
    """The first half of a matrix's columns less the second half."""

    def __init__(self, both: RowSource, bits: int) -> None:
        self._both, self.shape = RestoredDigits(both, bits), (both.shape[0], both.shape[1] // 2)
        self.lazy_parts = both.lazy_parts

    def read(self, rows: Ints) -> Chunk:
        first, second = self.halves(rows)
        return Chunk.of(first - second)

    def halves(self, rows: Ints) -> list[Floats]:
        """Give what is subtracted from, and what is subtracted."""
        return np.hsplit(self._both.read(rows).dense(), 2)

    def read_with_errors(self, rows: Ints) -> tuple[Chunk, Floats]:
        """Give the differences, and how far rounding may have moved each: 2 EPS (|a| + |b|)."""
        first, second = self.halves(rows)
        differences = first - second
        errors = np.where(abs(differences) > 0, 2 * EPS * (abs(first) + abs(second)), 0)
        return Chunk.of(differences), errors.ravel()


def read_with_errors(source: RowSource, rows: Ints) -> tuple[Chunk, Floats | None]:
    """Read rows, with the errors of values that were computed from larger ones."""
    if isinstance(source, Differences):
        return source.read_with_errors(rows)
    return source.read(rows), None


class Reordered(RowSource):
    """A matrix's columns in another order."""

    def __init__(self, source: RowSource, order: Ints) -> None:
        self._source = source
        self._order = order
        self.shape = source.shape

    def read(self, rows: Ints) -> Chunk:
        return Chunk.of(self._source.read(rows).dense().take(self._order, axis=1))


class Partners(RowSource):
    """Each value beside its partner: the other of its pair, or with `negate` its own negative."""

    def __init__(self, source: RowSource, *, negate: bool) -> None:
        self._source, self._negate = source, negate
        self.shape = source.shape[0], source.shape[1] * (1 + negate)

    def read(self, rows: Ints) -> Chunk:
        values = self._source.read(rows).dense()
        pairs = np.stack((values, 0 - values) if self._negate else np.hsplit(values, 2), axis=2)
        pairs[np.isnan(pairs).any(axis=2)] = np.nan  # a pair is missing as a whole
        return Chunk.of(pairs.reshape(rows.size, -1))
