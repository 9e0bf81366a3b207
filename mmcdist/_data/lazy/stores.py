"""A matrix as it lies in its file, which gives any of its rows or columns in its own dtype.

Those are its lines. A band is as many lines as must be read to get one, such as a chunk's.
"""

import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from scipy import sparse

from mmcdist._arrays import Ints
from mmcdist._data.lazy.addresses import Address, Version, opened, version_of
from mmcdist._data.lazy.raw_array import RawArray
from mmcdist._errors import import_extra
from mmcdist._machine import cache_bytes

Matrix = Any  # a NumPy array or a SciPy CSR array

_READ_AHEAD = 2**16  # bytes that the system reads when one of them is wanted


class Store(ABC):
    """A matrix that isn't in memory."""

    name: str  # in messages
    address: Address | None = None
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    bands: tuple[int, int]  # along each axis
    density: float | None = None  # the share of values that are held, if it is sparse
    missing: int | None = None  # the whole number that stands for a missing value
    is_portable = True  # whether another process could read it
    version: Version | None = None  # of its file, when it was opened
    _is_open_for_writing = False  # by the user, who may add other things to an HDF5 file

    @abstractmethod
    def read(self, axis: int, lines: Ints) -> Matrix:
        """Give some ascending lines along an axis, as the rows of a new matrix."""

    def begin_reading(self) -> None:
        """Settle which version of the file is to be read."""
        if self.address and (self.version is None or self._is_open_for_writing):
            now = self._version_now(self.address)
            self.version = now._replace(inode=(self.version or now).inode)

    def has_changed(self) -> bool:
        """Tell whether the file was written to or replaced."""
        return bool(
            self.address and self.version and self._version_now(self.address) != self.version
        )

    def _version_now(self, address: Address) -> Version:
        if self._is_open_for_writing:
            with opened(address) as node:
                node.file.flush()  # earlier writes would otherwise show at any later time
        return version_of(address)

    def line_bytes(self, axis: int) -> float:
        """Give the memory that a line takes, on average."""
        size = self.dtype.itemsize
        each = size if self.density is None else self.density * (size + 4)
        return max(each * self.shape[1 - axis], 1)

    def slab(self, axis: int, size: float | None = None) -> int:
        """Give the lines to read at once: whole bands, of about `size` bytes or worth a call."""
        band, size = self.bands[axis], size or cache_bytes() / 32
        return band * max(1, int(size / self.line_bytes(axis) / band))

    def _slabs(self, axis: int, lines: Ints) -> Iterator[tuple[slice, Ints]]:
        """Cut lines into ranges to read, and give their places in each."""
        for some in np.split(lines, np.flatnonzero(np.diff(lines // self.slab(axis))) + 1):
            yield slice(int(some[0]), int(some[-1]) + 1), some - some[0]


def stacked(parts: list[Matrix], axis: int = 0) -> Matrix:
    """Join dense or sparse matrices."""
    if len(parts) == 1:
        return parts[0]
    if not sparse.issparse(parts[0]):
        return np.concatenate(parts, axis)
    return (sparse.vstack, sparse.hstack)[axis](parts, format="csr")


def _as_rows(part: Any, axis: int, places: Ints) -> Matrix:
    part = part.T if axis else part
    return sparse.csr_array(part)[places] if sparse.issparse(part) else np.asarray(part)[places]


class _NodeStore(Store):
    """A node is opened anew by its address. One with none is kept, and stays in this process."""

    def __init__(self, node: Any, address: Address | None) -> None:
        self.address, self._node = address, None if address else node
        self.name = address["path"] if address else f"the {type(node).__name__}"
        self.is_portable = address is not None
        if address:
            self.version = version_of(address)
            self._is_open_for_writing = address["format"] == "hdf5" and node.file.mode != "r"

    def _opened(self) -> AbstractContextManager[Any]:
        return opened(self.address) if self.address else nullcontext(self._node)


class DenseStore(_NodeStore):
    """A raw array, a Zarr array or an HDF5 data set."""

    def __init__(self, node: Any, address: Address | None) -> None:
        super().__init__(node, address)
        self.shape, self.dtype = (node.shape[0], node.shape[1]), np.dtype(node.dtype)
        size = self.dtype.itemsize
        strides = getattr(node, "strides", (size * self.shape[1], size))
        bands = getattr(node, "chunks", None) or [_READ_AHEAD // max(abs(s), 1) for s in strides]
        self.bands = (max(min(bands[0], self.shape[0]), 1), max(min(bands[1], self.shape[1]), 1))

    def read(self, axis: int, lines: Ints) -> Matrix:
        with self._opened() as node:
            if (tuple(node.shape), node.dtype) != (self.shape, self.dtype):
                raise ValueError(f"it now holds {node.dtype} of shape {tuple(node.shape)}")
            if isinstance(node, RawArray):
                return node.read(axis, lines)
            parts = [
                _as_rows(node[:, span] if axis else node[span], axis, places)
                for span, places in self._slabs(axis, lines)
            ]
        return stacked(parts)


class CompressedStore(_NodeStore):
    """AnnData's sparse matrices: a group with SciPy's `data`, `indices` and `indptr`."""

    def __init__(self, group: Any, address: Address | None) -> None:
        super().__init__(group, address)
        about, values = dict(group.attrs), group["data"]
        rows, columns = map(int, about["shape" if "shape" in about else "h5sparse_shape"])
        form = str(about.get("encoding-type", about.get("h5sparse_format")))
        self.shape, self.dtype, self._major = (rows, columns), values.dtype, int("csc" in form)
        self.density = max(values.shape[0], 1) / max(rows * columns, 1)
        chunk = (getattr(values, "chunks", None) or [1])[0]
        band = math.ceil(chunk / max(self.density * self.shape[1 - self._major], 1))
        self.bands = (rows, min(band, columns)) if self._major else (min(band, rows), columns)

    def read(self, axis: int, lines: Ints) -> Matrix:
        with self._opened() as group:
            if axis == self._major:
                slabs = self._slabs(axis, lines)
                return stacked([self._between(group, span)[places] for span, places in slabs])
            slabs = self._slabs(self._major, np.arange(self.shape[self._major]))
            return stacked([_as_rows(self._between(group, s), 1, lines) for s, _ in slabs], axis=1)

    def _between(self, group: Any, span: slice) -> Matrix:
        starts = np.asarray(group["indptr"][span.start : span.stop + 1], np.int64)
        values, places = (np.asarray(group[x][starts[0] : starts[-1]]) for x in ("data", "indices"))
        shape = span.stop - span.start, self.shape[1 - self._major]
        starts = (starts - starts[0]).astype(np.int32 if values.size < 2**31 else np.int64)
        matrix = sparse.csr_array((values, places, starts), shape)
        matrix.check_format(full_check=True)  # SciPy's loops trust the indices
        return matrix


class DaskStore(Store):
    """A Dask array, of dense, masked or sparse blocks. Each reader computes those that it needs."""

    name = "the Dask array"

    def __init__(self, array: Any) -> None:
        self._array, self.shape = array, (array.shape[0], array.shape[1])
        self.bands, self.dtype = (max(array.chunks[0]), max(array.chunks[1])), array.dtype
        self._is_persisted = _holds_futures(array)
        self.is_portable = not self._is_persisted and _is_light(array)
        first = self._computed(array.blocks[0, 0])
        if sparse.issparse(first):
            self.density = max(first.nnz, 1) / max(math.prod(first.shape), 1)
        elif np.ma.isMaskedArray(first) and self.dtype.kind != "f":
            self.dtype = np.dtype(float)

    def _computed(self, part: Any) -> Any:
        return part.compute() if self._is_persisted else part.compute(scheduler="synchronous")

    def read(self, axis: int, lines: Ints) -> Matrix:
        parts = []
        for span, places in self._slabs(axis, lines):
            part = self._computed(self._array[:, span] if axis else self._array[span])
            part = part.astype(self.dtype, copy=False)
            part = part.filled(np.nan) if np.ma.isMaskedArray(part) else part
            parts.append(_as_rows(part, axis, places))
        return stacked(parts)


def _holds_futures(array: Any) -> bool:
    from distributed import futures_of

    return bool(futures_of(array))


def _is_light(array: Any) -> bool:
    """Tell whether a Dask array is a recipe that can be sent, and doesn't hold its data."""
    buffers: list[pickle.PickleBuffer] = []
    try:
        size = len(cloudpickle.dumps(array, protocol=5, buffer_callback=buffers.append))
    except Exception:
        return False
    return size + sum(memoryview(buffer).nbytes for buffer in buffers) <= cache_bytes()


class BedStore(Store):
    """PLINK's .bed, as people by variants. A value counts the copies of the .bim's first allele."""

    dtype, missing = np.dtype(np.int8), -127

    def __init__(self, address: Address) -> None:
        self.address, self.name = address, address["path"]
        people, variants = self.shape = address["shape"][0], address["shape"][1]
        self.bands, self.version = (people, 1), version_of(address)
        size, expected = Path(self.name).stat().st_size, 3 + variants * -(-people // 4)
        if size != expected:
            raise ValueError(
                f"it has {size:,} bytes, but {variants:,} variants of {people:,} people take "
                f"{expected:,}"
            )

    def read(self, axis: int, lines: Ints) -> Matrix:
        bed_reader = import_extra("bed_reader", extra="plink", purpose=f"Reading {self.name}")
        with bed_reader.open_bed(Path(self.name), *self.shape, num_threads=1) as bed:
            if axis:
                return bed.read(np.s_[:, lines], dtype="int8", order="F").T
            return bed.read(np.s_[lines, :], dtype="int8", order="C")


def store_of(node: Any, address: Address | None) -> Store:
    """Wrap an open array, or the group of a sparse matrix."""
    return (DenseStore if hasattr(node, "dtype") else CompressedStore)(node, address)


def store_at(address: Address) -> Store:
    """Open the matrix at an address."""
    if address["format"] == "bed":
        return BedStore(address)
    with opened(address) as node:
        return store_of(node, address)
