"""Bare arrays: NumPy and Zarr."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._data.lazy.addresses import raw_address
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._data.lazy.recognize import as_lazy
from mmcdist._data.lazy.stores import store_at
from mmcdist._errors import InputError
from mmcdist._io.formats.annotated import choose, read_anndata
from mmcdist._io.limits import check_shape
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._machine import cache_bytes


def read_npy(path: Path, request: ReadRequest) -> RawMatrix:
    """Read a NumPy file, once its header is checked. Nothing is unpickled."""
    if request.layer is not None:
        raise InputError(f"{path} is a single array, so leave out --layer.")
    try:
        shape, is_fortran, dtype, offset = _header(path)
    except ValueError as error:
        raise InputError(
            f"{path} is not a whole NumPy array of numbers ({error}). Save it again, with "
            "numpy.save(path, array.astype(float))."
        ) from error
    check_shape(path, shape, lazy=True)
    size = dtype.itemsize
    if dtype.kind not in "biuf" or math.prod(shape) * size <= cache_bytes():
        return RawMatrix(np.load(path, allow_pickle=False))
    strides = (size, size * shape[0]) if is_fortran else (size * shape[1], size)
    return RawMatrix(LazySource(store_at(raw_address(path, offset, dtype, shape, strides))))


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Give the shape, whether it is stored by columns, the dtype, and where the values begin."""
    npy = np.lib.format
    with path.open("rb") as file:
        major, _ = npy.read_magic(file)
        if major not in (1, 2, 3):  # the third differs from the second only in names of fields
            raise ValueError(f"its format, {major}, is unknown")
        read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        (shape, is_fortran, dtype), offset = read(file), file.tell()
    if dtype.hasobject:
        raise ValueError("it holds Python objects")
    if (
        min(shape, default=0) < 0
        or path.stat().st_size < offset + math.prod(shape) * dtype.itemsize
    ):
        raise ValueError(f"its size doesn't fit its shape, {shape}")
    return shape, is_fortran, dtype, offset


def read_zarr(path: Path, request: ReadRequest) -> RawMatrix:
    """Read a Zarr array, an array within a group, or AnnData stored as Zarr."""
    import zarr

    node: Any = zarr.open(path, mode="r")
    layer = request.layer
    if isinstance(node, zarr.Group) and "obs" in node and "var" in node:
        return read_anndata(path, node, request)
    if isinstance(node, zarr.Group):
        members = node.members(max_depth=None)
        arrays = {name: item for name, item in members if getattr(item, "ndim", 0) == 2}
        node = choose(path, arrays, layer or (next(iter(arrays)) if len(arrays) == 1 else None))
    elif layer is not None:
        raise InputError(f"{path} is a single array, so leave out --layer.")
    check_shape(path, node.shape, lazy=node.dtype.kind in "biuf")
    lazy = as_lazy(node)
    return RawMatrix(node[...] if lazy is None or lazy.is_small else lazy)
