"""An array that lies in a file as it would in memory.

It is read, never mapped: a map counts in full against `ulimit -v`, and kills the process with
SIGBUS if its file shrinks.
"""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array, Ints

_WORTH_A_CALL = 2**13  # bytes that are quicker to read than to skip
_BUFFER = 2**20  # bytes, which stay in the processor's cache
# Bytes to take from each stored line at a time, when reading across them. Lines a power of two
# apart would push each other out of the cache.
_ACROSS = 40_000


class RawArray:
    """A vector or a matrix with any strides, by the facts of its address."""

    def __init__(self, address: dict[str, Any]) -> None:
        self._path, self._offset = Path(address["path"]), address["offset"]
        self.shape, self.strides = tuple(address["shape"]), tuple(address["strides"])
        self.dtype = np.dtype(address["dtype"])
        if self.dtype.kind not in "biuf":
            raise ValueError(f"it holds {self.dtype}, not numbers")

    def __getitem__(self, span: slice) -> Array:
        """Read part of a vector whose values are adjacent."""
        start, stop, _ = span.indices(self.shape[0])
        values = np.empty(max(stop - start, 0), self.dtype)
        with io.FileIO(self._path) as file:
            _fill(file, self._offset + start * self.dtype.itemsize, values)
        return values

    def read(self, axis: int, lines: Ints) -> Array:
        """Give some ascending lines along an axis of a matrix, as rows."""
        every = np.arange(self.shape[1 - axis])
        along, across = self.strides[axis], self.strides[1 - axis]
        values = np.empty((lines.size, every.size), self.dtype)
        with io.FileIO(self._path) as file:
            if abs(along) >= abs(across) or every.size == 1:
                _gather(file, self._offset, (along, across), lines, every, values)
            else:
                for some in _runs(lines, along, _ACROSS):
                    stored = np.empty((every.size, some.stop - some.start), self.dtype)
                    _gather(file, self._offset, (across, along), every, lines[some], stored)
                    values[some] = stored.T
        return values


def _gather(
    file: io.FileIO, offset: int, strides: tuple[int, int], rows: Ints, columns: Ints, out: Array
) -> None:
    """Fill `out` from ascending rows and columns of a matrix that is stored by rows."""
    (step, stride), width = strides, int(columns[-1] - columns[0]) + 1
    extent = (width - 1) * abs(stride) + out.itemsize  # of what is wanted of a row
    first = max(0, (1 - width) * stride)  # the place in that of its first value
    offset += int(columns[0]) * stride - first
    picks = slice(None) if width == columns.size else columns - columns[0]
    is_as_stored = stride == out.itemsize and width == columns.size
    buffer = np.empty(_BUFFER + extent, np.uint8)

    def block(count: int, start: int, pitch: int) -> Array:
        return np.ndarray((count, width), out.dtype, buffer, start + first, (pitch, stride))

    if (np.ptp(rows) + 1) * abs(step) > rows.size * (extent + _WORTH_A_CALL):
        # The rows lie far apart, so each gets a call.
        for start in range(0, rows.size, count := buffer.size // extent):
            places, target = rows[start : start + count].tolist(), out[start : start + count]
            spans = target if is_as_stored else buffer[: count * extent].reshape(count, extent)
            for place, span in zip(places, spans, strict=False):
                _fill(file, offset + place * step, span)
            if not is_as_stored:
                target[...] = block(len(places), 0, extent)[:, picks]
        return
    for some in _runs(rows, step, _BUFFER):
        low, high = int(rows[some.start]), int(rows[some.stop - 1])
        count, start = high - low + 1, offset + min(low * step, high * step)
        is_unbroken = count == some.stop - some.start
        if is_as_stored and is_unbroken and step == extent:
            _fill(file, start, out[some])
            continue
        _fill(file, start, buffer[: (count - 1) * abs(step) + extent])
        found = block(count, max(0, (1 - count) * step), step)
        out[some] = (found if is_unbroken else found[rows[some] - low])[:, picks]


def _runs(places: Ints, step: int, most: int) -> Iterator[slice]:
    """Cut ascending places, which are `step` bytes apart, into runs of at most so many bytes."""
    cuts = np.flatnonzero(np.diff(places // max(1, most // max(abs(step), 1)))) + 1
    return itertools.starmap(slice, itertools.pairwise([0, *cuts.tolist(), places.size]))


def _fill(file: io.FileIO, start: int, values: Array) -> None:
    file.seek(start)
    done = file.readinto(values.data)
    while done < values.nbytes:
        if not (more := file.readinto(values.data.cast("B")[done:])):
            raise EOFError("it has been cut short")
        done += more
